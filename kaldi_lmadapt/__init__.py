"""Language-model adaptation for Kaldi.

The names here are the public API, which docs/api.md describes. Each is imported on first use, so
that `import kaldi_lmadapt` does not wait for numpy.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

# Editors and type checkers read these imports, and Python reads `_MODULES`. A test compares them.
if TYPE_CHECKING:
    from kaldi_lmadapt.adapt.boost import boost as boost
    from kaldi_lmadapt.adapt.chain import adapt_with as adapt_with
    from kaldi_lmadapt.adapt.dynamic import DynamicModel as DynamicModel
    from kaldi_lmadapt.adapt.marginals import adapt_marginals as adapt_marginals
    from kaldi_lmadapt.adapt.mce import Candidates as Candidates
    from kaldi_lmadapt.adapt.mce import train_mce as train_mce
    from kaldi_lmadapt.adapt.mixture import mix as mix
    from kaldi_lmadapt.adapt.mixture import tune_weights as tune_weights
    from kaldi_lmadapt.adapt.retrieval import Collection as Collection
    from kaldi_lmadapt.adapt.retrieval import read_collection as read_collection
    from kaldi_lmadapt.adapt.retrieval.topic_corpus import retrieve as retrieve
    from kaldi_lmadapt.errors import LmAdaptError as LmAdaptError
    from kaldi_lmadapt.kaldi.symbols import SymbolTable as SymbolTable
    from kaldi_lmadapt.lattice.archive import read_lattices as read_lattices
    from kaldi_lmadapt.lattice.archive import write_lattices as write_lattices
    from kaldi_lmadapt.lattice.batch import expected_counts as expected_counts
    from kaldi_lmadapt.lattice.lattice import Lattice as Lattice
    from kaldi_lmadapt.lattice.nbest import Hypothesis as Hypothesis
    from kaldi_lmadapt.lattice.nbest import rescore_nbest as rescore_nbest
    from kaldi_lmadapt.lattice.online import OnlineRescorer as OnlineRescorer
    from kaldi_lmadapt.lattice.rescoring import Rescorer as Rescorer
    from kaldi_lmadapt.lm.classes import train_class_model as train_class_model
    from kaldi_lmadapt.lm.corpus import Corpus as Corpus
    from kaldi_lmadapt.lm.corpus import read_text as read_text
    from kaldi_lmadapt.lm.documents import read_documents as read_documents
    from kaldi_lmadapt.lm.files import read_lm as read_lm
    from kaldi_lmadapt.lm.files import write_lm as write_lm
    from kaldi_lmadapt.lm.model import BackoffModel as BackoffModel
    from kaldi_lmadapt.lm.perplexity import perplexity as perplexity
    from kaldi_lmadapt.lm.pruning import prune as prune
    from kaldi_lmadapt.lm.smoothing import train as train
    from kaldi_lmadapt.lm.topics import cluster_documents as cluster_documents
    from kaldi_lmadapt.lm.topics import train_topics as train_topics
    from kaldi_lmadapt.lm.varigram import train_varigram as train_varigram
    from kaldi_lmadapt.lm.word_exchange import induce_classes as induce_classes
    from kaldi_lmadapt.neural.rescorer import NeuralRescorer as NeuralRescorer
    from kaldi_lmadapt.neural.settings import NeuralSettings as NeuralSettings
    from kaldi_lmadapt.scoring.error_rate import word_errors as word_errors
    from kaldi_lmadapt.scoring.significance import Comparison as Comparison
    from kaldi_lmadapt.scoring.significance import compare_systems as compare_systems
    from kaldi_lmadapt.text.options import TextOptions as TextOptions
    from kaldi_lmadapt.text.word_list import read_word_list as read_word_list
    from kaldi_lmadapt.twopass.api import TwoPassResult as TwoPassResult
    from kaldi_lmadapt.twopass.api import two_pass as two_pass
    from kaldi_lmadapt.twopass.speech import Audio as Audio
    from kaldi_lmadapt.twopass.speech import Lattices as Lattices
    from kaldi_lmadapt.twopass.speech import Nbest as Nbest
    from kaldi_lmadapt.twopass.speech import Posteriors as Posteriors
    from kaldi_lmadapt.wfst.directory import ModelDirectory as ModelDirectory
    from kaldi_lmadapt.wfst.grammar import compile_grammar as compile_grammar
    from kaldi_lmadapt.wfst.grammar import write_grammar as write_grammar
    from kaldi_lmadapt.wfst.reweight import reweight as reweight

__version__ = "0.1.0"

_MODULES = {
    "adapt.boost": ["boost"],
    "adapt.chain": ["adapt_with"],
    "adapt.dynamic": ["DynamicModel"],
    "adapt.marginals": ["adapt_marginals"],
    "adapt.mce": ["Candidates", "train_mce"],
    "adapt.mixture": ["mix", "tune_weights"],
    "adapt.retrieval": ["Collection", "read_collection"],
    "adapt.retrieval.topic_corpus": ["retrieve"],
    "errors": ["LmAdaptError"],
    "kaldi.symbols": ["SymbolTable"],
    "lattice.archive": ["read_lattices", "write_lattices"],
    "lattice.batch": ["expected_counts"],
    "lattice.lattice": ["Lattice"],
    "lattice.nbest": ["Hypothesis", "rescore_nbest"],
    "lattice.online": ["OnlineRescorer"],
    "lattice.rescoring": ["Rescorer"],
    "lm.classes": ["train_class_model"],
    "lm.corpus": ["Corpus", "read_text"],
    "lm.documents": ["read_documents"],
    "lm.files": ["read_lm", "write_lm"],
    "lm.model": ["BackoffModel"],
    "lm.perplexity": ["perplexity"],
    "lm.pruning": ["prune"],
    "lm.smoothing": ["train"],
    "lm.topics": ["cluster_documents", "train_topics"],
    "lm.varigram": ["train_varigram"],
    "lm.word_exchange": ["induce_classes"],
    "neural.rescorer": ["NeuralRescorer"],
    "neural.settings": ["NeuralSettings"],
    "scoring.error_rate": ["word_errors"],
    "scoring.significance": ["Comparison", "compare_systems"],
    "text.options": ["TextOptions"],
    "text.word_list": ["read_word_list"],
    "twopass.api": ["TwoPassResult", "two_pass"],
    "twopass.speech": ["Audio", "Lattices", "Nbest", "Posteriors"],
    "wfst.directory": ["ModelDirectory"],
    "wfst.grammar": ["compile_grammar", "write_grammar"],
    "wfst.reweight": ["reweight"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

# Hidden from type checkers, which would otherwise accept any misspelled name.
if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

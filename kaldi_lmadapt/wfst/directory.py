"""A directory as a model: a Vosk model, or a Kaldi lang or lookahead graph directory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName, open_input, whole_contents
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lm.model import LN10, LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.pruning import prune
from kaldi_lmadapt.wfst.carpa import write_carpa
from kaldi_lmadapt.wfst.compiled import StoredModel, embedded_words, oov_beside, parse_compiled
from kaldi_lmadapt.wfst.directory_copy import changed_copy
from kaldi_lmadapt.wfst.grammar import word_labels
from kaldi_lmadapt.wfst.reweight import reweight_graph

Change = Callable[[BackoffModel], BackoffModel]
MISSING_WORDS = "missing_words.txt"
# Gr.fst goes on phones. It may gain a tenth, or this many n-grams, before it is pruned.
_GROWTH, _FREE_NGRAMS = 1.1, 20_000


def _existing(path: Path) -> Path | None:
    return path if path.is_file() else None


class ModelDirectory:
    """A Vosk model in any layout that Vosk loads, or a Kaldi lang or lookahead graph directory.

    Files are read when they are first needed.

    Args:
        path: the directory.

    Attributes:
        graph_folder: where the graph and words.txt lie.
        static_graph: HCLG.fst, or None.
        grammar: Gr.fst, or the G.fst of a lang directory, or None.
        subtracted: rescore/G.fst, which Vosk takes out of its lattices, or None.
        carpa: G.carpa, or None.
    """

    def __init__(self, path: FileName) -> None:
        self.path = root = Path(path)
        flat = (root / "final.mdl").is_file() and not (root / "am/final.mdl").is_file()
        self.graph_folder = graph = root / "graph" if (root / "graph").is_dir() else root
        if flat and any((root / name).is_file() for name in ("HCLG.fst", "Gr.fst")):
            self.graph_folder = graph = root
        self.static_graph = _existing(graph / "HCLG.fst")
        self.grammar = _existing(graph / "Gr.fst") or _existing(root / "G.fst")
        self.subtracted = _existing(root / "rescore/G.fst")
        self.carpa = _existing(root / "rescore/G.carpa") or _existing(root / "G.carpa")
        self._stored: dict[Path, StoredModel] = {}
        if not (self.static_graph or self.model_files):
            inner = [p.parent.parent for p in sorted(root.glob("*/graph/*.fst"))]
            raise LmAdaptError(
                f"{root} is not a model directory: it has no graph/Gr.fst, graph/HCLG.fst, G.fst "
                f"or G.carpa. Give {inner[0] if inner else 'a Vosk model or a lang directory'}."
            )

    @property
    def model_files(self) -> list[Path]:
        """The files that hold a model, the one that scores the final lattices first."""
        return [path for path in (self.carpa, self.grammar, self.subtracted) if path]

    @property
    def is_lookahead(self) -> bool:
        """Whether the search composes HCLr.fst and Gr.fst. Vosk prefers HCLG.fst to those."""
        return not self.static_graph and self.grammar == self.graph_folder / "Gr.fst"

    @cached_property
    def symbols(self) -> SymbolTable:
        """The words of the decoder's output labels: those inside the graph, or else words.txt."""
        graph, words = self.static_graph or self.grammar, self.graph_folder / "words.txt"
        if graph in self._stored and (symbols := self._stored[graph].symbols):
            return symbols
        if graph and (symbols := embedded_words(graph)):
            return symbols
        if not words.is_file() and self.grammar and (symbols := embedded_words(self.grammar)):
            return symbols
        return SymbolTable.read(words)

    @cached_property
    def oov(self) -> str | None:
        """The unknown word, if an oov.txt names one."""
        return oov_beside(self.graph_folder / "words.txt")

    def stored(self, path: Path | None = None) -> StoredModel:
        """The model in one of `model_files`, by default the first."""
        if not self.model_files:
            raise LmAdaptError(
                f"{self.path} has only a finished graph, HCLG.fst, and no model can be taken out "
                f"of that. Put the G.fst that it was built from at {self.path / 'rescore/G.fst'}. "
                "Without it, `boost` can still favour single words."
            )
        path = path or self.model_files[0]
        if path not in self._stored:
            with open_input(path) as stream:
                data = whole_contents(stream)
            stored = parse_compiled(data, str(path), lambda: self.symbols, self.oov)
            self._stored[path] = with_relabel_beside(stored, path)
        return self._stored[path]

    @property
    def model(self) -> BackoffModel:
        """The model that has the last word: G.carpa if there is one, or else that of the graph."""
        return self.stored().model

    @property
    def search_model(self) -> BackoffModel:
        """The model in the graph."""
        return self.stored(self.grammar or self.subtracted).model

    @cached_property
    def usable_symbols(self) -> SymbolTable:
        """`symbols` without the words that the graph is not known to have."""
        layout = self.stored(self.grammar).layout if self.is_lookahead else None
        return layout.usable_symbols if layout else self.symbols

    def missing_words(self, words: Iterable[str]) -> list[str]:
        """Those of some words that the graph cannot output, whatever model it is given."""
        labels = self.usable_symbols.labels
        if self.static_graph and self.model_files:  # it has only the words of its G.fst
            return [
                word for word in words if word not in labels or word not in self.model.vocabulary
            ]
        return [word for word in words if word not in labels]

    def write(self, change: BackoffModel | Change, target: FileName, *, link: bool = False) -> None:
        """Write a copy of the directory with another model. This directory is left as it is.

        Args:
            change: the new model, or a function that makes it from the old one. The function is
                called for each model that the directory has, such as Gr.fst and G.carpa.
            target: a new or empty directory, or an earlier copy, which is replaced.
            link: link the files that stay the same instead of copying them.
        """
        with self.copying(target, link) as folder:
            self.write_models(change if callable(change) else lambda _: change, folder)

    def copying(
        self, target: FileName, link: bool = False, without: Iterable[Path] = ()
    ) -> AbstractContextManager[Path]:
        """A folder for new files, which then gets the other files and becomes `target`."""
        names = [path.relative_to(self.path).as_posix() for path in without]
        names += ["tmp", MISSING_WORDS]  # tmp/ is mkgraph.sh's cache of the old G.fst
        return changed_copy(self.path, Path(target), link=link, leave_out=names)

    def moved(self, path: Path, folder: Path) -> Path:
        """The place of one of this directory's files in a copy."""
        moved = folder / path.relative_to(self.path)
        moved.parent.mkdir(parents=True, exist_ok=True)
        return moved

    def write_models(self, change: Change, folder: Path) -> None:
        """Write the files that `change` changes into a folder from `copying`."""
        first, final = self.stored(), change(self.model)
        if final is first.model:
            return
        for path in self.model_files:
            if path == self.subtracted and self.static_graph:
                continue
            stored = self.stored(path)
            model = final if stored is first else change(stored.model)
            if path != self.carpa and self.is_lookahead:
                model = about_as_small(model, stored.model, path)
            write_like(stored, model, self.moved(path, folder))
        if not self.static_graph:
            return
        self.write_reweighted(_unigram_costs(first.model, final, self.symbols, self.oov), folder)
        if self.subtracted and not self.carpa:
            carpa = self.moved(self.subtracted.with_name("G.carpa"), folder)
            write_carpa(final, self.symbols, carpa, oov=self.oov)
        elif not self.subtracted:
            log.warning(
                "%s took only the change in each word's frequency. For the whole new model, build "
                "it again, or remove it if HCLr.fst and Gr.fst lie beside it.",
                self.static_graph.name,
            )

    def write_reweighted(self, costs: np.ndarray, folder: Path) -> None:
        """Add a cost for each label to HCLG.fst, and to the G.fst that rescoring subtracts."""
        if self.static_graph:
            reweight_graph(self.static_graph, costs, self.moved(self.static_graph, folder))
        if self.subtracted:  # Vosk reads this one only as a `vector` FST
            reweight_graph(self.subtracted, costs, self.moved(self.subtracted, folder), "vector")

    def unadapted_parts(self) -> list[str]:
        """The language models that a copy keeps as they are."""
        return ["rnnlm/"] if (self.path / "rnnlm/final.raw").is_file() else []


def with_relabel_beside(stored: StoredModel, path: Path) -> StoredModel:
    """With the words that a Gr.fst does not use, if its graph's relabel file lies beside it."""
    relabel = path.with_name("relabel")
    if stored.layout and stored.layout.is_permuted and relabel.is_file():
        return replace(stored, layout=stored.layout.completed(relabel))
    return stored


def write_like(stored: StoredModel, model: BackoffModel, name: FileName) -> None:
    """Write a model in the form of the compiled file that `stored` was read from."""
    assert stored.symbols
    if stored.layout:
        stored.layout.write(model, name, oov=stored.oov)
    else:
        write_carpa(model, stored.symbols, name, oov=stored.oov)


def about_as_small(model: BackoffModel, old: BackoffModel, path: Path) -> BackoffModel:
    """The model, pruned if it has outgrown the old one of a file."""
    size = max(int(_GROWTH * sum(old.sizes)), sum(old.sizes) + _FREE_NGRAMS, model.sizes[0])
    if sum(model.sizes) <= size:
        return model
    log.info("pruned %d n-grams to %d, to keep %s small", sum(model.sizes), size, path.name)
    return prune(model, size=size)


def _unigram_costs(
    old: BackoffModel, new: BackoffModel, symbols: SymbolTable, oov: str | None
) -> np.ndarray:
    """For each label, −log of the factor by which its unigram changed; 0 if either lacks it."""
    logprobs = np.full((2, symbols.label_count), LOG_ZERO)
    for row, model in zip(logprobs, (old, new), strict=True):
        row[word_labels(model, symbols, oov)] = model.logprob[1]
    logprobs[:, 0] = LOG_ZERO
    return np.where(logprobs.min(axis=0) > LOG_ZERO, LN10 * (logprobs[0] - logprobs[1]), 0)

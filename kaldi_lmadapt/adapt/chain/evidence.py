"""What a chain of adaptation methods may draw on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.model import BackoffModel


@dataclass(frozen=True)
class Evidence:
    """`text` is adaptation text or first-pass hypotheses, already in the model's spelling.

    `counts` are word counts, such as lattice posteriors, that stand in for those of the text.
    `models` are further models to interpolate with, and `unigram` is a model whose marginals are
    the target. Weights are tuned on `dev` if there is one, and else by cross-validation on the
    text. With `new_words`, methods that take n-grams from the text take its new words too.
    """

    text: Corpus | None = None
    counts: Mapping[str, float] | None = None
    collection: Collection | None = None
    models: Sequence[BackoffModel] = ()
    unigram: BackoffModel | None = None
    dev: Corpus | None = None
    new_words: bool = True

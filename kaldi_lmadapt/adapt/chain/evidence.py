"""What a chain of adaptation methods may draw on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.model import BackoffModel


@dataclass(frozen=True)
class Evidence:
    """The data that the steps of a chain adapt to.

    Attributes:
        text: in-domain text or first-pass hypotheses, already in the model's spelling.
        counts: word counts, such as lattice posteriors, that stand in for those of the text.
        collection: text to retrieve from, or with the background counts.
        models: further models to interpolate with.
        unigram: a model whose word marginals are the target.
        dev: text to tune weights on. Without it they are cross-validated on `text`.
        new_words: whether methods that take n-grams from the text take its OOV words too.
    """

    text: Corpus | None = None
    counts: Mapping[str, float] | None = None
    collection: Collection | None = None
    models: Sequence[BackoffModel] = ()
    unigram: BackoffModel | None = None
    dev: Corpus | None = None
    new_words: bool = True

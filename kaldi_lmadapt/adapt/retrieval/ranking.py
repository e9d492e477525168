"""Ranking a collection's passages by TF-IDF cosine with some word counts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.adapt.support.constants import TUNED


@dataclass(frozen=True, eq=False)
class Ranking:
    """A collection's passages from the nearest to the farthest, with their similarities."""

    passages: np.ndarray
    similarities: np.ndarray


class Retriever:
    """Ranks the passages of one collection."""

    def __init__(self, collection: Collection) -> None:
        self.collection = collection

    @cached_property
    def _frequencies(self) -> np.ndarray:
        uses = self.collection.word_counts(np.ones(len(self.collection)))
        return uses / max(uses.sum(), 1)

    @property
    def width(self) -> float:
        """The rank at which a passage counts a quarter as much as the nearest."""
        return float(np.clip(len(self.collection) / TUNED.passages_per_width, *TUNED.width_bounds))

    @property
    def topic_size(self) -> int:
        """How many passages two-pass takes n-grams from."""
        return int(TUNED.ngram_widths * self.width)

    def rank(self, counts: np.ndarray, centred: bool = True) -> Ranking:
        """By cosine with the query (ln(1 + c(w)) − γ ln(1 + E(w))) idf(w).

        Args:
            counts: (words,) c(w), over the collection's vocabulary.
            centred: whether to count only what the words have beyond E(w), their expected count in
                any text of this length. Otherwise γ is 0.
        """
        index, query = self.collection, np.log1p(counts)
        if centred:
            counts = counts * (self._frequencies > 0)
            expected = counts.sum() * self._frequencies
            query = np.log1p(counts) - TUNED.query_centring * np.log1p(expected)
        query = query * index.idf
        query /= np.linalg.norm(query) or 1
        cosines = _native.row_sums(index.term_starts, index.terms, index.term_weights, query, None)
        passages = np.argsort(-cosines, kind="stable")
        return Ranking(passages, cosines[passages])

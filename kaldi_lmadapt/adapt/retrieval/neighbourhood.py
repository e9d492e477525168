"""What the passages nearest to some speech say about its words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.adapt.mixture import translation
from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.lm.counts import count_ngrams
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.smoothing import estimate
from kaldi_lmadapt.lm.vocabulary import Vocabulary

_CENTRING = 0.7
_MOST_WIDTH, _LEAST_WIDTH, _PASSAGES_PER_WIDTH = 200, 0.5, 30
_NGRAM_WIDTHS, _NEAR_WIDTHS = 5, 15
_PRIOR_COUNT = 0.2


@dataclass(frozen=True, eq=False)
class Ranking:
    """A collection's passages from the nearest to the farthest, with their similarities."""

    passages: np.ndarray
    similarities: np.ndarray


class Neighbourhoods:
    """Queries a collection with word counts over a model's vocabulary, and answers in it too."""

    def __init__(self, collection: Collection, vocabulary: Vocabulary) -> None:
        self.collection, self._vocabulary = collection, vocabulary
        self._to_collection = translation(vocabulary, collection.vocabulary)[:-1]
        self._from_collection = translation(collection.vocabulary, vocabulary)[:-1]
        # One passage that repeats a name says less than several that use it once.
        self._damped_counts = np.log2(1 + collection.term_counts)
        everything = np.ones(len(collection))
        self._totals = self._damped_sum(everything)
        uses = collection.word_counts(everything)
        self._frequencies = uses / max(uses.sum(), 1)
        self._width = np.clip(len(collection) / _PASSAGES_PER_WIDTH, _LEAST_WIDTH, _MOST_WIDTH)

    def _damped_sum(self, weights: np.ndarray) -> np.ndarray:
        own = self.collection
        sums = _native.column_sums(
            own.term_starts, own.terms, self._damped_counts, weights, len(own.idf)
        )
        return np.append(sums, 0)[self._to_collection]

    def rank(self, counts: np.ndarray) -> Ranking:
        """By TF-IDF cosine, counting only what the words have beyond any text of their length."""
        own = self.collection
        heard = np.append(counts, 0)[self._from_collection] * (self._frequencies > 0)
        query = (np.log1p(heard) - _CENTRING * np.log1p(heard.sum() * self._frequencies)) * own.idf
        query /= np.linalg.norm(query) or 1
        similarities = _native.row_sums(own.term_starts, own.terms, own.term_weights, query, None)
        passages = np.argsort(-similarities, kind="stable")
        return Ranking(passages, similarities[passages])

    def word_ratios(self, ranking: Ranking) -> np.ndarray:
        """How many times commoner each word is in the near passages than in the whole collection.

        A passage weighs 1 / (1 + rank / width)², which blends neighbourhoods of every size.
        """
        by_rank = (1 + np.arange(len(ranking.passages)) / self._width) ** -2
        # The far passages share one mean weight, so only the others need to be read.
        count = int(_NEAR_WIDTHS * self._width)
        far = by_rank[count:].mean() if count < len(by_rank) else 0
        weights = np.zeros(len(by_rank))
        weights[ranking.passages[:count]] = by_rank[:count] - far
        near = self._damped_sum(weights) + far * self._totals
        expected = self._totals * (near.sum() / max(self._totals.sum(), 1))
        return (near + _PRIOR_COUNT) / (expected + _PRIOR_COUNT)

    def model(self, ranking: Ranking, order: int) -> BackoffModel:
        """A Kneser-Ney model of the near passages."""
        text = self.collection.passages(ranking.passages[: int(_NGRAM_WIDTHS * self._width)])
        return estimate(count_ngrams(text, order, self._vocabulary))

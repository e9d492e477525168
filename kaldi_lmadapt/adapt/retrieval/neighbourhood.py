"""What the passages nearest to some speech say about its words."""

from __future__ import annotations

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.adapt.mixture import translation
from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.adapt.retrieval.ranking import Ranking, Retriever
from kaldi_lmadapt.adapt.support.constants import TUNED
from kaldi_lmadapt.adapt.support.count_ratios import smoothed_ratios
from kaldi_lmadapt.lm.counts import count_ngrams
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.smoothing import estimate
from kaldi_lmadapt.lm.vocabulary import Vocabulary, values_at


class Neighbourhoods:
    """Queries a collection with word counts over a model's vocabulary, and answers in it too."""

    def __init__(self, collection: Collection, vocabulary: Vocabulary) -> None:
        self.collection, self._vocabulary = collection, vocabulary
        self._retriever = Retriever(collection)
        self._to_collection = translation(vocabulary, collection.vocabulary)[:-1]
        self._from_collection = translation(collection.vocabulary, vocabulary)[:-1]
        # One passage that repeats a name says less than several that use it once.
        self._damped_counts = np.log2(1 + collection.term_counts)
        self._totals = self._damped_sum(np.ones(len(collection)))

    def _damped_sum(self, weights: np.ndarray) -> np.ndarray:
        index = self.collection
        sums = _native.column_sums(
            index.term_starts, index.terms, self._damped_counts, weights, len(index.idf)
        )
        return values_at(sums, self._to_collection)

    def rank(self, counts: np.ndarray) -> Ranking:
        """`Retriever.rank`, for (words,) counts over the model's vocabulary."""
        return self._retriever.rank(values_at(counts, self._from_collection))

    def word_ratios(self, ranking: Ranking) -> np.ndarray:
        """How many times commoner each word is in the near passages than in the whole collection.

        A passage weighs 1 / (1 + rank / width)², which blends neighbourhoods of every size.
        """
        width = self._retriever.width
        by_rank = (1 + np.arange(len(ranking.passages)) / width) ** -2
        # The far passages share one mean weight, so only the others need to be read.
        count = int(TUNED.count_widths * width)
        far = by_rank[count:].mean() if count < len(by_rank) else 0
        weights = np.zeros(len(by_rank))
        weights[ranking.passages[:count]] = by_rank[:count] - far
        near = self._damped_sum(weights) + far * self._totals
        expected = self._totals * (near.sum() / max(self._totals.sum(), 1))
        return smoothed_ratios(near, expected, TUNED.passage_pseudo_count)

    def model(self, ranking: Ranking, order: int) -> BackoffModel:
        """A Kneser-Ney model of the near passages."""
        text = self.collection.passages(ranking.passages[: self._retriever.topic_size])
        return estimate(count_ngrams(text, order, self._vocabulary))

"""Adapting to fractional counts, such as those of the words that a neural LM expected.

Each word is scaled by its count over the model's expectation. Then each order is laid over those
below with p(w|h) = m c(h, w) / (c(h) + t) + the rest × the lower order, where c(h) is how often h
was met. A history that was met once has a whole distribution and not one sample, so t is small.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt.adapt.marginals.unsupervised import burst_priors, count_ratios, neutral_factors
from kaldi_lmadapt.adapt.mixture.overlay import Overlay
from kaldi_lmadapt.lm.counts import NgramCounts
from kaldi_lmadapt.lm.model import NEGLIGIBLE_LOGPROB
from kaldi_lmadapt.lm.trie import NgramTrie
from kaldi_lmadapt.lm.vocabulary import Vocabulary

MAX_ORDER = 3


class Smoothing(NamedTuple):
    """`shares` are m and `doubts` t, by order. `prior` scales the words' Gamma priors."""

    shares: tuple[float, float, float]
    doubts: tuple[float, float, float]
    prior: float


@dataclass(frozen=True, eq=False)
class ExpectedCounts:
    """By level of `trie`, each n-gram's count, and how often it was `met` as a history."""

    trie: NgramTrie
    counts: list[np.ndarray]
    met: list[np.ndarray]

    @classmethod
    def of(
        cls,
        vocabulary: Vocabulary,
        order: int,
        word_counts: np.ndarray,
        ngrams: tuple[np.ndarray, np.ndarray],
        histories: tuple[np.ndarray, np.ndarray],
    ) -> ExpectedCounts:
        """Sum the counts of each order up to `order`.

        Args:
            word_counts: (words,) those of the first order.
            ngrams: (rows, 3) word ids with -1 for none, and their (rows,) counts.
            histories: (places, 2) word ids, and their (places,) weights.
        """
        order = min(order, MAX_ORDER)
        words = np.arange(len(vocabulary), dtype=np.int32)[:, None]
        tables = [_endings(*ngrams, length) for length in range(2, order + 1)]
        summed = NgramCounts.from_ngrams(vocabulary, [(words, word_counts), *tables])
        met: list[np.ndarray] = [np.array([histories[1].sum()], np.float64)]
        for level in range(1, order):
            rows, weights = _endings(*histories, level)
            found = summed.trie.find(rows)
            met.append(np.bincount(found[found >= 0], weights[found >= 0], summed.trie.size(level)))
        return cls(summed.trie, summed.counts, met)

    @property
    def size(self) -> int:
        """The number of n-grams besides the words."""
        return sum(map(len, self.counts[2:]))

    def largest(self, size: float) -> ExpectedCounts:
        """The highest counts, with at most `size` n-grams besides the words."""
        if self.size <= size:
            return self
        # A count is never above its suffix's, and a context goes only when its children do.
        worth = [*self.counts]
        for level in range(self.trie.order, 2, -1):
            worth[level - 1] = worth[level - 1].copy()
            np.maximum.at(worth[level - 1], self.trie.parents(level), worth[level])
        rank = -math.floor(size) - 1
        least = np.partition(np.concatenate(worth[2:]), rank)[rank]
        kept = [(values > least) | (level < 2) for level, values in enumerate(worth)]
        kept = self.trie.closure(kept)
        counts = [values[mask] for values, mask in zip(self.counts, kept, strict=True)]
        met = [values[mask] for values, mask in zip(self.met, kept, strict=False)]
        return ExpectedCounts(self.trie.subset(kept), counts, met)

    def factors(self, marginal: np.ndarray, smoothing: Smoothing, strength: float) -> np.ndarray:
        """(words,) factors for a model with this marginal. A word with next to none gets 1."""
        marginal = np.where(marginal < 10**NEGLIGIBLE_LOGPROB, 0, marginal)
        counts = np.where(marginal > 0, self.counts[1], 0)
        priors = smoothing.prior * burst_priors(marginal)
        ratios = count_ratios(counts, marginal / marginal.sum(), priors)
        return neutral_factors(ratios, strength, marginal)

    def word_amounts(
        self, marginal: np.ndarray, smoothing: Smoothing, strength: float
    ) -> np.ndarray:
        """(words,) the first order of the overlay. No factor lifts a new word, so it gets all."""
        is_new = marginal < 10**NEGLIGIBLE_LOGPROB
        shares = np.where(is_new, 1 - smoothing.shares[0], smoothing.shares[0])
        return strength * shares * self.counts[1] / (self.met[0] + smoothing.doubts[0])

    def overlay(self, marginal: np.ndarray, smoothing: Smoothing, strength: float) -> Overlay:
        """The n-grams for a model with this (words,) marginal. `strength` scales each m."""
        added = [np.zeros(1), self.word_amounts(marginal, smoothing, strength)]
        for level in range(2, self.trie.order + 1):
            met = self.trie.of_parents(level, self.met[level - 1]) + smoothing.doubts[level - 1]
            added.append(strength * smoothing.shares[level - 1] * self.counts[level] / met)
        return Overlay(self.trie, added)


def _endings(rows: np.ndarray, values: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The last words of the rows that have so many, and those rows' values."""
    is_whole = (rows[:, -length:] >= 0).all(axis=1)
    return rows[is_whole, -length:], values[is_whole]

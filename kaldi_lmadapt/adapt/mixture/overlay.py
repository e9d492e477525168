"""A few n-grams laid over any model, each order over the orders below.

p_n(w|h) = added_n(h, w) + (1 − Σ_v added_n(h, v)) p_{n−1}(w|h), where p_0 is the model and added_n
sees the last n − 1 words of h. A history that the overlay lacks keeps the model's own
probabilities, which a plain interpolation would dilute.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_lmadapt.adapt.mixture import translation
from kaldi_lmadapt.lm.counts import NgramCounts
from kaldi_lmadapt.lm.model import BackoffModel, exp10, log10, normalized
from kaldi_lmadapt.lm.trie import NgramTrie
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.parallel import blocks


@dataclass(frozen=True, eq=False)
class Overlay:
    """`added` has, by level, the probability that each n-gram of `trie` takes from the model."""

    trie: NgramTrie
    added: list[np.ndarray]

    @classmethod
    def of(cls, vocabulary: Vocabulary, tables: Sequence[tuple[np.ndarray, np.ndarray]]) -> Overlay:
        """From pairs of (rows of word ids, their amounts). A history's must sum to less than 1."""
        summed = NgramCounts.from_ngrams(vocabulary, tables)
        return cls(summed.trie, summed.counts)

    @cached_property
    def _left(self) -> list[np.ndarray]:
        """By level, the share of the model in each history. Index -1 finds a last 1."""
        levels = range(self.trie.order)
        return [np.append(1 - self.trie.sum_children(n, self.added[n + 1]), 1) for n in levels]

    def apply(self, ngrams: np.ndarray, logprobs: np.ndarray) -> np.ndarray:
        """The new log10 probabilities of (rows, width) word ids, given the model's."""
        probabilities = exp10(logprobs.astype(np.float64))
        for level in range(1, min(self.trie.order, ngrams.shape[1]) + 1):
            histories = self.trie.find(ngrams[:, -level:-1])
            found = self.trie.find_children(level - 1, histories, ngrams[:, -1])
            probabilities *= self._left[level - 1][histories]
            probabilities[found >= 0] += self.added[level][found[found >= 0]]
        return log10(probabilities)

    def onto(self, model: BackoffModel) -> BackoffModel:
        """A backoff model that lists the n-grams of both exactly. Words that it lacks stay out."""
        theirs = translation(self.trie.vocabulary, model.vocabulary)
        ours = translation(model.vocabulary, self.trie.vocabulary)
        model = model.with_order(max(model.order, self.trie.order))
        for level in range(2, self.trie.order + 1):
            rows = theirs[self.trie.ngrams(level)]
            model = model.with_ngrams(rows[(rows >= 0).all(axis=1)])
        logprob = [model.logprob[0]]
        for level in range(1, model.order + 1):
            parts = [
                self.apply(ours[model.trie.ngrams(level, block)], model.logprob[level][block])
                for block in blocks(model.trie.size(level))
            ]
            logprob.append(np.concatenate([np.zeros(0, np.float32), *parts]))
        return normalized(model.trie, logprob)

"""The backoff model, and the protocol that it shares with every other kind of model."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.text import split_fields
from kaldi_lmadapt.lm.scratch import ArrayWriter, drop_pages, from_blocks
from kaldi_lmadapt.lm.trie import NgramTrie, inserted, row_blocks, run_sums
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.parallel import blocks, ordered_map

LOG_ZERO = -99.0
LN10 = math.log(10)
# Of a word that is listed only so that counts can give it a probability, and some room above that.
RESERVED_LOGPROB, NEGLIGIBLE_LOGPROB = -20.0, -16.0


def exp10(values: np.ndarray) -> np.ndarray:
    return np.exp(values * LN10)


def log10(values: np.ndarray) -> np.ndarray:
    """Base-10 logarithms as a model stores them, with -99 for zero."""
    return np.log10(np.maximum(values, 1e-99, dtype=np.float64)).astype(np.float32)


class LanguageModel(Protocol):
    """What perplexity and rescoring need of a model."""

    @property
    def vocabulary(self) -> Vocabulary: ...

    @property
    def order(self) -> int: ...

    def logprobs(self, ngrams: np.ndarray) -> np.ndarray:
        """log10 p(last word | the others) for each row of word ids.

        Rows may have any width. An id of -1 cuts off the history before it, and scores -99.
        """


@dataclass(frozen=True, eq=False, repr=False)
class BackoffModel:
    """A backoff n-gram language model, such as an ARPA file holds.

    p(w|h) is listed, or is backoff(h) p(w|h without its oldest word). Models are immutable, and
    derived ones share arrays with their source.

    Attributes:
        trie: the n-grams, with those of n words in level n.
        logprob: for each level, (n-grams,) float32 base-10 log-probabilities.
        backoff: likewise the backoff weights, for each level but the top one.
    """

    trie: NgramTrie
    logprob: list[np.ndarray]
    backoff: list[np.ndarray]

    @classmethod
    def from_unigrams(cls, vocabulary: Vocabulary, logprobs: np.ndarray) -> BackoffModel:
        root = np.zeros(1, np.float32)
        return cls(NgramTrie.of_words(vocabulary), [root, logprobs.astype(np.float32)], [root])

    @property
    def vocabulary(self) -> Vocabulary:
        """The model's words."""
        return self.trie.vocabulary

    @property
    def order(self) -> int:
        """The length of the longest n-grams."""
        return self.trie.order

    @property
    def sizes(self) -> list[int]:
        """The number of n-grams of each order, from 1 up."""
        return [len(words) for words in self.trie.words[1:]]

    def __repr__(self) -> str:
        return f"BackoffModel(sizes={self.sizes})"

    @cached_property
    def native(self) -> _native.Trie:
        trie, none = self.trie, np.zeros(0, np.int32)
        columns = trie.words, [*trie.first_child, none], trie.suffix
        return _native.Trie(list(zip(*columns, self.logprob, [*self.backoff, none], strict=True)))

    def logprobs(self, ngrams: np.ndarray) -> np.ndarray:
        """See `LanguageModel.logprobs`."""
        try:
            return self.native.logprobs(ngrams)
        except _native.Fault:
            raise LmAdaptError("the model's arrays are damaged. Create the file again.") from None

    def score(self, sentence: str | Iterable[str]) -> float:
        """log10 of a sentence's probability, its end included, with new words as `<unk>`."""
        vocabulary = self.vocabulary
        ids = vocabulary.ids(split_fields(sentence) if isinstance(sentence, str) else sentence)
        ids[ids < 0] = vocabulary.unknown
        padded = np.r_[[-1] * (self.order - 1), vocabulary.start, ids, vocabulary.end]
        rows = np.lib.stride_tricks.sliding_window_view(padded, self.order)[1:]
        return float(self.logprobs(rows).sum())

    @cached_property
    def excess(self) -> list[np.ndarray]:
        """By level, p(w|h) − backoff(h) p(w|ĥ): what listing an n-gram adds to backing off.

        Any sum over all words of f(w) p(w|h) is then a sum over the children of h plus backoff(h)
        times the same sum for ĥ. `<s>` is never predicted, so it counts as zero.
        """
        unigrams = exp10(self.logprob[1])
        unigrams[self.vocabulary.start] = 0
        excess = [np.zeros(1, np.float32), unigrams]
        for level in range(2, self.order + 1):

            def of_block(block: slice, level: int = level) -> np.ndarray:
                backed_off = self.trie.of_parents(level, self.backoff[level - 1], block)
                backed_off += self.logprob[level - 1].take(self.trie.suffix[level][block])
                return exp10(self.logprob[level][block]) - exp10(backed_off)

            excess.append(from_blocks(of_block, self.trie.size(level)))
        return excess

    def expectations(self, factors: np.ndarray) -> list[np.ndarray]:
        """By level, Σ_w factors[w] p(w|h) for every history h."""
        trie, excess, sums = self.trie, self.excess, list[np.ndarray]()
        for level in range(self.order):

            def of_rows(rows: slice, level: int = level) -> np.ndarray:
                offsets, block = trie.families(level, rows)
                words = trie.words[level + 1][block]
                total = _native.row_sums(offsets, words, excess[level + 1][block], factors, None)
                if level:
                    lower = sums[level - 1].take(trie.suffix[level][rows])
                    total += exp10(self.backoff[level][rows]) * lower
                return total

            runs = row_blocks(trie.first_child[level])
            sums.append(from_blocks(of_rows, trie.size(level), np.float64, runs))
        return sums

    def with_order(self, order: int) -> BackoffModel:
        """Cut to a lower order, or raised to a higher one with the same probabilities."""
        trie = self.trie.with_order(order)

        def fitted(arrays: list[np.ndarray], count: int) -> list[np.ndarray]:
            added = [np.zeros(trie.size(n), np.float32) for n in range(len(arrays), count)]
            return arrays[:count] + added

        return BackoffModel(trie, fitted(self.logprob, order + 1), fitted(self.backoff, order))

    def with_words(self, words: Iterable[str]) -> BackoffModel:
        """The same model with further words at probability zero. Ids stay valid."""
        vocabulary = self.vocabulary.extended(words)
        added = len(vocabulary) - len(self.vocabulary)
        logprob, backoff = list(self.logprob), list(self.backoff)
        logprob[1] = np.pad(logprob[1], (0, added), constant_values=LOG_ZERO)
        backoff[1:2] = [np.pad(weights, (0, added)) for weights in backoff[1:2]]
        return BackoffModel(self.trie.with_vocabulary(vocabulary), logprob, backoff)

    def with_ngrams(self, ngrams: np.ndarray) -> BackoffModel:
        """The same probabilities, with these rows of word ids listed as n-grams."""
        trie, old = self.trie.with_ngrams(ngrams)
        logprob, backoff = list(self.logprob), list(self.backoff)
        for level in range(2, self.order + 1):
            if trie.size(level) == self.trie.size(level):
                continue
            new = np.flatnonzero(~old[level]).astype(np.int32)
            at = new - np.arange(len(new))
            parents = np.searchsorted(trie.first_child[level - 1], new, "right") - 1
            lower = logprob[level - 1][trie.suffix[level][:][new]]
            logprob[level] = inserted(logprob[level], at, backoff[level - 1][parents] + lower)
            if level < self.order:
                backoff[level] = inserted(backoff[level], at, 0)
        return BackoffModel(trie, logprob, backoff)


def count_non_finite(model: BackoffModel) -> int:
    """The number of log-probabilities and backoff weights that are NaN or infinite."""
    arrays = (*model.logprob, *model.backoff)
    pieces = (values[block] for values in arrays for block in blocks(len(values)))
    return sum(len(piece) - int(np.count_nonzero(np.isfinite(piece))) for piece in pieces)


def require_finite(model: BackoffModel) -> None:
    """Stop a model with NaN or infinite values from being written."""
    if count := count_non_finite(model):
        raise LmAdaptError(
            f"the model has {count} values that are NaN or infinite, so it was not written. "
            "Run `check` on the models that it came from, or use milder weights."
        )


def normalized(trie: NgramTrie, logprob: list[np.ndarray]) -> BackoffModel:
    """These listed probabilities, with the backoff weights that make each history sum to 1.

    Where nothing is left to give, or no word to give it to, the listed words are scaled instead.
    """
    unigrams = exp10(logprob[1].astype(np.float64))
    unigrams[trie.vocabulary.start] = 0
    result = [np.zeros(1, np.float32), log10(unigrams / unigrams.sum())]
    backoff = [np.zeros(1, np.float32)]
    for level in range(1, trie.order):
        below = result[level][:]

        def fitted(
            rows: slice, level: int = level, below: np.ndarray = below
        ) -> tuple[np.ndarray, np.ndarray]:
            offsets, block = trie.families(level, rows)
            given, lower = logprob[level + 1][block], below.take(trie.suffix[level + 1][block])
            listed = run_sums(offsets, exp10(given.astype(np.float64)))
            room = 1 - run_sums(offsets, exp10(lower.astype(np.float64)))
            full = (room < 1e-6) | (listed >= 1)
            left = np.where(full, 1e-7, (1 - listed) / np.maximum(room, 1e-6))
            if full.any():
                given = given - np.repeat(np.where(full, log10(listed), 0), np.diff(offsets))
            return given, log10(left)

        logprobs, weights = (ArrayWriter(np.float32, trie.size(n)) for n in (level + 1, level))
        for given, left in ordered_map(fitted, row_blocks(trie.first_child[level])):
            logprobs.append(given)
            weights.append(left)
        result.append(logprobs.finish())
        backoff.append(weights.finish())
        drop_pages()
    return BackoffModel(trie, result, backoff)

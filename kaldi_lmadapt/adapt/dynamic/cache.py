"""The words and word pairs of the text just read, as a model."""

from __future__ import annotations

import numpy as np

from kaldi_lmadapt.adapt.support.dynamic_options import CACHE_SIZE
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.model import LOG_ZERO, LanguageModel, log10
from kaldi_lmadapt.lm.vocabulary import NO_WORD

DISCOUNT = 0.5


def check_size(size: int) -> None:
    if size < 1:
        raise LmAdaptError(f"the cache size is {size}. Give 1 word or more.")


def _live_counts(
    keys: np.ndarray, expiries: np.ndarray, wanted: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """For each wanted key and time, how many i have that key and i < time <= expiries[i]."""
    distinct, ranks = np.unique(keys, return_inverse=True)
    found = np.searchsorted(distinct, wanted).clip(max=len(distinct) - 1)
    span = len(keys) + 1
    queries = found * span + times
    begun = np.searchsorted(np.sort(ranks * span + np.arange(len(keys))), queries)
    ended = np.searchsorted(np.sort(ranks * span + expiries), queries)
    return np.where(distinct[found] == wanted, begun - ended, 0)


def _next_uses(keys: np.ndarray) -> np.ndarray:
    """Where each key comes again, or the end."""
    order = np.argsort(keys, kind="stable")
    again = keys[order[1:]] == keys[order[:-1]]
    following = np.full(len(keys), len(keys))
    following[order[:-1][again]] = order[1:][again]
    return following


class Cache:
    """Relative frequencies among the last `size` words, sentence ends included.

    The unigram cache is p(w) = N(w) / N. The bigram cache is interpolated with it by absolute
    discounting, p(w|v) = (max(N(v,w) − d, 0) + d N₊(v) p(w)) / N(v), where N₊(v) counts the
    distinct words after v and d = 1/2. An empty cache scores as `fallback`. Most words get zero,
    so a cache is always a part of a mixture.
    References: Kneser, Peters and Klakow (1997), eq. 16; Martin, Liermann and Ney (1997).
    """

    def __init__(self, fallback: LanguageModel, order: int = 1, size: int = CACHE_SIZE) -> None:
        check_size(size)
        self.vocabulary, self.order = fallback.vocabulary, max(order, fallback.order)
        self._fallback, self._uses_pairs, self._size = fallback, order > 1, size
        self.reset()

    def reset(self) -> None:
        self._pairs = np.zeros((0, 2), np.int64)

    def _probabilities(self, text: np.ndarray, pairs: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The probability of each pair, when the cache has read `text[:time]`."""
        size = min(self._size, len(text))
        expiries = np.minimum(np.arange(len(text)) + size, len(text))
        unigram = _live_counts(text[:, 1], expiries, pairs[:, 1], times) / times.clip(1, size)
        if not self._uses_pairs:
            return unigram
        keys, wanted = (rows[:, 0] << 32 | rows[:, 1] for rows in (text, pairs))
        together = _live_counts(keys, expiries, wanted, times)
        total = _live_counts(text[:, 0], expiries, pairs[:, 0], times)
        kinds = _live_counts(text[:, 0], np.minimum(expiries, _next_uses(keys)), pairs[:, 0], times)
        bigram = ((together - DISCOUNT).clip(0) + DISCOUNT * kinds * unigram) / total.clip(1)
        return np.where((total > 0) & (pairs[:, 0] != NO_WORD), bigram, unigram)

    def logprobs(self, ngrams: np.ndarray) -> np.ndarray:
        if not len(self._pairs):
            return self._fallback.logprobs(ngrams)
        now = np.full(len(ngrams), len(self._pairs))
        probabilities = self._probabilities(self._pairs, _last_two(ngrams), now)
        return np.where(ngrams[:, -1] >= 0, log10(probabilities), np.float64(LOG_ZERO))

    def read(self, ngrams: np.ndarray) -> np.ndarray:
        if not len(ngrams):
            return np.zeros(0)
        pairs = _last_two(ngrams)
        text = np.concatenate([self._pairs, pairs])
        times = np.arange(len(self._pairs), len(text))
        logprobs = log10(self._probabilities(text, pairs, times)).astype(np.float64)
        if not len(self._pairs):
            logprobs[:1] = self._fallback.logprobs(ngrams[:1])
        self._pairs = text[-self._size :]
        return logprobs


def _last_two(ngrams: np.ndarray) -> np.ndarray:
    pairs = np.full((len(ngrams), 2), NO_WORD, np.int64)
    pairs[:, -ngrams.shape[1] :] = ngrams[:, -2:]
    return pairs

"""Marginal adaptation to the text just read, renewed after each sentence."""

from __future__ import annotations

import numpy as np

from kaldi_lmadapt.adapt.dynamic.cache import check_size
from kaldi_lmadapt.adapt.marginals import ScaledModel, marginal_factors
from kaldi_lmadapt.adapt.support.dynamic_options import CACHE_SIZE
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.model import BackoffModel, LanguageModel


class DynamicMarginals:
    """A model whose word marginals follow a cache of the recent words.

    p(w|h) ∝ (p_adap(w) / p_back(w))^β p_back(w|h), with p_adap = λ p_cache + (1 − λ) p_back. λ is
    `weight`, and p_cache has the relative frequencies of the last `size` words up to the last
    sentence end. Reference: Kneser, Peters and Klakow (1997), section 4.2.
    """

    def __init__(
        self, model: BackoffModel, weight: float, beta: float = 0.5, size: int = CACHE_SIZE
    ) -> None:
        check_size(size)
        if not 0 <= weight < 1:
            raise LmAdaptError(f"the cache weight is {weight}. Give one from 0 to below 1.")
        self.vocabulary, self.order = model.vocabulary, model.order
        self._base, self._background = model, word_marginal(model)
        self._odds, self._beta, self._size = weight / (1 - weight), beta, size
        self.reset()

    def reset(self) -> None:
        self._words = np.zeros(0, np.int32)
        self._current: LanguageModel = self._base

    def _renew(self) -> None:
        words, counts = np.unique(self._words, return_counts=True)
        background = self._background[words]
        # z(h) absorbs the common factor (1 − λ)^β, which leaves the other words at 1.
        target = self._odds * counts / len(self._words) + background
        factors = np.ones(len(self.vocabulary))
        factors[words] = marginal_factors(target, background, self._beta)
        self._current = ScaledModel(self._base, factors)

    def logprobs(self, ngrams: np.ndarray) -> np.ndarray:
        return self._current.logprobs(ngrams)

    def read(self, ngrams: np.ndarray) -> np.ndarray:
        end, logprobs = self.vocabulary.end, [np.zeros(0)]
        for sentence in filter(len, np.split(ngrams, np.flatnonzero(ngrams[:, -1] == end) + 1)):
            logprobs.append(self.logprobs(sentence))
            self._words = np.append(self._words, sentence[:, -1])[-self._size :]
            if sentence[-1, -1] == end:
                self._renew()
        return np.concatenate(logprobs)

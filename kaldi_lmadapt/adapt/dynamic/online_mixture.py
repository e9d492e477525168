"""Interpolations whose parts, or whose weights, follow the text.

Martin, Liermann and Ney, "Adaptive topic-dependent language modelling using word-based varigrams",
1997, sections 3.2 and 3.3.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_lmadapt.adapt.mixture import Mixture, checked_weights
from kaldi_lmadapt.lm.model import LanguageModel, exp10
from kaldi_lmadapt.lm.online import OnlineModel

WINDOW = 500
PRIOR_WORDS = 1.0
TOPIC_SHARE = 0.5


class OnlineMixture:
    """An interpolation, Σ_i λ(i) p_i(w|h), over the first model's words. Any part may learn.

    A part that learns must have that vocabulary. Any other gives 0 to the words that it lacks.
    """

    def __init__(self, models: Sequence[LanguageModel], weights: Sequence[float]) -> None:
        self.vocabulary = vocabulary = models[0].vocabulary
        self.order = max(model.order for model in models)
        self.weights = self._first_weights = checked_weights(weights, len(models))
        self._models = [
            model if model.vocabulary == vocabulary else Mixture([model], vocabulary=vocabulary)
            for model in models
        ]
        self._learners = {i: m for i, m in enumerate(models) if isinstance(m, OnlineModel)}

    def reset(self) -> None:
        self.weights = self._first_weights
        for model in self._learners.values():
            model.reset()

    def logprobs(self, ngrams: np.ndarray) -> np.ndarray:
        parts = zip(self.weights, self._models, strict=True)
        return np.log10(sum(weight * exp10(m.logprobs(ngrams)) for weight, m in parts if weight))

    def _read_parts(self, ngrams: np.ndarray) -> np.ndarray:
        """A row for each word, with its probability in each part."""
        columns = [
            self._learners[i].read(ngrams) if i in self._learners else model.logprobs(ngrams)
            for i, model in enumerate(self._models)
        ]
        return exp10(np.column_stack(columns))

    def read(self, ngrams: np.ndarray) -> np.ndarray:
        return np.log10(self._read_parts(ngrams) @ self.weights)


class AdaptiveMixture(OnlineMixture):
    """An interpolation whose weights follow the text.

    After each word, they take one step of EM over the last M words, M <= `window`:

    λ(i) ← (τ λ₀(i) + Σ_m λ(i) p_i(w_m|h_m) / Σ_j λ(j) p_j(w_m|h_m)) / (τ + M)

    The first weights λ₀ count as τ = `prior_words` words. The paper has τ = 0, with which a part
    that gives one of the first words no probability, as a cache does, loses all its weight.
    """

    def __init__(
        self,
        models: Sequence[LanguageModel],
        weights: Sequence[float],
        window: int = WINDOW,
        prior_words: float = PRIOR_WORDS,
    ) -> None:
        super().__init__(models, weights)
        self._window, self._prior_words = window, prior_words
        self._recent = np.zeros((0, len(models)))

    def reset(self) -> None:
        super().reset()
        self._recent = self._recent[:0]

    def read(self, ngrams: np.ndarray) -> np.ndarray:
        table = np.concatenate([self._recent, self._read_parts(ngrams)])
        weights, prior = self.weights, self._prior_words * self._first_weights
        mixed = np.empty(len(ngrams))
        for i, stop in enumerate(range(len(self._recent) + 1, len(table) + 1)):
            recent = table[max(stop - self._window, 0) : stop]
            totals = recent @ weights
            mixed[i] = totals[-1]
            weights = (prior + weights * ((1 / totals) @ recent)) / (
                self._prior_words + len(recent)
            )
        self.weights, self._recent = weights, table[-self._window :]
        return np.log10(mixed)


class BinaryMixture(OnlineMixture):
    """The general model and one topic: the pair that best predicted the last `window` words.

    Pair i is (1 − μ(i)) p_0(w|h) + μ(i) p_i(w|h), and each μ(i) follows the text as the weights of
    `AdaptiveMixture` do. The general model alone predicts the first word of a document.
    """

    def __init__(
        self,
        general: LanguageModel,
        topics: Sequence[LanguageModel],
        window: int = WINDOW,
        prior_words: float = PRIOR_WORDS,
    ) -> None:
        super().__init__([general, *topics], [1, *[0] * len(topics)])
        self._window, self._prior_words = window, prior_words
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._shares = np.full(len(self._models) - 1, TOPIC_SHARE)
        self._ratios = self._gains = np.zeros((0, len(self._shares)))

    def read(self, ngrams: np.ndarray) -> np.ndarray:
        parts, known = self._read_parts(ngrams), len(self._ratios)
        # The general model's probability is common to all pairs, so ratios to it are enough.
        ratios = np.concatenate([self._ratios, parts[:, 1:] / parts[:, :1]])
        gains = np.concatenate([self._gains, np.empty_like(parts[:, 1:])])
        shares, mixed = self._shares, np.empty(len(ngrams))
        for i, now in enumerate(range(known, len(ratios))):
            mixed[i] = parts[i] @ self.weights
            recent = slice(max(now + 1 - self._window, 0), now + 1)
            from_topic = shares * ratios[recent]
            totals = from_topic + (1 - shares)
            gains[now] = np.log(totals[-1])
            uses = self._prior_words * TOPIC_SHARE + (from_topic / totals).sum(axis=0)
            shares = uses / (self._prior_words + len(totals))
            best = gains[recent].sum(axis=0).argmax()
            self.weights = np.zeros(len(self._models))
            self.weights[0], self.weights[best + 1] = 1 - shares[best], shares[best]
        self._shares = shares
        self._ratios, self._gains = ratios[-self._window :], gains[-self._window :]
        return np.log10(mixed)

"""The model that a group of utterances is given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from kaldi_lmadapt.adapt.marginals import scale_words
from kaldi_lmadapt.adapt.marginals.scaled_mixture import ScaledMixture
from kaldi_lmadapt.adapt.mixture import Mixture, mix, translation
from kaldi_lmadapt.lm.model import BackoffModel

Shrink = Callable[[BackoffModel], BackoffModel]


class GroupModel(Protocol):
    @property
    def factors(self) -> np.ndarray:
        """About how many times likelier each word has become, to steer a search."""

    def logprobs(self, ngrams: np.ndarray, utterance: int) -> np.ndarray:
        """Scores for one of the group's utterances, by its position."""

    def backoff_model(self, shrink: Shrink) -> BackoffModel:
        """One model for the whole group, made from parts that `shrink` may prune."""


@dataclass(frozen=True, eq=False)
class ChainedModel:
    """The result of a chain of methods that the user chose. `scorer` has it in the run's ids."""

    model: BackoffModel
    scorer: Mixture
    factors: np.ndarray

    def logprobs(self, ngrams: np.ndarray, utterance: int) -> np.ndarray:
        return self.scorer.logprobs(ngrams)

    def backoff_model(self, shrink: Shrink) -> BackoffModel:
        return self.model


@dataclass(frozen=True, eq=False)
class FoldedModel:
    """An interpolation with word factors. Utterance i has those made without fold i mod n."""

    models: Sequence[BackoffModel]
    translations: Sequence[np.ndarray]
    weights: np.ndarray
    factors: np.ndarray
    fold_factors: Sequence[np.ndarray]

    @cached_property
    def _folds(self) -> list[ScaledMixture]:
        parts = self.models, self.translations, self.weights
        return [ScaledMixture(*parts, factors) for factors in self.fold_factors]

    def logprobs(self, ngrams: np.ndarray, utterance: int) -> np.ndarray:
        return self._folds[utterance % len(self._folds)].logprobs(ngrams)

    def backoff_model(self, shrink: Shrink) -> BackoffModel:
        merged = mix([shrink(model) for model in self.models], self.weights)
        ids = translation(merged.vocabulary, self.models[0].vocabulary)[:-1]
        return scale_words(merged, np.append(self.factors, 1)[ids])

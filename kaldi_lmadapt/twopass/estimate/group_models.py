"""The model that a group of utterances is given."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from kaldi_lmadapt.adapt.marginals import scale_words
from kaldi_lmadapt.adapt.marginals.scaled_mixture import ScaledMixture
from kaldi_lmadapt.adapt.mixture import Mixture, mix, translation
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.vocabulary import Vocabulary, values_at
from kaldi_lmadapt.recognisers.interface import Pruner
from kaldi_lmadapt.twopass.estimate.hypotheses import Hypotheses

Details = dict[str, Any]


class _Unshrunk:
    size = math.inf

    def __call__(self, model: BackoffModel) -> BackoffModel:
        return model


unshrunk = _Unshrunk()


class GroupModel(Protocol):
    """A group's model, in the word ids of the run's vocabulary."""

    @property
    def factors(self) -> np.ndarray:
        """(words,) about how many times likelier each word is than under the control."""

    def logprobs(self, ngrams: np.ndarray, utterance: int) -> np.ndarray:
        """log10 probabilities of (rows, order) ids, for one of the utterances by its position."""

    def backoff_model(self, shrink: Pruner) -> BackoffModel:
        """A static model to build a graph from, made from parts that `shrink` may prune.

        It uses every fold's counts, so its scores differ from `logprobs`, which holds one fold out.
        """


class ScalableModel(GroupModel, Protocol):
    def scaled(self, factors: np.ndarray) -> GroupModel:
        """The model with each word's probability multiplied by one of (words,) factors."""


# From a group's hypotheses and its control to its model, and what the summary says of that.
Method = Callable[[Hypotheses, Mixture], tuple[ScalableModel, Details]]


@dataclass(frozen=True, eq=False)
class ChainedModel:
    """The result of a chain of methods that the user chose. `scorer` has it in the run's ids."""

    model: BackoffModel
    scorer: Mixture
    factors: np.ndarray

    def logprobs(self, ngrams: np.ndarray, utterance: int) -> np.ndarray:
        return self.scorer.logprobs(ngrams)

    def backoff_model(self, shrink: Pruner) -> BackoffModel:
        return shrink(self.model)

    def scaled(self, factors: np.ndarray) -> GroupModel:
        vocabulary = self.scorer.vocabulary
        model = _scaled(self.model, factors, vocabulary)
        return ChainedModel(model, Mixture([model], vocabulary=vocabulary), self.factors * factors)


@dataclass(frozen=True, eq=False)
class ControlModel:
    """A group's control, which is an interpolation of `models` and nothing more."""

    models: Sequence[BackoffModel]
    mixture: Mixture

    @property
    def factors(self) -> np.ndarray:
        return np.ones(len(self.mixture.vocabulary))

    def logprobs(self, ngrams: np.ndarray, utterance: int) -> np.ndarray:
        return self.mixture.logprobs(ngrams)

    def backoff_model(self, shrink: Pruner) -> BackoffModel:
        return mix([shrink(model) for model in self.models], self.mixture.weights)

    def scaled(self, factors: np.ndarray) -> GroupModel:
        mixture = self.mixture
        parts = mixture.vocabulary, self.models, mixture.translations, mixture.weights
        return FoldedModel(*parts, factors, [factors])


@dataclass(frozen=True, eq=False)
class FoldedModel:
    """An interpolation with word factors. Utterance i has those made without fold i mod n."""

    vocabulary: Vocabulary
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

    def backoff_model(self, shrink: Pruner) -> BackoffModel:
        merged = mix([shrink(model) for model in self.models], self.weights)
        return _scaled(merged, self.factors, self.vocabulary)

    def scaled(self, factors: np.ndarray) -> GroupModel:
        fold_factors = [each * factors for each in self.fold_factors]
        return replace(self, factors=self.factors * factors, fold_factors=fold_factors)


def _scaled(model: BackoffModel, factors: np.ndarray, vocabulary: Vocabulary) -> BackoffModel:
    """A model scaled by factors for the words of another vocabulary."""
    ids = translation(model.vocabulary, vocabulary)[:-1]
    return scale_words(model, values_at(factors, ids, missing=1))

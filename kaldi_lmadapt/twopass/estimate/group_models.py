"""The model that a group of utterances is given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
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


def unshrunk(model: BackoffModel) -> BackoffModel:
    return model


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


# From a group's hypotheses and its control to its model, and what the summary says of that.
Method = Callable[[Hypotheses, Mixture], tuple[GroupModel, Details]]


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
        ids = translation(merged.vocabulary, self.vocabulary)[:-1]
        return scale_words(merged, values_at(self.factors, ids, missing=1))

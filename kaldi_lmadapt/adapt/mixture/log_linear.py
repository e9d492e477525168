"""Log-linear combination, p(w|h) = Π_k p_k(w|h)^λ_k / z(h)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from kaldi_lmadapt.adapt.mixture import (
    joint_vocabulary,
    translation,
    tuning_ngrams,
    union,
)
from kaldi_lmadapt.adapt.support.held_out import model_near
from kaldi_lmadapt.adapt.support.normalizers import from_scores, log_normalizers
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import progress
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.vocabulary import Vocabulary

MAX_WEIGHT = 2
_MAX_STEPS, _MAX_HALVINGS = 20, 8
_DELTA, _TOLERANCE = 1e-3, 3e-3
_DAMPING = 1e-4  # keeps the step finite when two models are the same


def _widened(model: BackoffModel, vocabulary: Vocabulary) -> BackoffModel:
    """The model with all these words. One zero would be a veto, so its rarest word stands in."""
    lacking = np.flatnonzero(translation(vocabulary, model.vocabulary)[:-1] < 0)
    model = model.with_words(vocabulary.words[i] for i in lacking.tolist())
    unigrams, has_probability = model.logprob[1], model.logprob[1] > LOG_ZERO
    floored = np.where(has_probability, unigrams, unigrams[has_probability].min(initial=0))
    return replace(model, logprob=[model.logprob[0], floored, *model.logprob[2:]])


class _Product:
    """Several models' logarithms on their joint n-grams, as matrices with a row for each model."""

    def __init__(self, models: Sequence[BackoffModel]) -> None:
        joint = union(models)
        members = [joint.member(k) for k in range(len(models))]
        self.base = members[0]
        self.logprob = [
            np.array(values) for values in zip(*(m.logprob for m in members), strict=True)
        ]
        self.backoff = [
            np.array(values) for values in zip(*(m.backoff for m in members), strict=True)
        ]

    def scores(self, weights: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        return [weights @ values for values in self.logprob], [
            weights @ values for values in self.backoff
        ]


def log_linear(models: Sequence[BackoffModel], weights: Sequence[float]) -> BackoffModel:
    """p(w|h) = Π_k p_k(w|h)^λ_k / z(h), which is exactly a backoff model on the joint n-grams.

    The weights need not sum to 1. A word that a model lacks is scored like that model's rarest.
    Reference: proposed by Wang and Stolcke (2007), section 4.
    """
    values = np.array(weights, np.float64)
    if values.shape != (len(models),) or not ((values >= 0) & (values <= MAX_WEIGHT)).all():
        raise LmAdaptError(
            f"give {len(models)} weights, one for each model, from 0 to {MAX_WEIGHT}."
        )
    vocabulary = joint_vocabulary(models)
    product = _Product([_widened(model, vocabulary) for model in models])
    return from_scores(product.base.trie, *product.scores(values))


def _maximize(function: Callable[[np.ndarray], float], weights: np.ndarray) -> np.ndarray:
    """Newton's method on a concave function, by finite differences, within the allowed weights."""
    moves, here = _DELTA * np.eye(len(weights)), function(weights)
    for _ in progress(range(_MAX_STEPS), "Newton steps"):
        up, down = (np.array([function(weights + s * move) for move in moves]) for s in (1, -1))
        gradient, curvature = (up - down) / (2 * _DELTA), np.diag(2 * here - up - down)
        for i, j in combinations(range(len(weights)), 2):
            both = function(weights + moves[i] + moves[j])
            curvature[i, j] = curvature[j, i] = up[i] + up[j] - both - here
        curvature = curvature / _DELTA**2 + _DAMPING * np.eye(len(weights))
        free = np.where(gradient > 0, weights < MAX_WEIGHT, weights > 0)
        step = np.zeros(len(weights))
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        for halving in range(_MAX_HALVINGS):
            trial = (weights + step / 2**halving).clip(0, MAX_WEIGHT)
            if (value := function(trial)) > here:
                break
        else:
            return weights
        weights, previous, here = trial, weights, value
        if np.abs(weights - previous).max() < _TOLERANCE:
            break
    return weights


def tune_log_linear(models: Sequence[BackoffModel], text: Corpus) -> list[float]:
    """The weights of `log_linear` that give a text its lowest perplexity."""
    vocabulary = joint_vocabulary(models)
    ngrams = tuning_ngrams(text, vocabulary, max(model.order for model in models))
    models = [_widened(model, vocabulary) for model in models]
    rows = [translation(vocabulary, model.vocabulary)[ngrams] for model in models]
    pairs = list(zip(models, rows, strict=True))
    means = np.array([model.logprobs(its_rows).mean(dtype=np.float64) for model, its_rows in pairs])
    product = _Product([model_near(model, its_rows) for model, its_rows in pairs])
    levels, indices = product.base.native.histories(rows[0][:, :-1])

    def mean_logprob(weights: np.ndarray) -> float:
        log_z = log_normalizers(product.base.trie, *product.scores(weights))
        total = sum(values[indices[levels == level]].sum() for level, values in enumerate(log_z))
        return float(weights @ means - total / len(ngrams))

    return _maximize(mean_logprob, np.full(len(models), 1 / len(models))).tolist()

"""Interpolation whose weights depend on the order and on what each model knows of the history.

At each order, p(w|h) = Σ_k u_k(h) q_k(w|h) + u_0(h) p(w|ĥ). q_k is what model k adds to backing
off in h, scaled to sum to 1, and the weights u are a softmax of a few features of h. Every model
thus backs off to the blend and not to itself, and the result is exactly a backoff model.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_lmadapt.adapt.mixture import translation, union
from kaldi_lmadapt.lm.model import BackoffModel, log10
from kaldi_lmadapt.lm.scratch import ArrayWriter, elementwise, set_aside
from kaldi_lmadapt.lm.trie import row_blocks, run_sums
from kaldi_lmadapt.lm.union import ModelUnion
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.parallel import blocks

_LEAST_MASS, _MOST_MASS = 1e-6, 0.999
_FEATURES_PER_MODEL = 3
_RIDGE = 3.0  # precision of the Gaussian prior on each coefficient
_MAX_STEPS, _MAX_HALVINGS = 40, 20
_LEAST_GAIN = 0.1  # in nats over all rows


def _listed_part(model: BackoffModel, level: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """q for each n-gram of a level, and for each history its mass before scaling and its size.

    Each array ends in a zero, which index -1 finds.
    """
    if level > model.order:
        return np.zeros(1), np.zeros(1), np.zeros(1)
    excess = np.maximum(model.excess[level], 0)
    mass, sizes = model.trie.sum_children(level - 1, excess), model.trie.child_counts(level - 1)
    q = excess / np.repeat(np.maximum(mass, _LEAST_MASS), sizes)
    return np.append(q, 0), np.append(mass, 0), np.append(sizes, 0)


def _find(model: BackoffModel, rows: np.ndarray, level: int) -> np.ndarray:
    return model.trie.find(rows) if level <= model.order else np.full(len(rows), -1)


def _shares(
    coefficients: np.ndarray, masses: np.ndarray, sizes: np.ndarray, level: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """u_k for each model and history, u_0 for each history, and the features."""
    knows, masses = masses > _LEAST_MASS, masses.clip(_LEAST_MASS, _MOST_MASS)
    # At zero coefficients, one model alone keeps its own backoff weights.
    log_odds = np.log(masses / (1 - masses)) * knows
    features = np.vstack([np.ones(masses.shape[1]), knows, log_odds, np.log1p(sizes) / 3])
    odds = np.exp((log_odds + coefficients @ features).clip(-50, 50)) * knows
    lower = float(level > 1)
    total = odds.sum(axis=0) + lower
    return odds / total, lower / total, features


@dataclass(frozen=True, eq=False)
class Observations:
    """By level, model and row: q of the row, and the mass and the size of its history."""

    values: np.ndarray

    @classmethod
    def of(
        cls, models: Sequence[BackoffModel], vocabulary: Vocabulary, ngrams: np.ndarray
    ) -> Observations:
        order = ngrams.shape[1]
        values = np.empty((order, 3, len(models), len(ngrams)))
        for k, model in enumerate(models):
            rows = translation(vocabulary, model.vocabulary)[ngrams]
            for level in range(1, order + 1):
                q, mass, sizes = _listed_part(model, level)
                history = _find(model, rows[:, -level:-1], level)
                ngram = _find(model, rows[:, -level:], level)
                values[level - 1, :, k] = q[ngram], mass[history], sizes[history]
        return cls(values)

    @classmethod
    def joined(cls, parts: Sequence[Observations]) -> Observations:
        return cls(np.concatenate([part.values for part in parts], axis=-1))

    def log_likelihood(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of ln p over the rows, and its gradient for each row as a column."""
        p, slopes = np.zeros(self.values.shape[-1]), list[np.ndarray]()
        for level, (q, masses, sizes) in enumerate(self.values, 1):
            shares, lower, features = _shares(coefficients[level - 1], masses, sizes, level)
            p = (shares * q).sum(axis=0) + lower * p
            slopes = [slope * lower for slope in slopes]
            slopes.append(((shares * (q - p))[:, None] * features).reshape(-1, len(p)))
        p = np.maximum(p, 1e-99)
        return float(np.log(p).sum()), np.vstack(slopes) / p


def prior_coefficients(order: int, trust: Sequence[float]) -> np.ndarray:
    """Coefficients that only multiply each model's odds by its `trust`."""
    coefficients = np.zeros((order, len(trust), 1 + _FEATURES_PER_MODEL * len(trust)))
    coefficients[:, :, 0] = np.log(trust)
    return coefficients


def fit_coefficients(observations: Observations, prior: np.ndarray) -> np.ndarray:
    """The most probable coefficients near `prior`, by Fisher scoring."""

    def objective(change: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = observations.log_likelihood(prior + change.reshape(prior.shape))
        return value - _RIDGE / 2 * float(change @ change), slopes

    change = np.zeros(prior.size)
    value, slopes = objective(change)
    for _ in range(_MAX_STEPS):
        information = slopes @ slopes.T + _RIDGE * np.eye(prior.size)
        step = np.linalg.solve(information, slopes.sum(axis=1) - _RIDGE * change)
        for _ in range(_MAX_HALVINGS):
            reached, slopes = objective(change + step)
            if reached >= value:
                change += step
                break
            step /= 2
        if reached - value < _LEAST_GAIN:
            break
        value = reached
    return prior + change.reshape(prior.shape)


def _excess_on(joint: ModelUnion, number: int, model: BackoffModel, level: int) -> np.ndarray:
    """A model's excess, from 0 up, at each joint n-gram of a level; −1 where it lists none."""
    values = np.full(joint.trie.size(level), -1, np.float32)
    for block in blocks(model.trie.size(level)) if level <= model.order else ():
        values[joint.places[number][level][block]] = np.maximum(model.excess[level][block], 0)
    return set_aside(values)


def blend(models: Sequence[BackoffModel], coefficients: np.ndarray) -> BackoffModel:
    """The blend of some models, on their joint n-grams."""
    joint = union(models)
    trie = joint.trie
    logprob, backoff, below = [np.zeros(1, np.float32)], [], np.zeros(1)
    for level in range(1, trie.order + 1):
        parts = [_excess_on(joint, k, model, level) for k, model in enumerate(models)]
        probabilities = ArrayWriter(np.float64, trie.size(level))
        weights = ArrayWriter(np.float32, trie.size(level - 1))
        for rows in row_blocks(trie.first_child[level - 1]):
            offsets, block = trie.families(level - 1, rows)
            excess = np.array([part[block] for part in parts])
            sizes = np.array([run_sums(offsets, values >= 0) for values in excess])
            excess = np.maximum(excess, 0)
            masses = np.array([run_sums(offsets, values) for values in excess])
            shares, lower, _ = _shares(coefficients[level - 1], masses, sizes, level)
            children = np.diff(offsets)
            listed = excess * np.repeat(shares / np.maximum(masses, _LEAST_MASS), children, axis=1)
            backed_off = np.repeat(lower, children) * below.take(trie.suffix[level][block])
            probabilities.append(backed_off + listed.sum(axis=0))
            weights.append(log10(lower) if level > 1 else np.zeros(1))
        below = probabilities.finish()
        logprob.append(elementwise(log10, below))
        backoff.append(weights.finish())
    return BackoffModel(trie, logprob, backoff)

"""How often a model is in each history and says each word, when it writes text of its own."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.lm.model import BackoffModel, exp10
from kaldi_lmadapt.lm.scratch import drop_pages, elementwise
from kaldi_lmadapt.lm.trie import NgramTrie, row_blocks
from kaldi_lmadapt.parallel import blocks, ordered_map

_TOLERANCE = 1e-7
# A large model stops at the looser tolerance once it has cost this many n-gram visits.
_LOOSE_TOLERANCE, _WORK = 1e-2, 2e7
_MAX_STEPS = 500
_PLAIN_STEPS = 20

known_marginals: WeakKeyDictionary[BackoffModel, np.ndarray] = WeakKeyDictionary()


def _pool_backoff(model: BackoffModel, weights: list[np.ndarray]) -> None:
    """Add to each history the weight that longer ones hand it by backing off."""
    for level in range(model.order - 1, 0, -1):
        for block in blocks(len(weights[level])):
            suffixes = model.trie.suffix[level][block]
            factors = exp10(model.backoff[level][block])
            _native.add_bin_sums(suffixes, weights[level][block], factors, weights[level - 1])


def _add_over_children(
    trie: NgramTrie,
    level: int,
    bins: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to each child's bin its value times the weight of its history, which is of `level`."""
    for rows in row_blocks(trie.first_child[level]):
        offsets, block = trie.families(level, rows)
        _native.add_column_sums(offsets, bins[block], values[block], weights[rows], sums)


def word_distribution(model: BackoffModel, weights: list[np.ndarray]) -> np.ndarray:
    """Σ_h weights(h) p(w|h), for weights on the histories of each level."""
    trie, total = model.trie, np.zeros(len(model.vocabulary))
    pooled = [np.array(values, np.float64) for values in weights[:-1]] + weights[-1:]
    _pool_backoff(model, pooled)
    for level, values in enumerate(pooled):
        _add_over_children(
            trie, level, trie.words[level + 1], model.excess[level + 1], values, total
        )
    return np.maximum(total, 0)


class _Chain:
    """The Markov chain whose state is the longest listed history."""

    def __init__(self, model: BackoffModel) -> None:
        self._model = model
        self._listed = {1: model.excess[1]}
        # What an n-gram adds to its suffix. Pooling sends weight there as if it were not listed.
        self._to_suffix = {model.order: model.excess[-1]}
        for level in range(2, model.order):
            self._listed[level] = elementwise(exp10, model.logprob[level])
            self._to_suffix[level] = elementwise(
                np.subtract, model.excess[level], self._listed[level]
            )
        end = model.vocabulary.end
        self.ends = {n: np.flatnonzero(model.trie.words[n] == end) for n in range(1, model.order)}
        drop_pages()

    def _arrivals(self, level: int, pooled: list[np.ndarray]) -> np.ndarray:
        trie = self._model.trie
        moved = np.empty(trie.size(level))
        for block in blocks(len(moved)):
            moved[block] = trie.of_parents(level, pooled[level - 1], block)
            moved[block] *= self._listed[level][block]
        suffixes = trie.suffix[level + 1]
        _add_over_children(trie, level, suffixes, self._to_suffix[level + 1], pooled[level], moved)
        return moved

    def step(self, weights: list[np.ndarray]) -> None:
        """Replace the distribution of the state by that one word later."""
        _pool_backoff(self._model, weights)
        # A level needs its own old weights and those below, so the top one is replaced first.
        levels = range(self._model.order - 1, 0, -1)
        pooled = list(weights)
        moved = ordered_map(lambda level: self._arrivals(level, pooled), levels)
        for level, arrivals in zip(levels, moved, strict=True):
            weights[level] = pooled[level] = arrivals
        weights[0] = np.zeros(1)


def _stationary_marginal(model: BackoffModel) -> np.ndarray:
    trie, vocabulary = model.trie, model.vocabulary
    marginal = model.excess[1].astype(np.float64)
    marginal /= marginal.sum()
    if model.order == 1:
        return marginal
    chain = _Chain(model)
    weights = [np.zeros(trie.size(level)) for level in range(model.order)]
    weights[1] += marginal
    for step in range(1, _MAX_STEPS):
        for level, ends in chain.ends.items():
            weights[1][vocabulary.start] += weights[level][ends].sum()
            weights[level][ends] = 0
        # Standing still half of the time lets a model with a fixed rhythm converge too.
        stayed = [0.5 * values for values in weights] if step > _PLAIN_STEPS else []
        chain.step(weights)
        previous, marginal = marginal, np.zeros(len(vocabulary))
        for level in range(1, model.order):
            for block in blocks(trie.size(level)):
                _native.add_bin_sums(
                    trie.words[level][block], weights[level][block], None, marginal
                )
        total = marginal.sum()
        marginal /= total
        tolerance = _LOOSE_TOLERANCE if step * sum(model.sizes) > _WORK else _TOLERANCE
        if np.abs(marginal - previous).sum() < tolerance and step > 1:
            break
        for level in range(model.order):
            weights[level] *= (0.5 if stayed else 1) / total
            if stayed:
                weights[level] += stayed[level]
    drop_pages()
    return np.maximum(marginal, 0)


def word_marginal(model: BackoffModel) -> np.ndarray:
    """p(w) in text drawn from the model, with `</s>` as a word, by power iteration.

    This is not the unigram level, which in a Kneser-Ney model counts contexts and not uses.
    """
    if model not in known_marginals:
        known_marginals[model] = _stationary_marginal(model)
    return known_marginals[model]

"""Scores with a backoff structure, turned into probabilities by dividing by their sums."""

from __future__ import annotations

import numpy as np

from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel, exp10
from kaldi_lmadapt.lm.trie import NgramTrie
from kaldi_lmadapt.parallel import for_each_block


def log_normalizers(
    trie: NgramTrie, score: list[np.ndarray], backoff: list[np.ndarray]
) -> list[np.ndarray]:
    """By level, log10 z(h) = log10 Σ_w 10^score(w|h), in double precision."""
    sums: list[np.ndarray] = []
    lower = np.zeros(0)
    for level in range(trie.order):
        listed = exp10(score[level + 1].astype(np.float64, copy=False))
        if level == 0:
            listed[trie.vocabulary.start] = 0
        total = trie.sum_children(level, listed)
        if level:
            covered = trie.sum_children(level, lower[trie.suffix[level + 1]])
            rest = np.maximum(sums[-1][trie.suffix[level]] - covered, 0)
            total += exp10(backoff[level].astype(np.float64, copy=False)) * rest
        sums.append(total)
        lower = listed
    return [np.log10(np.maximum(total, 1e-300)) for total in sums]


def divided(
    trie: NgramTrie,
    score: list[np.ndarray],
    backoff: list[np.ndarray],
    log_z: list[np.ndarray],
    log_factors: np.ndarray | None = None,
) -> BackoffModel:
    """The model p(w|h) = factor(w) 10^score(w|h) / z(h), which lists the same n-grams.

    Args:
        trie: the n-grams.
        score, backoff: by level, base-10 logarithms, laid out as in `BackoffModel`.
        log_z: by level, log10 z(h) of each history.
        log_factors: (words,) log10 factor(w), if there are any.
    """
    root = np.zeros(1, np.float32)
    logprob = [root, *(np.empty(len(values), np.float32) for values in score[1:])]
    for level in range(1, trie.order + 1):

        def fill(block: slice, level: int = level) -> None:
            loss = trie.of_parents(level, log_z[level - 1], block)
            if log_factors is not None:
                loss -= log_factors.take(trie.words[level][block])
            np.subtract(score[level][block], loss, out=logprob[level][block])

        for_each_block(fill, trie.size(level))
    logprob[1][score[1] <= LOG_ZERO] = LOG_ZERO
    weights = [root]
    for level in range(1, trie.order):
        change = log_z[level - 1].take(trie.suffix[level]) - log_z[level]
        weights.append((backoff[level] + change).astype(np.float32, copy=False))
    return BackoffModel(trie, logprob, weights)


def from_scores(
    trie: NgramTrie, score: list[np.ndarray], backoff: list[np.ndarray]
) -> BackoffModel:
    """The model p(w|h) = 10^score(w|h) / z(h), for scores of any size."""
    model = divided(trie, score, backoff, log_normalizers(trie, score, backoff))
    for values in model.logprob:
        values.clip(LOG_ZERO, 0, out=values)
    for values in model.backoff:
        values.clip(LOG_ZERO, None, out=values)
    model.logprob[1][trie.vocabulary.start] = LOG_ZERO
    return model

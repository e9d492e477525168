"""Scores with a backoff structure, turned into probabilities by dividing by their sums."""

from __future__ import annotations

import numpy as np

from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel, exp10
from kaldi_lmadapt.lm.trie import NgramTrie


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


def from_scores(
    trie: NgramTrie, score: list[np.ndarray], backoff: list[np.ndarray]
) -> BackoffModel:
    """The model p(w|h) = 10^score(w|h) / z(h), which lists the same n-grams."""
    log_z = log_normalizers(trie, score, backoff)
    logprob, weights = [np.zeros(1, np.float32)], [np.zeros(1, np.float32)]
    for level in range(1, trie.order + 1):
        values = score[level] - log_z[level - 1][trie.parents(level)]
        logprob.append(np.maximum(values, LOG_ZERO).astype(np.float32))
        if level < trie.order:
            values = backoff[level] + log_z[level - 1][trie.suffix[level]] - log_z[level]
            weights.append(np.maximum(values, LOG_ZERO).astype(np.float32))
    logprob[1][trie.vocabulary.start] = LOG_ZERO
    return BackoffModel(trie, logprob, weights)

"""Scores with a backoff structure, turned into probabilities by dividing by their sums."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel, exp10
from kaldi_lmadapt.lm.scratch import elementwise, from_blocks
from kaldi_lmadapt.lm.trie import NgramTrie, row_blocks, run_sums


def log_normalizers(
    trie: NgramTrie, score: list[np.ndarray], backoff: list[np.ndarray]
) -> list[np.ndarray]:
    """By level, log10 z(h) = log10 Σ_w 10^score(w|h), in double precision."""
    unigrams = exp10(score[1].astype(np.float64))
    unigrams[trie.vocabulary.start] = 0
    sums = [np.full(1, unigrams.sum())]
    for level in range(1, trie.order):

        def of_rows(rows: slice, level: int = level) -> np.ndarray:
            offsets, block = trie.families(level, rows)
            suffixes = trie.suffix[level + 1][block]
            lower = (
                exp10(score[level].take(suffixes).astype(float))
                if level > 1
                else unigrams[suffixes]
            )
            rest = sums[level - 1].take(trie.suffix[level][rows]) - run_sums(offsets, lower)
            listed = run_sums(offsets, exp10(score[level + 1][block].astype(float)))
            return listed + exp10(backoff[level][rows].astype(float)) * np.maximum(rest, 0)

        runs = row_blocks(trie.first_child[level])
        sums.append(from_blocks(of_rows, trie.size(level), np.float64, runs))
    return [elementwise(lambda z: np.log10(np.maximum(z, 1e-300)), z, dtype=float) for z in sums]


def divided(
    trie: NgramTrie,
    score: list[np.ndarray],
    backoff: list[np.ndarray],
    log_z: list[np.ndarray],
    log_factors: np.ndarray | None = None,
    bounded: bool = False,
) -> BackoffModel:
    """The model p(w|h) = factor(w) 10^score(w|h) / z(h), which lists the same n-grams.

    Args:
        trie: the n-grams.
        score, backoff: by level, base-10 logarithms, laid out as in `BackoffModel`.
        log_z: by level, log10 z(h) of each history.
        log_factors: (words,) log10 factor(w), if there are any.
        bounded: keep every logarithm from `LOG_ZERO` up, and those of probabilities up to 0.
    """
    root = np.zeros(1, np.float32)

    def logprobs(level: int, block: slice) -> np.ndarray:
        loss = trie.of_parents(level, log_z[level - 1], block)
        if log_factors is not None:
            loss -= log_factors.take(trie.words[level][block])
        values = score[level][block] - loss
        return values.clip(LOG_ZERO, 0) if bounded else values

    def weights(level: int, block: slice) -> np.ndarray:
        change = log_z[level - 1].take(trie.suffix[level][block]) - log_z[level][block]
        values = backoff[level][block] + change
        return values.clip(LOG_ZERO, None) if bounded else values

    def levels(make: Callable[[int, slice], np.ndarray], first: int, last: int) -> list[np.ndarray]:
        return [from_blocks(partial(make, n), trie.size(n)) for n in range(first, last + 1)]

    unigrams = logprobs(1, slice(None)).astype(np.float32)
    unigrams[score[1] <= LOG_ZERO] = LOG_ZERO
    logprob = [root, unigrams, *levels(logprobs, 2, trie.order)]
    return BackoffModel(trie, logprob, [root, *levels(weights, 1, trie.order - 1)])


def from_scores(
    trie: NgramTrie, score: list[np.ndarray], backoff: list[np.ndarray]
) -> BackoffModel:
    """The model p(w|h) = 10^score(w|h) / z(h), for scores of any size."""
    model = divided(trie, score, backoff, log_normalizers(trie, score, backoff), bounded=True)
    model.logprob[1][trie.vocabulary.start] = LOG_ZERO
    return model

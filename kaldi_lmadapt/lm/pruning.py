"""Pruning by relative entropy (Stolcke 1998)."""

from __future__ import annotations

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.model import LN10, BackoffModel, exp10, normalized
from kaldi_lmadapt.lm.scratch import drop_pages, from_blocks
from kaldi_lmadapt.lm.trie import row_blocks, run_sums
from kaldi_lmadapt.parallel import blocks

_TINY = 1e-12


def _entropy_rises(model: BackoffModel, level: int, history_probability: np.ndarray) -> np.ndarray:
    """The relative entropy, in nats, that dropping each n-gram of a level alone would cost."""
    trie = model.trie

    def of_rows(rows: slice) -> np.ndarray:
        offsets, block = trie.families(level - 1, rows)
        sizes = np.diff(offsets)
        listed = model.logprob[level][block].astype(np.float64)
        below = model.logprob[level - 1].take(trie.suffix[level][block])
        lower = exp10(below.astype(np.float64))
        left = np.maximum(1 - run_sums(offsets, exp10(listed)), _TINY).repeat(sizes)
        room = np.maximum(1 - run_sums(offsets, lower), _TINY).repeat(sizes)
        log_p = LN10 * listed
        p = np.exp(log_p)
        new_backoff = np.log((left + p) / (room + lower))
        of_ngram = p * (log_p - new_backoff - LN10 * below)
        others = left * (np.log(left / room) - new_backoff)
        return history_probability[rows].repeat(sizes) * (of_ngram + others)

    return from_blocks(of_rows, trie.size(level), runs=row_blocks(trie.first_child[level - 1]))


def _importance(model: BackoffModel) -> list[np.ndarray]:
    """By level, the largest rise among an n-gram and those that need it as context or suffix."""
    trie, vocabulary = model.trie, model.vocabulary
    history = word_marginal(model).copy()
    history[vocabulary.start] = history[vocabulary.end]
    rises = [np.full(trie.size(level), np.inf, np.float32) for level in (0, 1)]
    for level in range(2, model.order + 1):
        rises.append(_entropy_rises(model, level, history))
        if level < model.order:
            history = trie.of_parents(level, history) * exp10(model.logprob[level])
    for level in range(model.order, 2, -1):
        rises[level - 1] = np.array(rises[level - 1])  # it may be on disk, and so read-only
        for block in blocks(trie.size(level)):
            np.maximum.at(rises[level - 1], trie.parents(level, block), rises[level][block])
            np.maximum.at(rises[level - 1], trie.suffix[level][block], rises[level][block])
    drop_pages()
    return rises


def _kept(model: BackoffModel, least_rise: float, surplus: int) -> list[np.ndarray]:
    """By level, masks of the n-grams that are worth `least_rise`, less the `surplus` worst."""
    importance = _importance(model)
    kept = [rises >= least_rise for rises in importance]
    if surplus > 0:
        values = np.concatenate(importance[2:])
        values.partition(surplus - 1)
        for mask, rises in zip(kept, importance, strict=True):
            mask &= rises > values[surplus - 1]
    return kept


def prune(
    model: BackoffModel, *, threshold: float | None = None, size: int | None = None
) -> BackoffModel:
    """Drop the n-grams that matter least, by a `threshold`, down to a total `size`, or both.

    Reference: Stolcke (1998), "Entropy-based pruning of backoff language models".

    Args:
        model: the model to prune.
        threshold: an n-gram goes if that alone raises perplexity by less than this fraction.
        size: the most n-grams to keep, unigrams included.

    Returns:
        A normalised model. Unigrams stay, as do the contexts and suffixes of what stays.
    """
    if threshold is None and size is None:
        raise LmAdaptError("pruning needs a threshold, such as 1e-7, or a size. Give one.")
    if threshold is not None and not threshold >= 0:
        raise LmAdaptError(f"the pruning threshold is {threshold}. Give one of 0 or more.")
    if size is not None and size < model.sizes[0]:
        raise LmAdaptError(
            f"a size of {size} has no room for the {model.sizes[0]} unigrams, which always stay. "
            "Give a larger size, or train with a smaller vocabulary."
        )
    surplus = 0 if size is None else sum(model.sizes) - size
    if model.order == 1 or (not threshold and surplus <= 0):
        return model
    kept = _kept(model, np.log1p(threshold) if threshold else -np.inf, surplus)
    logprob = [values[mask] for values, mask in zip(model.logprob, kept, strict=True)]
    return normalized(model.trie.subset(kept), logprob)

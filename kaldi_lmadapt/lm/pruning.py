"""Pruning by relative entropy (Stolcke 1998)."""

from __future__ import annotations

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.model import LN10, BackoffModel, exp10, normalized
from kaldi_lmadapt.parallel import for_each_block

_TINY = 1e-12


def _entropy_rises(model: BackoffModel, level: int, history_probability: np.ndarray) -> np.ndarray:
    """The relative entropy, in nats, that dropping each n-gram of a level alone would cost."""
    trie = model.trie
    lower = exp10(model.logprob[level - 1].astype(np.float64))
    left = 1 - trie.sum_children(level - 1, exp10(model.logprob[level].astype(np.float64)))
    room = 1 - trie.sum_children(level - 1, lower[trie.suffix[level]])
    left, room = np.maximum(left, _TINY), np.maximum(room, _TINY)
    rises = np.empty(trie.size(level), np.float32)

    def fill(block: slice) -> None:
        h, suffix = trie.parents(level, block), trie.suffix[level][block]
        log_p = LN10 * model.logprob[level][block].astype(np.float64)
        p = np.exp(log_p)
        new_backoff = np.log((left[h] + p) / (room[h] + lower[suffix]))
        of_ngram = p * (log_p - new_backoff - LN10 * model.logprob[level - 1][suffix])
        others = left[h] * (np.log(left[h] / room[h]) - new_backoff)
        rises[block] = history_probability[h] * (of_ngram + others)

    for_each_block(fill, len(rises))
    return rises


def _importance(model: BackoffModel) -> list[np.ndarray]:
    """By level, the largest rise among an n-gram and those that need it as context or suffix."""
    trie, vocabulary = model.trie, model.vocabulary
    history = word_marginal(model).copy()
    history[vocabulary.start] = history[vocabulary.end]
    rises = [np.full(trie.size(level), np.inf, np.float32) for level in (0, 1)]
    for level in range(2, model.order + 1):
        rises.append(_entropy_rises(model, level, history))
        if level < model.order:
            history = history[trie.parents(level)] * exp10(model.logprob[level])
    for level in range(model.order, 2, -1):
        np.maximum.at(rises[level - 1], trie.parents(level), rises[level])
        np.maximum.at(rises[level - 1], trie.suffix[level], rises[level])
    return rises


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
    importance = _importance(model)
    cut = np.log1p(threshold) if threshold else -np.inf
    kept = [values >= cut for values in importance]
    if surplus > 0:
        values = np.concatenate(importance[2:])
        values.partition(surplus - 1)
        kept = [
            mask & (rises > values[surplus - 1])
            for mask, rises in zip(kept, importance, strict=True)
        ]
    logprob = [values[mask] for values, mask in zip(model.logprob, kept, strict=True)]
    return normalized(model.trie.subset(kept), logprob)

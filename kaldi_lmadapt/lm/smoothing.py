"""Estimating a model from counts: modified Kneser-Ney, Witten-Bell and absolute discounting.

All three interpolate, p(w|h) = kept(h,w) / total(h) + freed(h) p(w|ĥ), down to the uniform
distribution. A fractional count c is read as ⌊c⌋ or ⌈c⌉ by chance, so whole counts give the
textbook estimates.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.counts import NgramCounts, count_ngrams, training_vocabulary
from kaldi_lmadapt.lm.model import BackoffModel, log10
from kaldi_lmadapt.lm.trie import row_blocks, run_sums
from kaldi_lmadapt.parallel import blocks, ordered_map

SMOOTHINGS = ("kn", "wb", "absolute")
_FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)


def counts_of_counts(counts: np.ndarray) -> np.ndarray:
    """The number of n-grams seen 1, 2, 3 and 4 times."""
    numbers = np.zeros(4)
    for block in blocks(len(counts)):
        small = counts[block][counts[block] < 5]
        whole = small.astype(np.int8)
        upper = np.bincount(whole, small - whole, 5)
        numbers += (np.bincount(whole, minlength=5) - upper)[1:] + upper[:-1]
    return numbers


def absolute_discount(counts: np.ndarray) -> float:
    """b = n1 / (n1 + 2 n2), or 0.5 where the counts are too few for that."""
    n1, n2, _, _ = counts_of_counts(counts)
    return float(n1 / (n1 + 2 * n2)) if n1 > 0 and n2 > 0 else _FALLBACK_DISCOUNTS[0]


def _kneser_ney_discounts(counts: np.ndarray) -> Sequence[float]:
    """Chen and Goodman's D1, D2 and D3+."""
    n = counts_of_counts(counts)
    if not (n[:3] > 0).all():
        return _FALLBACK_DISCOUNTS
    k = np.arange(1, 4)
    discounts = k - (k + 1) * n[0] / (n[0] + 2 * n[1]) * n[1:] / n[:-1]
    return discounts.tolist() if (discounts > 0).all() else _FALLBACK_DISCOUNTS


def _continuation_counts(table: NgramCounts, level: int) -> np.ndarray:
    """The number of words seen before each n-gram, if there are any, below the top order."""
    trie = table.trie
    before = np.zeros(trie.size(level))
    for block in blocks(trie.size(level + 1)):
        seen = np.minimum(table.counts[level + 1][block], 1.0)
        np.add.at(before, trie.suffix[level + 1][block], seen)
    np.copyto(before, table.counts[level], where=before == 0)
    return before


def _discounts(counts: np.ndarray, smoothing: str) -> Sequence[float]:
    """What a count of 1, of 2 and so on gives up. The last serves all higher counts."""
    if smoothing == "kn":
        return _kneser_ney_discounts(counts)
    return [0 if smoothing == "wb" else absolute_discount(counts)]


def _smooth_level(
    table: NgramCounts, level: int, smoothing: str, listed: np.ndarray, lower: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A level's probabilities, unless it is the top; their logarithms; and its contexts' backoffs.

    `lower` has the probabilities of the level below.
    """
    trie, is_top = table.trie, level == table.trie.order
    continued = smoothing == "kn" and not is_top
    all_counts = _continuation_counts(table, level) if continued else table.counts[level]
    discounts = [0, *_discounts(all_counts, smoothing)]
    probabilities = np.empty(0 if is_top else trie.size(level))
    logprob, backoff = (np.empty(trie.size(n), np.float32) for n in (level, level - 1))

    def fill(rows: slice) -> None:
        offsets = trie.first_child[level - 1][rows.start : rows.stop + 1]
        block, offsets, sizes = (
            slice(offsets[0], offsets[-1]),
            offsets - offsets[0],
            np.diff(offsets),
        )
        counts = all_counts[block]
        total = run_sums(offsets, counts + np.minimum(counts, 1) if smoothing == "wb" else counts)
        total[total == 0] = 1
        kept = (counts - np.interp(counts, range(len(discounts)), discounts)) * listed[block]
        freed = np.maximum(1 - run_sums(offsets, kept) / total, 0)
        kept /= np.repeat(total, sizes)
        kept += np.repeat(freed, sizes) * lower.take(trie.suffix[level][block])
        if level == 1:
            kept[trie.vocabulary.start] = 0
        if not is_top:
            probabilities[block] = kept
        logprob[block], backoff[rows] = log10(kept), log10(freed)

    list(ordered_map(fill, row_blocks(trie.first_child[level - 1])))
    return probabilities, logprob, backoff


def estimate(
    table: NgramCounts, smoothing: str = "kn", min_counts: Sequence[float] = ()
) -> BackoffModel:
    """Smooth counts into a model.

    `min_counts` has the least count for each order from 1; its last value serves the higher
    orders. The mass of an n-gram that is cut goes to the backoff weight.
    """
    if smoothing not in SMOOTHINGS:
        raise LmAdaptError(f"unknown smoothing {smoothing}. Choose from {', '.join(SMOOTHINGS)}.")
    trie = table.trie
    if not table.counts[1].sum() > 0:
        raise LmAdaptError("all counts are zero, so there is nothing to train on. Check the input.")
    least = [0, *min_counts, *[min_counts[-1] if min_counts else 0] * trie.order]
    wanted = [counts >= least[level] for level, counts in enumerate(table.counts)]
    listed = trie.closure(wanted) if min_counts else wanted

    logprob, backoff = [np.zeros(1, np.float32)], []
    probabilities = np.full(1, 1 / (len(trie.vocabulary) - 1))
    for level in range(1, trie.order + 1):
        kept = wanted[1] if level == 1 else listed[level]
        probabilities, logs, weights = _smooth_level(table, level, smoothing, kept, probabilities)
        logprob.append(logs[listed[level]] if min_counts else logs)
        backoff.append(weights[listed[level - 1]] if min_counts else weights)
    backoff[0][:] = 0
    return BackoffModel(trie.subset(listed) if min_counts else trie, logprob, backoff)


def train(
    text: Corpus,
    order: int = 3,
    *,
    smoothing: str = "kn",
    vocabulary: Iterable[str] | None = None,
    min_counts: Sequence[float] = (),
) -> BackoffModel:
    """Train an interpolated backoff model on a text.

    Reference: Chen and Goodman (1998), "An empirical study of smoothing techniques for language
    modeling".

    Args:
        text: the sentences.
        order: the length of the longest n-grams.
        smoothing: "kn" for modified Kneser-Ney, "wb" for Witten-Bell, or "absolute".
        vocabulary: if given, the model has exactly these words, and all others count as `<unk>`.
        min_counts: the least count for each order from 1; the last serves the higher orders.

    Returns:
        The model, which gives every word of its vocabulary some probability.
    """
    fixed = None if vocabulary is None else training_vocabulary(vocabulary)
    return estimate(count_ngrams(text, order, fixed), smoothing, min_counts)

"""Varigrams: a trigram model, extended by the longer histories that pay.

Martin, Liermann and Ney, "Adaptive topic-dependent language modelling using word-based varigrams",
1997, section 2.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log, progress
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.counts import NgramCounts, check_order, count_ngrams, training_vocabulary
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.smoothing import absolute_discount, estimate
from kaldi_lmadapt.lm.trie import SortedPairs
from kaldi_lmadapt.lm.vocabulary import Vocabulary

CRITERIA = ("leave-one-out", "likelihood")
BASE_ORDER = 3
WORDS_PER_HISTORY = 300
_LEAST_GAIN = 1e-9  # above rounding error


@dataclass(frozen=True, eq=False)
class Extension:
    """Histories of one length that gain, and the n-grams that they would add.

    A history's `priority` is the least ΔF on the way to it, since the shorter ones come first.
    N-gram i has the history `histories[i]`, and a use that ends at `ends[i]` of the text.
    """

    priority: np.ndarray
    histories: np.ndarray
    ends: np.ndarray
    counts: np.ndarray


def _distinct_pairs(
    parents: np.ndarray, words: np.ndarray, parent_count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rank of each pair among the distinct ones; and of those, a position and the count."""
    pairs = SortedPairs.of(parents, words, parent_count)
    starts = pairs.run_starts()
    ranks, firsts = np.empty(len(starts), np.int32), np.flatnonzero(starts)
    ranks[pairs.positions] = np.cumsum(starts, dtype=np.int32) - 1
    return ranks, pairs.positions[firsts], np.diff(firsts, append=len(starts))


def _left_out(counts: np.ndarray, histories: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """q(w|h) by interpolated absolute discounting, with one use of (h,w) taken from the counts."""
    discount = absolute_discount(counts)
    others = np.bincount(histories, counts)[histories] - 1
    kinds = np.bincount(histories)[histories] - (counts == 1)
    mass = (counts - 1 - discount).clip(0) + kinds * discount * lower
    return np.where(others > 0, mass / others.clip(1), lower)


def find_extensions(
    stream: np.ndarray, vocabulary: Vocabulary, order: int, criterion: str, min_count: int
) -> Iterator[Extension]:
    """Grow histories leftward over a marked text. Yields those of 3 words, of 4, and so on."""
    # For each word of the text whose history may still grow: its place, history and q(w|h).
    ends = np.flatnonzero(stream != vocabulary.start).astype(np.int32)
    history, q = np.zeros(len(ends), np.int32), np.full(len(ends), 1 / (len(vocabulary) - 1))
    priority = np.full(1, np.inf)
    for length in progress(range(order), "history lengths", order):
        if length:
            longer, examples, uses = _distinct_pairs(history, stream[ends - length], len(priority))
            priority, history = priority[history[examples]], longer
            if length >= BASE_ORDER:
                common = (uses >= min_count)[history]
                ends, history, q = ends[common], history[common], q[common]
        if not len(ends):
            return
        ngram, examples, counts = _distinct_pairs(history, stream[ends], len(priority))
        histories, lower = history[examples], q[examples]
        if criterion == "likelihood":
            q_longer = counts / np.bincount(histories, counts)[histories]
        else:
            q_longer = _left_out(counts, histories, lower)
        if length >= BASE_ORDER:
            gains = np.bincount(histories, counts * np.log(q_longer / lower), len(priority))
            priority = np.minimum(priority, gains)
            useful = priority > _LEAST_GAIN
            added = useful[histories]
            ranks = (np.cumsum(useful) - 1)[histories[added]]
            yield Extension(priority[useful], ranks, ends[examples[added]], counts[added])
        growing = (priority > _LEAST_GAIN)[history] & (stream[ends - length] != vocabulary.start)
        ends, history, q = ends[growing], history[growing], q_longer[ngram[growing]]


def extended_counts(
    table: NgramCounts, stream: np.ndarray, extensions: list[Extension], max_histories: int
) -> NgramCounts:
    """Trigram counts, with the n-grams of the histories of highest priority."""
    priority = np.concatenate([np.zeros(0), *(extension.priority for extension in extensions)])
    accepted = np.zeros(len(priority), bool)
    # Among equals the shorter history comes first, so none is accepted without its parent.
    accepted[np.argsort(-priority, kind="stable")[:max_histories]] = True
    log.info("accepted %d of the %d histories that gain", accepted.sum(), len(accepted))
    trie, counts = table.trie, list(table.counts)
    for level, extension in enumerate(extensions, BASE_ORDER + 1):
        added, accepted = accepted[extension.histories], accepted[len(extension.priority) :]
        if not added.any():
            break
        rows = stream[extension.ends[added, None] + np.arange(1 - level, 1)]
        trie, old = trie.with_order(level).with_ngrams(rows)
        for lower in range(BASE_ORDER + 1, level):
            known, counts[lower] = counts[lower], np.zeros(trie.size(lower))
            counts[lower][old[lower]] = known
        counts.append(np.bincount(trie.find(rows), extension.counts[added], trie.size(level)))
    return NgramCounts(trie, counts)


def estimate_by_singletons(table: NgramCounts) -> BackoffModel:
    """Interpolated absolute discounting, in which shorter histories predict what is new.

    The count of (h,w) is N(h,w) less every N(v,h,w) > 1 of the model. Where all (v,h) are in the
    model, that is the number of singletons (v,h,w): singleton backing-off.
    """
    trie, counts = table.trie, list(table.counts)
    for level in range(1, trie.order):
        longer = table.counts[level + 1]
        repeats = np.bincount(trie.suffix[level + 1], longer * (longer > 1), trie.size(level))
        counts[level] = counts[level] - repeats
    # A tiny text may have no singletons at all.
    counts[1] = counts[1] if counts[1].any() else table.counts[1]
    return estimate(NgramCounts(trie, counts), "absolute")


def train_varigram(
    text: Corpus,
    order: int = 6,
    *,
    criterion: str = "leave-one-out",
    max_histories: int | None = None,
    min_count: int = 2,
    vocabulary: Iterable[str] | None = None,
) -> BackoffModel:
    """Train a trigram model and add the longer histories that gain most.

    A history h of the model grows to (v,h) in the order of
    ΔF = Σ_w N(v,h,w) log(q(w|v,h) / q(w|h)), while ΔF > 0.
    Reference: Martin, Liermann and Ney (1997), section 2.

    Args:
        text: the training text.
        order: the length of the longest n-grams.
        criterion: q is estimated by "leave-one-out" or by maximum "likelihood".
        max_histories: how many to add. By default, one for each 300 words of text.
        min_count: how often a history must be seen.
        vocabulary: the model's words, in place of the text's.

    Returns:
        An ordinary backoff model.
    """
    check_order(order)
    if criterion not in CRITERIA:
        raise LmAdaptError(f"unknown criterion {criterion}. Choose from {', '.join(CRITERIA)}.")
    words = training_vocabulary(text.vocabulary if vocabulary is None else vocabulary)
    stream = text.marked(words)
    extensions = list(find_extensions(stream, words, order, criterion, min_count))
    if max_histories is None:
        max_histories = len(text.tokens) // WORDS_PER_HISTORY
    table = count_ngrams(text, min(order, BASE_ORDER), words)
    return estimate_by_singletons(extended_counts(table, stream, extensions, max_histories))

"""Giving words and phrases probability zero, so that no decoder can output them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_lmadapt.adapt.support.normalizers import from_scores
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel

MOST_ADDED_NGRAMS = 5_000_000
_FAR_BELOW_ZERO = 10 * LOG_ZERO  # still at most LOG_ZERO once its history is normalised


def _closable_beginnings(phrases: Sequence[tuple[str, ...]], words: int) -> set[tuple[str, ...]]:
    """The beginnings of as many of the phrases as there is room to list every word after."""
    closed: set[tuple[str, ...]] = set()
    left_open = []
    room = MOST_ADDED_NGRAMS
    for phrase in phrases:
        beginnings = {phrase[:length] for length in range(1, len(phrase))} - closed
        added = words * sum(map(len, beginnings))  # each n-gram brings its suffixes
        if added <= room:
            closed |= beginnings
            room -= added
        else:
            left_open.append(" ".join(phrase))
    if left_open:
        log.warning(
            "a graph's search may still output %d banned phrases through its backoff arcs (%s), "
            "though exact rescoring will not. Ban fewer phrases, or single words.",
            len(left_open),
            examples(left_open),
        )
    return closed


def without_phrases(model: BackoffModel, phrases: Sequence[tuple[str, ...]]) -> BackoffModel:
    """A normalised model in which no sentence has any of these phrases of the model's words.

    A graph may take a backoff arc even where the word is listed, and so get round a banned n-gram.
    Each beginning of a phrase therefore lists every word, and has no backoff.
    """
    vocabulary = model.vocabulary
    possible = np.flatnonzero(model.logprob[1] > LOG_ZERO)
    possible = possible[possible != vocabulary.start].astype(np.int32)
    closed = _closable_beginnings(phrases, len(possible))
    longest = max(map(len, phrases))
    model = model.with_order(max(model.order, longest))

    def rows(among: Sequence[tuple[str, ...]] | set[tuple[str, ...]], length: int) -> np.ndarray:
        words = (word for phrase in among if len(phrase) == length for word in phrase)
        return vocabulary.ids(words).reshape(-1, length)

    for length in range(2, longest + 1):
        histories = rows(closed, length - 1)
        every_next = np.column_stack(
            [histories.repeat(len(possible), axis=0), np.tile(possible, len(histories))]
        )
        model = model.with_ngrams(np.concatenate([every_next, rows(phrases, length)]))

    trie = model.trie
    scores = [model.logprob[0]]
    is_banned = np.zeros(1, bool)
    for level in range(1, model.order + 1):
        is_banned = is_banned[trie.suffix[level]]
        is_banned[trie.find(rows(phrases, level))] = True
        scores.append(np.where(is_banned, _FAR_BELOW_ZERO, model.logprob[level]))
    if (scores[1][possible] > LOG_ZERO).sum() < 2:
        raise LmAdaptError("the list bans every word of the model. Give some a weight above 0.")
    model = from_scores(trie, scores, model.backoff)
    for level in range(1, longest):
        model.backoff[level] = model.backoff[level].copy()  # it may be on disk
        model.backoff[level][trie.find(rows(closed, level))] = LOG_ZERO
    return model

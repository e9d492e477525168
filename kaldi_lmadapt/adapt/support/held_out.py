"""Choosing a method's settings on text that it did not adapt to."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from kaldi_lmadapt.kaldi.log import progress
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.counts import NgramCounts
from kaldi_lmadapt.lm.matching import match_text
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.trie import NgramTrie

FOLDS = 6
_MAX_ROWS = 30_000  # enough to fix a few dozen weights


@dataclass(frozen=True, eq=False)
class Split:
    """Text to adapt to, and rows of word ids from other text to score the result on."""

    text: Corpus
    ngrams: np.ndarray


def splits(model: BackoffModel, text: Corpus, dev: Corpus | None = None) -> Iterator[Split]:
    """The text against `dev`, or else six folds of it. One sentence alone gives no split.

    A fold is a run of sentences, since scattered ones would share their rare words with the rest
    and flatter the text. Words that neither the model nor the adapted part can say are not scored.
    """
    vocabulary = model.vocabulary
    if dev is not None:
        pairs = [(text, match_text(dev, model))]
    else:
        count = min(FOLDS, len(text)) if len(text) > 1 else 0
        fold = np.arange(len(text)) * count // len(text)
        pairs = [
            (text.select(np.flatnonzero(fold != i)), text.select(np.flatnonzero(fold == i)))
            for i in range(count)
        ]
    for adapted, held in progress(pairs, "held-out parts", len(pairs)):
        has_probability = np.append(model.logprob[1] > LOG_ZERO, False)
        has_probability[adapted.marked(vocabulary)] = True
        has_probability[[-1, vocabulary.unknown]] = False
        rows = held.ngrams(vocabulary, model.order)
        rows = rows[has_probability[rows[:, -1]]]
        if len(rows):
            yield Split(adapted, rows[:: 1 + len(rows) * len(pairs) // _MAX_ROWS])


def tuned(grid: Sequence[float], start: int, scores: Iterable[Callable[[float], float]]) -> float:
    """The mean place on a grid of each split's highest score, climbing from `grid[start]`."""
    places, place = [], start
    for score in map(cache, scores):
        for step in (1, -1):
            while 0 <= place + step < len(grid) and score(grid[place + step]) > score(grid[place]):
                place += step
        places.append(place)
    return float(np.interp(np.mean(places or [start]), range(len(grid)), grid))


def _near(trie: NgramTrie, ngrams: np.ndarray) -> list[np.ndarray]:
    """Masks of everything that is listed after a history of these rows, or after its suffixes."""
    wanted = [np.ones(trie.size(level), bool) for level in (0, 1)]
    for level in range(2, trie.order + 1):
        visited = np.zeros(trie.size(level - 1) + 1, bool)
        visited[trie.find(ngrams[:, -level:-1])] = True
        wanted.append(np.repeat(visited[:-1], trie.child_counts(level - 1)))
    # The probability of a history itself needs its n-grams, and their siblings to normalise.
    for level in range(trie.order - 1, 1, -1):
        needed = np.zeros(trie.size(level - 1), bool)
        needed[trie.parents(level)[trie.sum_children(level, wanted[level + 1]) > 0]] = True
        wanted[level] |= np.repeat(needed, trie.child_counts(level - 1))
    return trie.closure(wanted)


def _masked(arrays: Sequence[np.ndarray], masks: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [values[mask] for values, mask in zip(arrays, masks, strict=False)]


def model_near(model: BackoffModel, ngrams: np.ndarray) -> BackoffModel:
    """A small part of a model that is whole in the histories of these rows, for quick trials."""
    kept = _near(model.trie, ngrams)
    arrays = _masked(model.logprob, kept), _masked(model.backoff, kept)
    return BackoffModel(model.trie.subset(kept), *arrays)


def counts_near(table: NgramCounts, ngrams: np.ndarray) -> NgramCounts:
    """Like `model_near`, for counts."""
    kept = _near(table.trie, ngrams)
    return NgramCounts(table.trie.subset(kept), _masked(table.counts, kept))

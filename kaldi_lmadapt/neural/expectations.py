"""What a neural LM expected at each place of some speech, as fractional counts of its tokens."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt.neural.token_words import TokenKinds
from kaldi_lmadapt.neural.tree import TokenTree

LEAST_COUNT = 1e-4  # a smaller count adds to the totals, and makes no n-gram
_LEAST_PROBABILITY = 2e-5
_LEAST_CONTINUATION = 0.03
_MOST_COUNTS = 2_000_000  # so that memory does not grow with the speech


class Place(NamedTuple):
    """A history of a lattice: its node, its last two labels with 0 for none, and its posterior."""

    node: int
    labels: Sequence[int]
    weight: float


@dataclass(frozen=True, eq=False)
class Expectations:
    """A count is a place's weight times the probability of a token there.

    Attributes:
        histories, weights: (places, 2) and (places,), as in `Place`.
        places, tokens, counts: (counts,) the larger counts, and what each is of.
        totals: (tokens,) the sum of all the counts of tokens that may follow a word.
    """

    histories: np.ndarray
    weights: np.ndarray
    places: np.ndarray
    tokens: np.ndarray
    counts: np.ndarray
    totals: np.ndarray

    @classmethod
    def none(cls, token_count: int) -> Expectations:
        ids = np.zeros(0, np.int32)
        values = np.zeros(0, np.float32)
        return cls(ids.reshape(0, 2), values, ids, ids, values, np.zeros(token_count))

    def __add__(self, other: Expectations) -> Expectations:
        """Those of both, without the smallest counts if there are too many."""
        counts = np.append(self.counts, other.counts)
        kept: slice | np.ndarray = slice(None)
        if len(counts) > _MOST_COUNTS:
            kept = counts > np.partition(counts, -_MOST_COUNTS)[-_MOST_COUNTS]
        return Expectations(
            histories=np.vstack([self.histories, other.histories]),
            weights=np.append(self.weights, other.weights),
            places=np.append(self.places, other.places + len(self.weights))[kept],
            tokens=np.append(self.tokens, other.tokens)[kept],
            counts=counts[kept],
            totals=self.totals + other.totals,
        )

    def write(self, path: Path) -> None:
        np.savez_compressed(path, *(getattr(self, each.name) for each in fields(self)))

    @classmethod
    def read(cls, path: Path) -> Expectations:
        with np.load(path) as stored:
            return cls(*stored.values())


class Listener:
    """Notes the predictions that a search asks for, and sums them up as `expectations`.

    Args:
        rivals: whether the histories of all the likely paths count, and not only the best path's.
    """

    def __init__(self, kinds: TokenKinds, rivals: bool) -> None:
        self.rivals = rivals
        self._may_follow = kinds.may_follow.astype(np.float32)
        self._continuing = np.flatnonzero(kinds.continues)
        self._heard: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.expectations = Expectations.none(len(kinds.texts))

    def hear(self, node: int, logprobs: np.ndarray) -> None:
        """Speech has no commas or digits, so what can follow a word gets all the probability.

        A likely token that would make the last word longer is noted too, for new words.
        """
        own = np.exp(logprobs[: len(self._may_follow)])
        probabilities = own * self._may_follow
        probabilities /= max(probabilities.sum(), 1e-30)
        continuing = self._continuing[own[self._continuing] > _LEAST_CONTINUATION]
        probabilities[continuing] = own[continuing]
        tokens = np.flatnonzero(probabilities > _LEAST_PROBABILITY)
        self._heard[node] = tokens.astype(np.int32), probabilities[tokens]

    def count(self, tree: TokenTree, places: Iterable[Place]) -> None:
        """Count at these places of a tree, which is then done with."""
        if not (places := list(places)):
            return
        for node, logprobs in tree.predictions({each.node for each in places} - self._heard.keys()):
            self.hear(node, logprobs)
        heard = [self._heard[each.node] for each in places]
        self._heard.clear()
        weights = np.array([each.weight for each in places], np.float32)
        numbers = np.repeat(np.arange(len(places), dtype=np.int32), [len(row) for row, _ in heard])
        tokens, probabilities = map(np.concatenate, zip(*heard, strict=True))
        counts = weights[numbers] * probabilities
        is_kept = counts >= LEAST_COUNT
        self.expectations += Expectations(
            histories=np.array([each.labels for each in places], np.int32),
            weights=weights,
            places=numbers[is_kept],
            tokens=tokens[is_kept],
            counts=counts[is_kept],
            totals=np.bincount(tokens, counts, len(self._may_follow)) * self._may_follow,
        )

"""The words of a lattice's best path, with their times and confidences."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import Progress
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.batch import Lattices
from kaldi_lmadapt.lattice.lattice import FINAL, Lattice
from kaldi_lmadapt.wfst.alphabet import Alphabet

# A CTC model marks a token a little after it begins. Fitted to Kaldi's alignments of dev speech.
_CTC_LEAD = 0.06
_CTC_TAIL = 0.04
# Posteriors are too sure. These flatten them, and were fitted to wav2vec2 on dev speech.
_FLATTENING = 0.3
_CONFIDENCE_BOUNDS = (0.02, 0.98)
_NEARBY_WORDS = 3
NOT_ALIGNED = (
    "Kaldi's lattices need `lattice-align-words phones/word_boundary.int final.mdl` first, and "
    "then --frame-shift, which is 0.01 or for a chain model 0.03"
)


class TimedWord(NamedTuple):
    """A word, its start and end in seconds of its recording, and the chance that it is right."""

    word: str
    start: float
    end: float
    confidence: float


class Span(NamedTuple):
    """Where a lattice's speech lies: in the user's utterance, and in seconds of a recording."""

    utterance: str
    recording: str
    channel: int
    start: float
    end: float


@dataclass(frozen=True)
class Timing:
    """How to read times from some lattices' alignments.

    Attributes:
        frame_shift: the seconds from one frame to the next.
        spans: by lattice key. A lattice without one is a whole recording.
        alphabet: if the alignments are CTC columns plus one. Otherwise the lattices are
            word-aligned: each word's arc has just that word's frames.
    """

    frame_shift: float
    spans: Mapping[str, Span]
    alphabet: Alphabet | None = None

    def span(self, key: str) -> Span:
        return self.spans.get(key) or Span(key, key, 1, 0.0, math.inf)

    def words(
        self, key: str, lattice: Lattice, symbols: SymbolTable, weights: tuple[float, float]
    ) -> list[TimedWord]:
        """The best path at an acoustic scale and a word penalty."""
        if lattice.is_empty:
            return []
        costs = lattice.costs(*weights)
        path = np.asarray(_native.best_path(lattice.arcs, costs))
        has_word = lattice.arcs["word"][path] != 0
        words = symbols.spell(lattice.arcs["word"][path[has_word]].tolist())
        sizes = (lattice.arcs["end_frame"] - lattice.arcs["first_frame"])[path]
        if words and not sizes.any():
            raise LmAdaptError("the lattice has no alignment, so its words have no times.")
        if self.alphabet:
            times = self._ctc_times(lattice.best_alignment(*weights) - 1, words)
        else:
            ends = np.cumsum(sizes)
            times = self.frame_shift * np.column_stack([ends - sizes, ends])[has_word]
        span = self.span(key)
        times = np.minimum(times + span.start, span.end).round(2)
        confidences = _confidences(lattice, costs, path[has_word]).round(3)
        return list(map(TimedWord, words, *times.T.tolist(), confidences.tolist()))

    def _ctc_times(self, columns: np.ndarray, words: Sequence[str]) -> np.ndarray:
        """(words, 2) starts and ends. Neighbours that would overlap meet halfway."""
        assert self.alphabet is not None
        frames = np.reshape(self.alphabet.frames_of(words, columns), (-1, 2))
        times = (frames + np.array([0, 1])) * self.frame_shift + np.array([-_CTC_LEAD, _CTC_TAIL])
        middles = (times[:-1, 1] + times[1:, 0]) / 2
        times[:-1, 1] = np.minimum(times[:-1, 1], middles)
        times[1:, 0] = np.maximum(times[1:, 0], middles)
        return np.maximum(times, 0)


def sums_before(
    arcs: np.ndarray, values: np.ndarray, preference: np.ndarray | None = None
) -> np.ndarray:
    """For each state, the sum of the arcs' values along one path to it.

    That path enters each state by the arc of highest `preference`. The steps back are doubled.
    """
    inner = np.flatnonzero(arcs["target"] != FINAL)
    if preference is not None:
        inner = inner[np.argsort(-preference[inner], kind="stable")]
    inner = inner[np.unique(arcs["target"][inner], return_index=True)[1]]
    earlier, sums = np.zeros((2, arcs["source"][-1] + 1), np.int64)
    earlier[arcs["target"][inner]] = arcs["source"][inner]
    sums[arcs["target"][inner]] = values[inner]
    while earlier.any():
        sums = sums + sums[earlier]
        earlier = earlier[earlier]
    return sums


def _confidences(lattice: Lattice, costs: np.ndarray, best: np.ndarray) -> np.ndarray:
    """For the word arcs `best`, the posterior of that word at about that place in the sentence."""
    arcs = lattice.arcs
    posteriors = _native.arc_posteriors(arcs, _FLATTENING * costs)
    places = sums_before(arcs, arcs["word"] != 0, posteriors)[arcs["source"]]
    labels = arcs["word"][best]
    totals = np.zeros(len(best))
    for label in np.unique(labels):
        uses = np.flatnonzero(labels == label)
        same = np.flatnonzero(arcs["word"] == label)
        distances = np.abs(places[same, None] - places[best[uses]])
        is_near = distances.min(axis=1) <= _NEARBY_WORDS
        np.add.at(totals, uses[distances.argmin(axis=1)], posteriors[same] * is_near)
    return np.interp(totals, (0, 1), _CONFIDENCE_BOUNDS)


def piece_key(utterance: str, start: float, end: float) -> str:
    """The lattice key of some seconds of an utterance."""
    return f"{utterance}-{int(100 * start + 1e-6):07d}-{int(100 * end + 1e-6):07d}"


def with_progress(
    lattices: Lattices, description: str, keys: Sequence[str], timing: Timing | None
) -> Iterator[tuple[str, Lattice]]:
    """Pass on the lattices of some keys, and show how much of their speech has passed."""
    spans = timing.spans if timing else {}
    sizes = {key: spans[key].end - spans[key].start if spans else 1 for key in keys}
    with Progress(description, sum(sizes.values()), in_seconds=bool(spans)) as shown:
        for key, lattice in lattices:
            yield key, lattice
            shown.advance(sizes.get(key, 0))

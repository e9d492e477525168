"""Posteriors made cheap to search: fewer frames, fewer letters, and a beam to suit their noise.

The decoder has a beam but no cap on active states, whose number grows steeply with the entropy of
the posteriors. So the entropy sets the beam, and the number of letters that a frame offers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.times import sums_before
from kaldi_lmadapt.wfst.alphabet import Alphabet

LOG_FLOOR = -25.0
_SURE_BLANK = np.log(0.95)
_ENTROPY_WINDOW = 100  # frames
_CLEAN_ENTROPY = 0.1  # nats a frame, up to which the whole beam is affordable
_BEAM_EXPONENT = 0.6
_LEAST_BEAM_FACTOR = 0.35
_LETTER_BUDGET = 2.5  # a frame offers this many letters, divided by the entropy around it


@dataclass(frozen=True, eq=False)
class SearchFrames:
    """One utterance as the search sees it.

    Attributes:
        scores: (frames, tokens) log-posteriors, with −inf for a pruned letter.
        lengths: (frames,) the number of original frames behind each.
        beam_factor: the share of the beams to use, at most 1.
    """

    scores: np.ndarray
    lengths: np.ndarray
    beam_factor: float

    @classmethod
    def of(cls, posteriors: np.ndarray, alphabet: Alphabet) -> SearchFrames:
        """Prepare (frames, tokens) log-posteriors. A last frame lets the last word end for free."""
        closing = np.full((1, alphabet.size), LOG_FLOOR, np.float32)
        closing[
            0, [alphabet.blank, alphabet.separator if alphabet.needs_separator else alphabet.blank]
        ] = 0
        if not len(posteriors):
            return cls(closing, np.zeros(1, np.int64), 1.0)
        entropy = _local_entropy(posteriors)
        scores, firsts = _merge_blanks(posteriors, alphabet.blank)
        _prune_letters(scores, np.ceil(_LETTER_BUDGET / entropy[firsts]), alphabet)
        # Weighted by itself, so that silence does not hide a noisy stretch.
        typical = float(np.average(entropy, weights=entropy))
        return cls(
            np.concatenate([scores, closing]),
            np.append(np.diff(firsts, append=len(posteriors)), 0),
            float(np.clip((_CLEAN_ENTROPY / typical) ** _BEAM_EXPONENT, _LEAST_BEAM_FACTOR, 1)),
        )

    def realigned(self, lattice: Lattice) -> Lattice:
        """A determinized lattice of these frames, with a token for each original frame."""
        if lattice.is_empty:
            return lattice
        arcs = lattice.arcs.copy()
        sizes = arcs["end_frame"] - arcs["first_frame"]
        steps = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        times = np.repeat(sums_before(arcs, sizes)[arcs["source"]], sizes) + steps
        repeats = np.zeros(len(lattice.frames), np.int64)
        repeats[np.repeat(arcs["first_frame"], sizes) + steps] = self.lengths[times]
        moved = np.append(0, np.cumsum(repeats))
        arcs["first_frame"], arcs["end_frame"] = (
            moved[arcs["first_frame"]],
            moved[arcs["end_frame"]],
        )
        return Lattice(arcs, np.repeat(lattice.frames, repeats))


def _local_entropy(posteriors: np.ndarray) -> np.ndarray:
    """The mean entropy of the window around each frame."""
    entropy = -(np.exp(posteriors) * posteriors).sum(axis=1, dtype=np.float64)
    totals, width = np.append(0, np.cumsum(entropy)), min(_ENTROPY_WINDOW, len(entropy))
    starts = np.clip(np.arange(len(entropy)) - width // 2, 0, len(entropy) - width)
    return np.maximum((totals[starts + width] - totals[starts]) / width, 1e-3)


def _merge_blanks(posteriors: np.ndarray, blank: int) -> tuple[np.ndarray, np.ndarray]:
    """Make each run of sure blanks one frame, where a token costs what it does at its best place.

    Returns:
        The new frames, and the first original frame of each.
    """
    blanks = posteriors[:, blank, None]
    sure = blanks[:, 0] > _SURE_BLANK
    firsts = np.flatnonzero(np.append(True, ~(sure[1:] & sure[:-1])))
    merged = np.maximum.reduceat(posteriors - blanks, firsts) + np.add.reduceat(blanks, firsts)
    return merged, firsts


def _prune_letters(scores: np.ndarray, limits: np.ndarray, alphabet: Alphabet) -> None:
    """Leave each frame its `limits[frame]` likeliest letters."""
    letters = np.fromiter(alphabet.letters.values(), np.int64)
    rows = np.flatnonzero(limits < len(letters))[:, None]
    worst_last = np.argsort(-scores[rows, letters], axis=1, kind="stable")
    is_pruned = np.arange(len(letters)) >= limits[rows]
    scores[
        np.broadcast_to(rows, is_pruned.shape)[is_pruned], letters[worst_last[is_pruned]]
    ] = -np.inf

"""A word lattice as one array of arcs."""

from __future__ import annotations

from contextvars import ContextVar
from dataclasses import dataclass, replace

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.corpus import concatenated_ranges

FINAL = -1
DEFAULT_BEAM = 12.0
_MAX_DETERMINIZE_WORK = 50_000_000
_LEAST_BEAM = 1.0

# What warnings call the lattice that is being worked on.
lattice_name = ContextVar("lattice_name", default="a lattice")


class LatticeTooLarge(LmAdaptError):
    """An operation would grow a lattice past the limit."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """An acyclic lattice whose states are in topological order from the start state, 0.

    `arcs` is sorted by source and has the fields `source`, `target`, `word`, `graph`, `acoustic`,
    `first_frame` and `end_frame`. A final weight is an arc to state -1, and word 0 is no word. An
    arc's transition ids are `frames[first_frame:end_frame]`. `raw` marks Kaldi's non-compact form,
    which may have many paths for a word sequence.
    """

    arcs: np.ndarray
    frames: np.ndarray
    raw: bool = False

    @property
    def is_empty(self) -> bool:
        """Whether there is no complete path."""
        return not len(self.arcs)

    def costs(self, acoustic_scale: float, word_penalty: float = 0.0) -> np.ndarray:
        """The cost of each arc: graph + acoustic_scale × acoustic + word_penalty."""
        costs = self.arcs["acoustic"].astype(np.float64) * acoustic_scale + self.arcs["graph"]
        return costs + word_penalty * (self.arcs["word"] != 0) if word_penalty else costs

    def best_path(self, acoustic_scale: float = 0.1, word_penalty: float = 0.0) -> list[int]:
        """The word labels on the cheapest path."""
        path = _native.best_path(self.arcs, self.costs(acoustic_scale, word_penalty))
        words = self.arcs["word"][path]
        return words[words != 0].tolist()

    def best_alignment(self, acoustic_scale: float, word_penalty: float) -> np.ndarray:
        """The transition ids on the cheapest path."""
        path = self.arcs[_native.best_path(self.arcs, self.costs(acoustic_scale, word_penalty))]
        sizes = path["end_frame"] - path["first_frame"]
        return self.frames[concatenated_ranges(path["first_frame"], sizes)]

    def posteriors(self, acoustic_scale: float = 0.1, word_penalty: float = 0.0) -> np.ndarray:
        """The probability of passing along each arc."""
        return _native.arc_posteriors(self.arcs, self.costs(acoustic_scale, word_penalty))

    def plus_graph_costs(self, costs: np.ndarray) -> Lattice:
        """With a cost added to each arc's graph cost."""
        arcs = self.arcs.view(np.int32).copy().view(self.arcs.dtype)
        arcs["graph"] += costs
        return replace(self, arcs=arcs)

    def determinized(self, acoustic_scale: float = 0.1, beam: float = DEFAULT_BEAM) -> Lattice:
        """The best path of each word sequence within the beam.

        If the result would be too large, the beam narrows, at worst to the best path alone.
        """
        tried = beam
        while (result := self._determinized(acoustic_scale, tried)) is None:
            tried = min(tried, 2 * DEFAULT_BEAM) / 2
            if tried < _LEAST_BEAM:
                name = lattice_name.get()
                log.warning("%s is too dense to determinize; only its best path stays", name)
                return self._only_best_path(acoustic_scale)
        if tried < beam:
            name = lattice_name.get()
            log.warning("%s grew too large to determinize; narrowing its beam to %.2g", name, tried)
        return result

    def _determinized(self, acoustic_scale: float, beam: float) -> Lattice | None:
        limit = _MAX_DETERMINIZE_WORK
        try:
            return Lattice(
                *_native.determinize(self.arcs, self.frames, acoustic_scale, beam, limit)
            )
        except (_native.Fault, MemoryError):
            return None

    def _only_best_path(self, acoustic_scale: float) -> Lattice:
        arcs = self.arcs[_native.best_path(self.arcs, self.costs(acoustic_scale))]
        arcs["source"] = np.arange(len(arcs))
        arcs["target"] = np.append(arcs["source"][1:], FINAL)
        return Lattice(*_native.determinize(arcs, self.frames, acoustic_scale, 1.0, 1 << 62))

    def unpacked(self) -> Lattice:
        """Kaldi's non-compact form: a chain of arcs, one for each frame, in place of each arc."""
        if self.raw or self.is_empty:
            return replace(self, raw=True)
        old = self.arcs
        frame_counts = old["end_frame"] - old["first_frame"]
        sizes = np.maximum(frame_counts + (old["target"] == FINAL), 1)
        arcs = np.repeat(old, sizes)
        step = np.arange(len(arcs)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        later = np.flatnonzero(step)
        state_count = old["source"][-1] + 1
        arcs["source"][later] = arcs["target"][later - 1] = state_count + np.arange(len(later))
        for field in ("word", "graph", "acoustic"):
            arcs[field][later] = 0
        arcs["first_frame"] += step.astype(np.int32)
        arcs["end_frame"] = np.minimum(arcs["first_frame"] + 1, arcs["end_frame"])
        return Lattice(_native.sort_lattice(arcs, state_count + len(later)), self.frames, raw=True)

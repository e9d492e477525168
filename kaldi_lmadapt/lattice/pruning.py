"""Dropping a lattice's unlikely paths."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.rescoring import ExpandedLattice


def within_beam(lattice: Lattice, costs: np.ndarray, beam: float, least_arcs: int) -> np.ndarray:
    """An (arcs,) mask of the paths near the best. The beam widens until `least_arcs` arcs stay."""
    if len(lattice.arcs) <= least_arcs:
        return np.ones(len(lattice.arcs), bool)
    extra = _native.extra_costs(lattice.arcs, costs)
    return extra <= max(beam, np.partition(extra, least_arcs)[least_arcs])


def sublattice(lattice: Lattice, is_kept: np.ndarray) -> Lattice:
    """The complete paths along the arcs that a mask selects. The arcs keep their order."""
    if is_kept.all():
        return lattice
    states = int(lattice.arcs["source"][-1]) + 1
    return replace(lattice, arcs=_native.sort_lattice(lattice.arcs[is_kept], states))


def expanded_sublattice(expanded: ExpandedLattice, is_kept: np.ndarray) -> ExpandedLattice:
    """The same with the n-grams of the arcs, for a mask that selects whole paths."""
    rows, positions = np.flatnonzero(is_kept[expanded.scored]), np.flatnonzero(is_kept)
    scored = np.searchsorted(positions, expanded.scored[rows]).astype(np.int32)
    lattice = sublattice(expanded.lattice, is_kept)
    return ExpandedLattice(lattice, scored, expanded.ngrams[rows], expanded.floor[rows])

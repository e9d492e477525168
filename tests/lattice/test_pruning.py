"""Pruning, against the enumeration of paths and against Kaldi."""

import numpy as np
import pytest
from kaldi_files import kaldi
from lattices import WORDS, arc_paths, random_lattice
from reference import random_model

from kaldi_lmadapt import SymbolTable, read_lattices
from kaldi_lmadapt.lattice.pruning import expanded_sublattice, sublattice, within_beam
from kaldi_lmadapt.lattice.rescoring import Expander


@pytest.fixture
def lattice(file, seed):
    return next(read_lattices(f"ark:{file(random_lattice(seed, states=10))}"))[1]


def sentences(lattice):
    """The words and the cost of each path."""
    words, costs = lattice.arcs["word"], lattice.costs(0.1)
    return sorted(
        (words[path].tolist(), round(costs[path].sum(), 2)) for path in arc_paths(lattice)
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("beam", [0, 1.5, 4])
def test_an_arc_stays_if_a_path_through_it_is_within_the_beam(lattice, beam):
    costs, paths = lattice.costs(0.1, 0.5), list(arc_paths(lattice))
    limit = min(costs[path].sum() for path in paths) + beam
    near = {arc for path in paths if costs[path].sum() <= limit for arc in path}
    assert set(np.flatnonzero(within_beam(lattice, costs, beam, 0))) == near


@pytest.mark.parametrize("seed", range(12))
def test_the_beam_widens_by_whole_paths(lattice):
    for least in range(len(lattice.arcs) + 2):
        is_kept = within_beam(lattice, lattice.costs(0.1), 0, least)
        pruned = sublattice(lattice, is_kept)
        assert len(pruned.arcs) == is_kept.sum() >= min(least, len(lattice.arcs))
        assert pruned.best_path() == lattice.best_path()


@pytest.mark.parametrize("seed", range(12))
def test_pruning_keeps_each_arc_with_its_ngram(lattice, seed, load, file):
    model = load(random_model(seed))
    expanded = Expander(model, SymbolTable.read(file(WORDS))).expand(lattice)
    scored = expanded.scored_by(model)
    is_kept = within_beam(scored, scored.costs(0.1), 3, 0)
    assert not is_kept.all()
    found = expanded_sublattice(expanded, is_kept).scored_by(model)
    assert np.array_equal(found.arcs, sublattice(scored, is_kept).arcs)


@pytest.mark.parametrize("seed", range(4))
def test_the_beam_is_that_of_lattice_prune(lattice, seed, file, tmp_path):
    given, pruned = f"ark:{file(random_lattice(seed, states=10))}", f"ark:{tmp_path}/pruned"
    kaldi("lattice-prune", "--acoustic-scale=0.1", "--beam=3", given, pruned)
    ours = sublattice(lattice, within_beam(lattice, lattice.costs(0.1), 3, 0))
    assert sentences(ours) == sentences(next(read_lattices(pruned))[1]) != sentences(lattice)

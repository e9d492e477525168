"""Jobs over a whole table of lattices, which never lose an utterance."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log, progress
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.lattice import DEFAULT_BEAM, Lattice, LatticeTooLarge, lattice_name
from kaldi_lmadapt.parallel import ordered_map

T = TypeVar("T")
Lattices = Iterable[tuple[str, Lattice]]


@contextmanager
def naming_utterance(key: str) -> Iterator[None]:
    """Put an utterance's key in the errors and the lattice warnings of a block."""
    token = lattice_name.set(f"the lattice of {key}")
    try:
        yield
    except LmAdaptError as error:
        raise type(error)(f"utterance {key}: {error}") from None
    finally:
        lattice_name.reset(token)


def map_lattices(function: Callable[[Lattice], T], lattices: Lattices) -> Iterator[tuple[str, T]]:
    """Apply a function on threads, in order. An error names its utterance."""

    def apply(entry: tuple[str, Lattice]) -> tuple[str, T]:
        with naming_utterance(entry[0]):
            return entry[0], function(entry[1])

    return progress(ordered_map(apply, lattices), "lattices")


def compacted(lattice: Lattice, acoustic_scale: float, beam: float = DEFAULT_BEAM) -> Lattice:
    """A raw lattice determinized, and any other as it is."""
    return lattice.determinized(acoustic_scale, beam) if lattice.raw else lattice


def rescore_all(
    rescore: Callable[[Lattice], Lattice], lattices: Lattices
) -> Iterator[tuple[str, Lattice]]:
    """Rescore each lattice. One that would grow too large keeps its first-pass scores."""

    def attempt(lattice: Lattice) -> tuple[Lattice, str]:
        try:
            return rescore(lattice), ""
        except LatticeTooLarge as error:
            return lattice, str(error)
        except MemoryError:
            return lattice, "memory ran out as the lattice grew. Prune it with lattice-prune."

    kept, count = [], 0
    for key, (lattice, failure) in map_lattices(attempt, lattices):
        count += 1
        if failure:
            log.warning("utterance %s: %s", key, failure)
            kept.append(key)
        yield key, lattice
    log.info("rescored %d lattices", count - len(kept))
    if kept:
        log.warning("%d lattices keep their old scores (%s)", len(kept), examples(kept))


def expected_counts(
    lattices: Lattices,
    symbols: SymbolTable,
    acoustic_scale: float = 0.1,
    beam: float = DEFAULT_BEAM,
) -> dict[str, float]:
    """The posterior expected count of each word over some lattices.

    Args:
        lattices: pairs of a key and a lattice, as `read_lattices` gives them.
        symbols: the words.txt of the lattices.
        acoustic_scale: the weight of acoustic costs against graph costs.
        beam: for determinizing raw lattices, so that a word sequence counts once.

    Returns:
        The count of each word that occurs.
    """

    def posteriors(lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
        lattice = compacted(lattice, acoustic_scale, beam)
        symbols.spell([int(lattice.arcs["word"].max(initial=0))] if not lattice.is_empty else [])
        return lattice.arcs["word"], lattice.posteriors(acoustic_scale)

    totals = np.zeros(symbols.label_count)
    for _, (words, weights) in map_lattices(posteriors, lattices):
        np.add.at(totals, words, weights)
    labels = np.flatnonzero(totals[1:]) + 1
    return dict(zip(symbols.spell(labels.tolist()), totals[labels].tolist(), strict=True))

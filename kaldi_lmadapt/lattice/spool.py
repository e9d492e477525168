"""Lattices that a run writes once and then reads by key."""

from __future__ import annotations

from pathlib import Path

from kaldi_lmadapt.kaldi.tables import Cursor
from kaldi_lmadapt.kaldi.text import read_table, write_lines
from kaldi_lmadapt.lattice.archive import format_lattice, parse_lattice
from kaldi_lmadapt.lattice.batch import Lattices
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.storage.spool import Spool

_HELD_BYTES = 32 << 20  # about two hours of a chain system's lattices


def _parse(cursor: Cursor) -> Lattice:
    return parse_lattice(cursor)[0]


def hold_lattices(path: Path, lattices: Lattices) -> Spool[Lattice]:
    """Lattices that only this run reads. The file gets those for which memory has no room."""
    return Spool.write(path, lattices, format_lattice, _parse, _HELD_BYTES)


def store_lattices(path: Path, lattices: Lattices) -> Spool[Lattice]:
    """Lattices that a later run can open too."""
    spool = Spool.write(path, lattices, format_lattice, _parse)
    lines = (" ".join(map(str, [key, *entry])) for key, entry in spool.entries.items())
    write_lines(lines, path.with_suffix(".offsets"))
    return spool


def open_lattices(path: Path) -> Spool[Lattice]:
    """What `store_lattices` wrote."""
    table = read_table(path.with_suffix(".offsets"))
    return Spool(path, {key: list(map(int, line.split())) for key, line in table.items()}, _parse)

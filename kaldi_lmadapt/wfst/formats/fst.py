"""OpenFst's binary files, `vector` and `const`, as arrays."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import compress
from typing import IO

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import (
    FileName,
    display_name,
    open_input,
    open_output,
    whole_contents,
)
from kaldi_lmadapt.kaldi.tables import BadEntry
from kaldi_lmadapt.lm.trie import offsets_from_sizes, row_blocks
from kaldi_lmadapt.wfst.formats.embedded_symbols import table_bytes

MAGIC = b"\xd6\xfd\xb2\x7e"
EXPANDED, MUTABLE, INPUT_SORTED, OUTPUT_SORTED = 0x1, 0x2, 0x10000000, 0x40000000
_HAS_TABLE, _ALIGNED = (1, 2), 4
_ALIGNMENT = 16
_FIELDS = struct.Struct("<iiQqqq")
_CONST_STATE = np.dtype(
    [
        ("final", "<f4"),
        ("first", "<u4"),
        ("count", "<u4"),
        ("no_input", "<u4"),
        ("no_output", "<u4"),
    ]
)


@dataclass(frozen=True)
class Header:
    """What precedes the states of a file. `tables` are its input and output symbols, unparsed."""

    fst_type: str
    arc_type: str
    version: int = 2
    flags: int = 0
    properties: int = EXPANDED
    start: int = 0
    state_count: int = 0
    arc_count: int = 0
    tables: tuple[bytes, bytes] = (b"", b"")

    def pack(self) -> bytes:
        names = (struct.pack("<i", len(n)) + n.encode() for n in (self.fst_type, self.arc_type))
        sizes = self.start, self.state_count, self.arc_count
        flags = self.flags | sum(compress(_HAS_TABLE, self.tables))
        fields = _FIELDS.pack(self.version, flags, self.properties, *sizes)
        return b"".join([MAGIC, *names, fields, *self.tables])

    @classmethod
    def parse(cls, data: memoryview, at: int = 0) -> tuple[Header, int]:
        """The header that begins at `at`, and where it ends."""
        if data[at : at + len(MAGIC)] != MAGIC:
            raise BadEntry("it is not an OpenFst file")
        at += len(MAGIC)

        def text() -> str:
            nonlocal at
            (size,) = struct.unpack_from("<I", data, at)
            at += 4 + size
            return bytes(data[at - size : at][:40]).decode("ascii", "replace")

        try:
            fst_type, arc_type = text(), text()
            header = cls(fst_type, arc_type, *_FIELDS.unpack_from(data, at))
            at += _FIELDS.size
            tables = [b"", b""]
            for side, flag in enumerate(_HAS_TABLE):
                if header.flags & flag:
                    repeated = tables[0] and bytes(data[at : at + len(tables[0])]) == tables[0]
                    tables[side] = tables[0] if repeated else table_bytes(data, at)
                    at += len(tables[side])
        except struct.error:
            raise BadEntry("its header is cut off or damaged") from None
        return replace(header, tables=(tables[0], tables[1])), at


@dataclass(frozen=True, eq=False)
class Fst:
    """A tropical FST. The arcs of state s are `arcs[offsets[s]:offsets[s + 1]]`."""

    start: int
    finals: np.ndarray
    offsets: np.ndarray
    arcs: np.ndarray
    properties: int = EXPANDED

    @classmethod
    def from_arcs(cls, finals: np.ndarray, sources: np.ndarray, arcs: np.ndarray) -> Fst:
        """An FST that starts in state 0, from arcs in any order."""
        order = np.argsort(sources, kind="stable")
        offsets = np.searchsorted(sources[order], np.arange(len(finals) + 1))
        return cls(0, finals.astype(np.float32), offsets, arcs[order])

    def arcs_of(self, states: slice) -> np.ndarray:
        """The arcs of a run of states."""
        return self.arcs[self.offsets[states.start] : self.offsets[states.stop]]

    def sources(self) -> np.ndarray:
        """The state that each arc leaves."""
        return np.repeat(np.arange(len(self.finals), dtype=np.int32), np.diff(self.offsets))

    def sorted_by(self, label: str) -> Fst:
        """With each state's arcs in order of "ilabel" or "olabel"."""
        keys = self.sources().astype(np.int64) << 32 | self.arcs[label]
        return replace(self, arcs=self.arcs[np.argsort(keys, kind="stable")], properties=EXPANDED)


def make_arcs(
    ilabel: np.ndarray | int,
    olabel: np.ndarray | int,
    weight: np.ndarray | float,
    target: np.ndarray,
) -> np.ndarray:
    arcs = np.empty(len(target), _native.FST_ARC)
    arcs["ilabel"], arcs["olabel"], arcs["weight"], arcs["target"] = ilabel, olabel, weight, target
    return arcs


def const_arrays(data: memoryview, header: Header, at: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The states and the arcs of a `const` file, as views of its bytes, and where they end."""
    arrays = []
    for dtype, count in (_CONST_STATE, header.state_count), (_native.FST_ARC, header.arc_count):
        if header.version == 1 or header.flags & _ALIGNED:
            at += -at % _ALIGNMENT
        if not 0 <= count * dtype.itemsize <= len(data) - at:
            raise BadEntry("it is cut off")
        arrays.append(np.frombuffer(data, dtype, count, at))
        at += arrays[-1].nbytes
    return arrays[0], arrays[1], at


def parse_states(data: memoryview, header: Header, at: int) -> Fst:
    """The FST of a file whose header ends at `at`."""
    if header.fst_type not in ("vector", "const") or header.arc_type != "standard":
        raise BadEntry(
            f"it is of type {header.fst_type} with {header.arc_type} arcs, and only vector and "
            "const with standard arcs are read"
        )
    if header.fst_type == "const":
        states, arcs, _ = const_arrays(data, header, at)
        finals, offsets = states["final"].copy(), np.append(states["first"], len(arcs))
        if not np.array_equal(np.diff(offsets), states["count"]) or offsets[0]:
            raise BadEntry("its states are damaged")
    else:
        try:
            body = np.frombuffer(data[at:], np.uint8)
            finals, offsets, arcs = _native.read_vector_states(body, header.state_count)
        except _native.Fault:
            raise BadEntry("it is cut off or damaged") from None
    if not 0 <= header.start < len(finals):
        raise BadEntry("it is empty")
    fields = arcs.view(np.int32).reshape(-1, 4)
    if fields[:, 3].view(np.uint32).max(initial=0) >= len(finals) or (
        min(fields[:, 0].min(initial=0), fields[:, 1].min(initial=0)) < 0
    ):
        raise BadEntry("its arcs are damaged")
    return Fst(header.start, finals, offsets, arcs, header.properties)


@contextmanager
def reading_fst(name: str) -> Iterator[None]:
    """Turn a parser's complaint into a message about the file."""
    try:
        yield
    except BadEntry as error:
        raise LmAdaptError(
            f"{name}: cannot read the FST: {error}. Give a file such as Kaldi's scripts write."
        ) from None


def parse_fst(stream: IO[bytes], name: str) -> Fst:
    with reading_fst(name):
        data = whole_contents(stream)
        return parse_states(data, *Header.parse(data))


def read_fst(name: FileName) -> Fst:
    with open_input(name) as stream:
        return parse_fst(stream, display_name(name))


def write_const_states(
    stream: IO[bytes],
    header: Header,
    finals: np.ndarray,
    offsets: np.ndarray,
    arcs_of: Callable[[slice], np.ndarray],
) -> None:
    """Write a `const` FST a block at a time. `arcs_of` gives the arcs of a run of states."""
    sizes = len(finals), int(offsets[-1])
    fields = 2, 0, header.properties & ~MUTABLE, header.start, *sizes
    stream.write(Header("const", "standard", *fields, tables=header.tables).pack())
    runs = row_blocks(offsets)
    for rows in runs:
        arcs = arcs_of(rows)
        bounds = offsets[rows.start : rows.stop + 1]
        states = np.empty(len(bounds) - 1, _CONST_STATE)
        states["final"] = finals[rows]
        states["first"] = bounds[:-1]
        states["count"] = np.diff(bounds)
        for field, label in ("no_input", "ilabel"), ("no_output", "olabel"):
            states[field] = np.diff(offsets_from_sizes(arcs[label] == 0)[bounds - bounds[0]])
        stream.write(states.data)
    for rows in runs:
        stream.write(np.ascontiguousarray(arcs_of(rows)).data)


def write_const_fst(fst: Fst, name: FileName, tables: tuple[bytes, bytes] = (b"", b"")) -> None:
    header = Header("const", "standard", properties=fst.properties, start=fst.start, tables=tables)
    with open_output(name) as stream:
        write_const_states(stream, header, fst.finals, fst.offsets, fst.arcs_of)


def write_vector_fst(fst: Fst, name: FileName, tables: tuple[bytes, bytes] = (b"", b"")) -> None:
    count = len(fst.finals)
    header = Header("vector", "standard", 2, 0, fst.properties | MUTABLE, fst.start, count)
    with open_output(name) as stream:
        stream.write(replace(header, tables=tables).pack())
        for rows in row_blocks(fst.offsets):
            # In 32-bit cells, a state is its final cost, an int64 count and four for each arc.
            arcs = fst.arcs_of(rows)
            bounds = fst.offsets[rows.start : rows.stop + 1].astype(np.int64)
            starts = 3 * np.arange(len(bounds) - 1) + 4 * (bounds[:-1] - bounds[0])
            cells = np.zeros(3 * len(starts) + 4 * len(arcs), "<i4")
            cells[starts] = fst.finals[rows].view("<i4")
            cells[starts + 1] = np.diff(bounds)
            in_arc = np.ones(len(cells), bool)
            in_arc[starts] = in_arc[starts + 1] = in_arc[starts + 2] = False
            cells[in_arc] = np.ascontiguousarray(arcs).view("<i4")
            stream.write(cells.data)

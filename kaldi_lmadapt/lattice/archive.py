"""Tables of Kaldi's Lattice and CompactLattice, text and binary."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.tables import BadEntry, Cursor, CutOff, read_entries, write_entries
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lm.vocabulary import as_bytes_array
from kaldi_lmadapt.wfst.formats.fst import EXPANDED, MAGIC, MUTABLE, Header

_ARC_TYPES = {  # compact, doubles
    "compactlattice44": (True, False),
    "compactlattice84": (True, True),
    "lattice4": (False, False),
    "lattice8": (False, True),
}
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n")
_FAULTS = {
    "": "has no complete path",
    "cycle": "has a cycle",
    "state": "has an arc to a state that it lacks",
    "value": "has a cost that is not a number, or a negative word id",
}


def _parse_binary(cursor: Cursor) -> tuple[Lattice, str]:
    header, size = Header.parse(cursor.peek(256))
    if header.arc_type not in _ARC_TYPES or header.fst_type != "vector":
        raise BadEntry(f"it is an FST with {header.arc_type} arcs, not a lattice")
    cursor.take(size)
    compact, doubles = _ARC_TYPES[header.arc_type]
    while True:
        try:
            (arcs, frames, fault), size = _native.parse_binary_lattice(
                as_bytes_array(cursor.pending()), header.state_count, header.start, compact, doubles
            )
        except _native.Fault as error:
            if error.args[0] != "short":
                raise BadEntry("it is damaged") from None
            if not cursor.fill():
                raise BadEntry("it is cut off") from None
        else:
            cursor.advance(size)
            return Lattice(arcs, frames, raw=not compact), fault


def _parse_text(cursor: Cursor) -> tuple[Lattice, str]:
    if not re.match(rb"[ \t\r]*\n", cursor.peek(64)):
        raise BadEntry("it is not a lattice" if cursor.peek(1) else "it is cut off")
    try:
        text, ended = cursor.take_through(_BLANK_LINE), True
    except CutOff:
        text, ended = cursor.take(len(cursor.pending())), False
    try:
        (arcs, frames, fault), compact = _native.parse_text_lattice(as_bytes_array(text))
    except _native.Fault as error:
        line = bytes(text).split(b"\n")[error.args[1]][:60].decode(errors="replace")
        raise BadEntry(f"`{line}` is not an arc or a final state with integer labels") from None
    # Editors drop the closing blank line; a last line that is a final state shows nothing is lost.
    last_fields = bytes(text).rstrip().rpartition(b"\n")[2].split()
    if not ended and (not len(arcs) or len(last_fields) > 2):
        raise BadEntry("it is cut off")
    return Lattice(arcs, frames, raw=not compact), fault


def parse_lattice(cursor: Cursor) -> tuple[Lattice, str]:
    """The next lattice and, if it had to be emptied, a code for why."""
    return _parse_binary(cursor) if cursor.peek(4) == MAGIC else _parse_text(cursor)


def read_lattices(rspecifier: FileName) -> Iterator[tuple[str, Lattice]]:
    """Stream the lattices of a Kaldi table, such as `ark:lat.1.gz` or `ark:gunzip -c lat.*.gz |`.

    A lattice with a cycle or no path is named in a warning and comes back empty.

    Args:
        rspecifier: an archive or script of Lattice or CompactLattice, text or binary.

    Returns:
        Each utterance's key and lattice, in the table's order.
    """
    bad, count = [], 0
    for key, (lattice, fault) in read_entries(rspecifier, parse_lattice):
        count += 1
        if lattice.is_empty:
            log.warning("the lattice of %s %s; it stays, as an empty one", key, _FAULTS[fault])
            bad.append(key)
        yield key, lattice
    if not count:
        raise LmAdaptError(f"{rspecifier} has no lattices. Check the job that wrote it.")
    if bad:
        log.warning("%d of %d lattices were empty or unusable (%s)", len(bad), count, examples(bad))


def format_lattice(lattice: Lattice, as_text: bool) -> bytes:
    body = _native.format_lattice(lattice.arcs, lattice.frames, not lattice.raw, as_text).data
    if as_text:
        return b"".join([b"\n", body, b"\n"])
    count = int(np.max(lattice.arcs["source"][-1:], initial=-1)) + 1
    arc_type = "lattice4" if lattice.raw else "compactlattice44"
    return (
        Header("vector", arc_type, 2, 0, EXPANDED | MUTABLE, 0 if count else -1, count).pack()
        + body
    )


def write_lattices(wspecifier: FileName) -> AbstractContextManager[Callable[[str, Lattice], None]]:
    """A context that gives `write(key, lattice)`. Raw lattices are written as Kaldi's Lattice.

    Args:
        wspecifier: such as `ark:lat.gz`, `ark,t:-` or `ark,scp:lat.ark,lat.scp`. A file appears
            only when the context ends without an error.
    """
    return write_entries(wspecifier, format_lattice)

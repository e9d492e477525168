"""Kaldi's matrices: text, float, double and the three compressed forms."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator

import numpy as np

from kaldi_lmadapt.kaldi.rows import FileRows
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.tables import BadEntry, Cursor, read_entries
from kaldi_lmadapt.parallel import blocks

_PLAIN = {b"FM ": "<f4", b"DM ": "<f8"}
_LINEAR = {b"CM2 ": "<u2", b"CM3 ": "u1"}
_BLOCK_VALUES = 1 << 20
_QUANTILE_CODES = (0, 64, 192, 255)


def _take_array(cursor: Cursor, dtype: str, rows: int, columns: int) -> np.ndarray:
    if rows < 0 or columns < 0:
        raise BadEntry("its size is negative")
    data = cursor.take(rows * columns * np.dtype(dtype).itemsize)
    return np.frombuffer(data, dtype).reshape(rows, columns)


def _parse_text(cursor: Cursor) -> np.ndarray:
    if not bytes(cursor.peek(64)).lstrip().startswith(b"["):
        raise BadEntry("it is not a matrix")
    body = bytes(cursor.take_through(re.compile(rb"\]"))).strip()[1:-1]
    rows = [line.split() for line in body.splitlines() if line.strip()]
    try:
        return np.array(rows, np.float32) if rows else np.zeros((0, 0), np.float32)
    except ValueError:
        raise BadEntry("its rows differ in length or hold something other than numbers") from None


def parse_matrix(cursor: Cursor) -> np.ndarray:
    if cursor.peek(2) != b"\0B":
        return _parse_text(cursor)
    kind = bytes(cursor.peek(6))[2:].partition(b" ")[0] + b" "
    cursor.take(2 + len(kind))
    if kind in _PLAIN:
        rows, columns = struct.unpack("<xixi", cursor.take(10))
        return _take_array(cursor, _PLAIN[kind], rows, columns).astype(np.float32)
    if kind not in (b"CM ", *_LINEAR):
        raise BadEntry("it is not a matrix")
    lowest, span, rows, columns = struct.unpack("<ffii", cursor.take(16))

    def scale(codes: np.ndarray) -> np.ndarray:
        return (lowest + span / np.iinfo(codes.dtype).max * codes).astype(np.float32)

    if kind in _LINEAR:
        return scale(_take_array(cursor, _LINEAR[kind], rows, columns))
    # Each column has four quantiles, and its bytes interpolate between them.
    quantiles = scale(_take_array(cursor, "<u2", columns, 4))
    codes = _take_array(cursor, "u1", columns, rows)
    matrix = np.empty((rows, columns), np.float32)
    for column in range(columns):
        matrix[:, column] = np.interp(codes[column], _QUANTILE_CODES, quantiles[column])
    return matrix


def _parse_long_matrix(cursor: Cursor) -> np.ndarray | FileRows:
    head = bytes(cursor.peek(15))
    if head[:2] != b"\0B" or head[2:5] not in _PLAIN or len(head) < 15:
        return parse_matrix(cursor)
    rows, columns = struct.unpack("<xixi", head[5:])
    if rows * columns <= _BLOCK_VALUES or columns < 0:
        return parse_matrix(cursor)
    cursor.take(len(head))
    sizes = (each.stop - each.start for each in blocks(rows, 1 + _BLOCK_VALUES // columns))
    parts = (_take_array(cursor, _PLAIN[head[2:5]], size, columns) for size in sizes)
    return FileRows.spooled(parts, (columns,))


def read_long_matrices(rspecifier: FileName) -> Iterator[tuple[str, np.ndarray | FileRows]]:
    """`read_matrices`, with a large one in a temporary file, unless it is text or compressed."""
    return read_entries(rspecifier, _parse_long_matrix)


def read_matrices(rspecifier: FileName) -> Iterator[tuple[str, np.ndarray]]:
    """Stream a table of matrices as float32 arrays."""
    return read_entries(rspecifier, parse_matrix)


def format_matrix(matrix: np.ndarray, as_text: bool = False) -> bytes:
    """A matrix as a table entry."""
    if as_text:
        rows = "".join("\n  " + " ".join(map(str, row)) for row in matrix.astype(np.float32))
        return f" [{rows} ]\n".encode()
    size = struct.pack("<bibi", 4, matrix.shape[0], 4, matrix.shape[1])
    return b"\0BFM " + size + matrix.astype("<f4").tobytes()

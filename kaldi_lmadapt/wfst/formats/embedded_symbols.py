"""The symbol tables that an OpenFst file may hold after its header.

A table is a magic number, its name, the next free label, a count, and a symbol and an int64 label
for each entry. A string is an int32 length and its bytes.
"""

from __future__ import annotations

import struct

from kaldi_lmadapt.kaldi.symbols import MAX_LABEL, SymbolTable
from kaldi_lmadapt.kaldi.tables import BadEntry
from kaldi_lmadapt.kaldi.text import decode, encode

_MAGIC = b"\x74\xfb\xb2\x7e"
_NAME = b"words.txt"
_LENGTH, _LABEL = struct.Struct("<I"), struct.Struct("<q")


def _entries(data: bytes | memoryview, at: int) -> tuple[int, int]:
    """Where the entries of the table at `at` start, and their number."""
    at += len(_MAGIC)
    at += _LENGTH.size + _LENGTH.unpack_from(data, at)[0] + _LABEL.size
    return at + _LABEL.size, _LABEL.unpack_from(data, at)[0]


def table_bytes(data: memoryview, start: int) -> bytes:
    """The table that begins at `start`, unparsed."""
    (at, count), length_at = _entries(data, start), _LENGTH.unpack_from
    for _ in range(count):
        at += 12 + length_at(data, at)[0]
    if at > len(data):
        raise BadEntry("its symbol table is cut off")
    return bytes(data[start:at])


def parse_table(table: bytes, name: str) -> SymbolTable:
    """The result of `table_bytes` as a table."""
    (at, count), labels = _entries(table, 0), {}
    length_at, label_at = _LENGTH.unpack_from, _LABEL.unpack_from
    for _ in range(count):
        end = at + 4 + length_at(table, at)[0]
        labels[decode(table[at + 4 : end])] = label_at(table, end)[0]
        at = end + 8
    if not labels or min(labels.values()) < 0 or max(labels.values()) >= MAX_LABEL:
        raise BadEntry("its symbol table is damaged")
    return SymbolTable(labels, name)


def pack_table(symbols: SymbolTable) -> bytes:
    entries = [encode(symbol) for symbol in symbols.labels]
    pieces = [b""] * (3 * len(entries))
    pieces[0::3] = map(_LENGTH.pack, map(len, entries))
    pieces[1::3] = entries
    pieces[2::3] = map(_LABEL.pack, symbols.labels.values())
    sizes = _LABEL.pack(symbols.label_count) + _LABEL.pack(len(entries))
    return b"".join([_MAGIC, _LENGTH.pack(len(_NAME)), _NAME, sizes, *pieces])

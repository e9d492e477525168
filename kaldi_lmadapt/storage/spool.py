"""Kaldi archives that a run writes once and then reads by key."""

from __future__ import annotations

import gzip
import io
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import atomic_path
from kaldi_lmadapt.kaldi.tables import Cursor
from kaldi_lmadapt.kaldi.text import encode, split_fields

T = TypeVar("T")


@dataclass(frozen=True)
class Spool(Generic[T]):
    """An archive, with the offset, size and checksum of each entry.

    In a `.gz` file each entry is a gzip member, so entries can be joined without unpacking them.
    The first entries may be `held` in memory, and the file then has the rest.
    """

    path: Path
    entries: dict[str, list[int]]
    parse: Callable[[Cursor], T]
    held: bytes = b""

    @classmethod
    def write(
        cls,
        path: Path,
        values: Iterable[tuple[str, T]],
        serialize: Callable[[T, bool], bytes],
        parse: Callable[[Cursor], T],
        held_bytes: int = 0,
    ) -> Spool[T]:
        entries: dict[str, list[int]] = {}
        held = io.BytesIO()
        with atomic_path(path) as temporary, open(temporary, "wb") as stream:
            for key, value in values:
                if not isinstance(key, str) or split_fields(key) != [key]:
                    raise LmAdaptError(
                        f"{key!r} cannot be an utterance id. Give a string without spaces."
                    )
                if key in entries:
                    raise LmAdaptError(f"the utterance {key} comes twice. Give each a distinct id.")
                data = encode(key + " ") + serialize(value, False)
                if path.suffix == ".gz":
                    data = gzip.compress(data, compresslevel=1, mtime=0)
                offset = held.tell() + stream.tell()
                entries[key] = [offset, len(data), zlib.crc32(data)]
                (held if offset + len(data) <= held_bytes else stream).write(data)
        return cls(path, entries, parse, held.getvalue())

    def checksums(self, keys: Iterable[str]) -> list[tuple[str, int]]:
        return [(key, self.entries[key][2]) for key in keys]

    def stored(self, key: str) -> bytes:
        """An entry as it is in the archive, with its key."""
        offset, size, checksum = self.entries[key]
        if offset < len(self.held):
            return self.held[offset : offset + size]
        with open(self.path, "rb") as stream:
            stream.seek(offset - len(self.held))
            data = stream.read(size)
        if zlib.crc32(data) != checksum:
            raise LmAdaptError(f"{self.path} is damaged. Remove its folder and run again.")
        return data

    def __getitem__(self, key: str) -> T:
        data = self.stored(key)
        stream = io.BytesIO(gzip.decompress(data) if self.path.suffix == ".gz" else data)
        stream.seek(len(encode(key)) + 1)
        return self.parse(Cursor(stream))

    def items(self, keys: Iterable[str]) -> Iterator[tuple[str, T]]:
        return ((key, self[key]) for key in keys)

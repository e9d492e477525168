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
from kaldi_lmadapt.kaldi.text import encode, read_table, split_fields, write_lines
from kaldi_lmadapt.lattice.archive import parse_lattice
from kaldi_lmadapt.lattice.lattice import Lattice

T = TypeVar("T")


@dataclass(frozen=True)
class Spool(Generic[T]):
    """An archive with the offset, size and checksum of each entry beside it.

    In a `.gz` file each entry is a gzip member, so entries can be joined without unpacking them.
    """

    path: Path
    entries: dict[str, list[int]]
    parse: Callable[[Cursor], T]

    @staticmethod
    def write(
        path: Path, values: Iterable[tuple[str, T]], serialize: Callable[[T, bool], bytes]
    ) -> None:
        lines: dict[str, str] = {}
        with atomic_path(path) as temporary, open(temporary, "wb") as stream:
            for key, value in values:
                if not isinstance(key, str) or split_fields(key) != [key]:
                    raise LmAdaptError(
                        f"{key!r} cannot be an utterance id. Give a string without spaces."
                    )
                if key in lines:
                    raise LmAdaptError(f"the utterance {key} comes twice. Give each a distinct id.")
                data = encode(key + " ") + serialize(value, False)
                if path.suffix == ".gz":
                    data = gzip.compress(data, compresslevel=1, mtime=0)
                lines[key] = f"{key} {stream.tell()} {len(data)} {zlib.crc32(data)}"
                stream.write(data)
        write_lines(lines.values(), path.with_suffix(".offsets"))

    @classmethod
    def open(cls, path: Path, parse: Callable[[Cursor], T]) -> Spool[T]:
        table = read_table(path.with_suffix(".offsets"))
        return cls(path, {key: list(map(int, line.split())) for key, line in table.items()}, parse)

    def checksums(self, keys: Iterable[str]) -> list[tuple[str, int]]:
        return [(key, self.entries[key][2]) for key in keys]

    def stored(self, key: str) -> bytes:
        """An entry as it is in the file, with its key."""
        offset, size, checksum = self.entries[key]
        with open(self.path, "rb") as stream:
            stream.seek(offset)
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


def open_lattices(path: Path) -> Spool[Lattice]:
    return Spool.open(path, lambda cursor: parse_lattice(cursor)[0])

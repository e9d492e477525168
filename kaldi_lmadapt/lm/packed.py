"""The container of the package's own files: arrays as they lie in memory. See docs/formats.md."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import IO

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName, open_output, whole_contents
from kaldi_lmadapt.parallel import blocks, ordered_map

_HEADER = struct.Struct("<8sIII")  # magic, version, number of arrays, checksum of the entries
_ENTRY = struct.Struct("<24s4sIQ")  # name, type, checksum, length
_TYPES = {b"|u1", b"<i4", b"<f4", b"<f8"}
_ALIGNMENT = 64
_ITEMS_AT_ONCE = 1 << 19


def _pieces(array: np.ndarray) -> Iterator[memoryview]:
    return (np.ascontiguousarray(array[block]).data for block in blocks(len(array), _ITEMS_AT_ONCE))


def _checksum(array: np.ndarray) -> int:
    return reduce(lambda checksum, piece: zlib.crc32(piece, checksum), _pieces(array), 0)


@dataclass(frozen=True)
class PackedFormat:
    """A kind of file. `description` and `command`, which makes one, are for messages.

    A later version only adds arrays, so every earlier one is read too.
    """

    magic: bytes
    version: int
    description: str
    command: str

    def write(self, arrays: Mapping[str, np.ndarray], name: FileName) -> None:
        entries = b"".join(
            _ENTRY.pack(key.encode(), array.dtype.str.encode(), checksum, len(array))
            for (key, array), checksum in zip(
                arrays.items(), ordered_map(_checksum, arrays.values()), strict=True
            )
        )
        header = _HEADER.pack(self.magic, self.version, len(arrays), zlib.crc32(entries))
        with open_output(name) as stream:
            for array in (np.frombuffer(header + entries, np.uint8), *arrays.values()):
                stream.writelines(_pieces(array))
                stream.write(bytes(-array.nbytes % _ALIGNMENT))

    def parse(self, stream: IO[bytes], name: str, verify: bool) -> dict[str, np.ndarray]:
        """Map a file in constant time. `verify` reads it all, to check its checksums."""

        def require(holds: bool, cause: str) -> None:
            if not holds:
                raise LmAdaptError(
                    f"{name}: the {self.description} {cause}. Remake it with `{self.command}`."
                )

        data = whole_contents(stream)
        require(len(data) >= _HEADER.size, "is cut off")
        _, version, count, checksum = _HEADER.unpack_from(data)
        require(
            1 <= version <= self.version,
            f"has version {version}, but this release reads up to {self.version}",
        )
        offset = _HEADER.size + count * _ENTRY.size
        entries = data[_HEADER.size : offset]
        require(
            offset <= len(data) and zlib.crc32(entries) == checksum and count > 0,
            "has a damaged header",
        )
        arrays, checksums = {}, []
        for key, padded_type, checksum, length in _ENTRY.iter_unpack(entries):
            require(padded_type[:3] in _TYPES, "has a damaged header")
            dtype = np.dtype(padded_type[:3].decode())
            offset += -offset % _ALIGNMENT
            require(offset + length * dtype.itemsize <= len(data), "is cut off")
            arrays[key.rstrip(b"\0").decode("latin-1")] = np.frombuffer(data, dtype, length, offset)
            checksums.append(checksum)
            offset += length * dtype.itemsize
        require(offset + -offset % _ALIGNMENT == len(data), "is not as long as its header says")
        if verify:
            found = ordered_map(_checksum, arrays.values())
            require(list(found) == checksums, "is damaged, since a checksum differs")
        return arrays

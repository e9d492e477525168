"""An array that stays in a file, so that a recording of any length takes little memory."""

from __future__ import annotations

import math
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError


class _OpenFile:
    """Closes a file once no rows refer to it."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.descriptor = stream.fileno()
        weakref.finalize(self, stream.close)


@dataclass(frozen=True)
class FileRows:
    """Rows that are read when they are sliced. `offset` counts bytes."""

    file: _OpenFile
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int = 0

    @classmethod
    def in_file(cls, stream: IO[bytes], shape: tuple[int, ...], dtype: np.dtype) -> FileRows:
        """The rows that follow in a file, which they take over."""
        return cls(_OpenFile(stream), shape, dtype, stream.tell())

    @classmethod
    def spooled(cls, blocks: Iterable[np.ndarray], row_shape: tuple[int, ...] = ()) -> FileRows:
        """Some blocks of float32 rows, joined in a temporary file."""
        stream = tempfile.TemporaryFile()  # noqa: SIM115
        rows = cls.in_file(stream, (0, *row_shape), np.dtype(np.float32))
        count = 0
        for block in blocks:
            try:
                stream.write(np.ascontiguousarray(block, np.float32).data)
                stream.flush()
            except OSError as error:
                raise LmAdaptError(
                    f"cannot keep a recording in a temporary file: {error.strerror}. "
                    "Set TMPDIR to a folder with room for it."
                ) from error
            count += len(block)
        return replace(rows, shape=(count, *row_shape))

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def _row_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    def part(self, rows: slice) -> FileRows:
        """Some neighbouring rows, still in the file."""
        start, stop, _ = rows.indices(len(self))
        shape = (max(stop - start, 0), *self.shape[1:])
        return replace(self, shape=shape, offset=self.offset + start * self._row_bytes)

    def __getitem__(self, rows: slice) -> np.ndarray:
        part = self.part(rows)
        data = os.pread(self.file.descriptor, len(part) * self._row_bytes, part.offset)
        return np.frombuffer(data, self.dtype).reshape(part.shape)


def in_blocks(rows: FileRows | np.ndarray, size: int) -> Iterator[np.ndarray]:
    """So many rows at a time."""
    return (rows[start : start + size] for start in range(0, len(rows), size))

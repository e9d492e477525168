"""One order's n-grams between reading and sorting, kept on disk if they are many."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.trie import offsets_from_sizes, row_blocks

BUCKETS = 256
_IN_MEMORY = 1 << 22  # bytes


class StagedRows:
    """Rows of int32 that come in pieces, in any order, and leave a few buckets at a time."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._file = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._offsets: list[np.ndarray] = []  # for each piece, the row at which each bucket starts
        self.size = 0

    @staticmethod
    def piece(rows: np.ndarray, buckets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows made ready for `add`, given each one's bucket as a byte. Any thread may call it."""
        offsets = offsets_from_sizes(np.bincount(buckets, minlength=BUCKETS))
        return rows.take(np.argsort(buckets, kind="stable"), 0), offsets

    def add(self, rows: np.ndarray, offsets: np.ndarray) -> None:
        with _naming_the_folder():
            self._file.write(rows.ravel().view(np.uint8).data)
        self._offsets.append(offsets.astype(np.int64) + self.size)
        self.size += len(rows)

    def runs(self) -> Iterator[np.ndarray]:
        """The rows of consecutive buckets, in order. The file is then gone."""
        offsets = np.array(self._offsets, np.int64).reshape(-1, BUCKETS + 1)
        row_bytes = 4 * self._width
        with _naming_the_folder(), self._file as file:
            for run in row_blocks((offsets - offsets[:, :1]).sum(axis=0)):
                parts = []
                for start, stop in offsets[:, [run.start, run.stop]].tolist():
                    if start < stop:
                        file.seek(start * row_bytes)
                        parts.append(file.read((stop - start) * row_bytes))
                if parts:
                    yield np.frombuffer(b"".join(parts), np.int32).reshape(-1, self._width)

    def close(self) -> None:
        self._file.close()


@contextmanager
def _naming_the_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LmAdaptError(
            f"cannot sort the n-grams in a temporary file: {error.strerror or error}. "
            "Set TMPDIR to a folder with room for 20 bytes an n-gram."
        ) from error

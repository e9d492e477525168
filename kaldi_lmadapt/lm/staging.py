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
    """Rows of int32 that come in pieces, in any order, and leave a few buckets at a time.

    A piece may leave out last columns that are zero. They come back if any other piece has them.
    """

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._pieces: list[tuple[int, int, list[int]]] = []  # first byte, width, rows of buckets
        self.size = 0

    @staticmethod
    def piece(rows: np.ndarray, buckets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows made ready for `add`, given each one's bucket as a byte. Any thread may call it."""
        offsets = offsets_from_sizes(np.bincount(buckets, minlength=BUCKETS))
        return rows.take(np.argsort(buckets, kind="stable"), 0), offsets

    def add(self, rows: np.ndarray, offsets: np.ndarray) -> None:
        with _naming_the_folder():
            self._pieces.append((self._file.tell(), rows.shape[1], offsets.tolist()))
            self._file.write(rows.ravel().view(np.uint8).data)
        self.size += len(rows)

    def runs(self) -> Iterator[np.ndarray]:
        """The rows of consecutive buckets, in order. The file is then gone."""
        totals = np.zeros(BUCKETS + 1, np.int64)
        for _, _, offsets in self._pieces:
            totals += offsets
        widest = max((width for _, width, _ in self._pieces), default=0)
        with _naming_the_folder(), self._file as file:
            for run in row_blocks(totals):
                rows, done = np.zeros((totals[run.stop] - totals[run.start], widest), np.int32), 0
                for first_byte, width, offsets in self._pieces:
                    if count := offsets[run.stop] - offsets[run.start]:
                        file.seek(first_byte + 4 * width * offsets[run.start])
                        part = np.frombuffer(file.read(4 * width * count), np.int32)
                        rows[done : (done := done + count), :width] = part.reshape(count, width)
                if done:
                    yield rows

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

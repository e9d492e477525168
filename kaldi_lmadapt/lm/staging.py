"""One order's n-grams between reading and sorting, kept on disk if they are many."""

from __future__ import annotations

import logging
from collections import defaultdict

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.scratch import ScratchFile
from kaldi_lmadapt.lm.trie import row_blocks

log = logging.getLogger(__name__)

_IN_MEMORY = 1 << 22  # bytes
_MAX_RUNS = 96  # each takes a read from every piece


class StagedRows:
    """Rows of int32 that come in pieces, in any order, and leave a few buckets at a time.

    A piece may leave out a last column of zeros, which comes back if any other piece has it.
    """

    def __init__(self) -> None:
        # The file has the bytes before `_on_disk`, and `_held` those from there to `_end`.
        self._file: ScratchFile | None = None
        self._held, self._on_disk, self._end = bytearray(), 0, 0
        self._disk_failed = False
        # By width, the byte at which each bucket of each piece starts.
        self._starts: dict[int, list[np.ndarray]] = defaultdict(list)
        self._offsets = np.zeros(_native.BUCKETS + 1, np.int64)

    @property
    def size(self) -> int:
        return int(self._offsets[-1])

    @property
    def width(self) -> int:
        return max(self._starts, default=0)

    def add(self, rows: np.ndarray, offsets: np.ndarray) -> None:
        """Add rows that are in order of bucket, given the row at which each bucket starts."""
        width = rows.shape[1]
        self._starts[width].append(self._end + 4 * width * offsets.astype(np.int64))
        self._offsets += offsets
        self._end += rows.nbytes
        if self._end <= _IN_MEMORY or self._disk_failed or not self._write(rows):
            self._held += rows.tobytes()

    def _write(self, rows: np.ndarray) -> bool:
        """Move what is held to the file, and then the rows. False if TMPDIR does not take them."""
        try:
            self._file = self._file or ScratchFile()
            self._file.append(np.frombuffer(bytes(self._held), np.uint8))
            self._file.append(rows)
        except LmAdaptError as error:
            log.warning("%s Going on in memory.", error)
            self._disk_failed = True
            return False
        self._held, self._on_disk = bytearray(), self._end
        return True

    def _bytes(self, start: int, stop: int) -> bytes | bytearray:
        if self._file and start < self._on_disk:
            return self._file.read(start, stop)
        return self._held[start - self._on_disk : stop - self._on_disk]

    def runs(self) -> list[slice]:
        """Runs of buckets with about equally many rows. None is empty."""
        runs = row_blocks(self._offsets, self.size // _MAX_RUNS)
        return [run for run in runs if self._offsets[run.stop] > self._offsets[run.start]]

    def read(self, run: slice) -> np.ndarray:
        """The rows of a run of buckets. Any thread may call this."""
        parts = []
        for width, pieces in self._starts.items():
            spans = ((starts.item(run.start), starts.item(run.stop)) for starts in pieces)
            data = b"".join([self._bytes(start, stop) for start, stop in spans if start < stop])
            rows = np.frombuffer(data, np.int32).reshape(-1, width)
            parts.append(rows if width == self.width else np.pad(rows, ((0, 0), (0, 1))))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

"""Arrays in temporary files, for commands that pass through a model once and need not hold it."""

from __future__ import annotations

import mmap
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.parallel import blocks, ordered_map

_SMALLEST_ON_DISK = 1 << 18  # bytes
_MAX_FILES = 128  # each takes two descriptors, of the 1024 that a process usually gets
_MAX_READ = 1 << 30
_on_disk = ContextVar("on_disk", default=False)
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_open_files: weakref.WeakSet[ScratchFile] = weakref.WeakSet()


@contextmanager
def _naming_the_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LmAdaptError(
            f"cannot sort the n-grams in a temporary file: {error.strerror or error}. "
            "Set TMPDIR to a folder with room for 20 bytes an n-gram."
        ) from error


class ScratchFile:
    """A file under TMPDIR that has no name, and is gone once nothing refers to it."""

    def __init__(self) -> None:
        with _naming_the_folder():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self.descriptor = self._file.fileno()
        weakref.finalize(self, self._file.close)
        _open_files.add(self)

    def append(self, values: np.ndarray) -> None:
        rest = values.ravel().view(np.uint8).data
        with _naming_the_folder():
            while rest:
                rest = rest[self._file.write(rest) :]

    def read(self, start: int, stop: int) -> bytes:
        """Any thread may call this."""
        return os.pread(self.descriptor, stop - start, start)


class DiskArray(np.ndarray):
    """A read-only array that maps a complete `ScratchFile`.

    A slice is read from the file and not through the map. So a pass in blocks leaves nothing in
    memory, and `array[:]` is a copy to use for a while. Any other use works too, and keeps the
    pages that it touches until its next slice, or until `drop_pages`.
    """

    _source: tuple[ScratchFile, mmap.mmap] | None = None  # None in arrays that numpy derives

    @classmethod
    def of(cls, file: ScratchFile, dtype: np.dtype) -> DiskArray:
        _native.trim_heap()  # of what the array was made from
        pages = mmap.mmap(file.descriptor, 0, access=mmap.ACCESS_READ)
        _maps.add(pages)
        array = np.frombuffer(pages, dtype).view(cls)
        array._source = file, pages
        return array

    def __getitem__(self, index: Any) -> Any:
        if self._source and isinstance(index, slice) and index.step is None:
            file, pages = self._source
            start, stop = (self.itemsize * end for end in index.indices(len(self))[:2])
            if 0 < stop - start <= _MAX_READ:
                pages.madvise(mmap.MADV_DONTNEED)
                return np.frombuffer(file.read(start, stop), self.dtype)
        return self.view(np.ndarray)[index]

    def __array_wrap__(self, array: np.ndarray, *_: Any) -> Any:
        return array[()]  # what is computed from it is a plain array or number


def drop_pages() -> None:
    """Give back the memory of every `DiskArray`'s touched pages, between the steps of a method."""
    for pages in list(_maps):
        pages.madvise(mmap.MADV_DONTNEED)


def drop_pages_of(array: np.ndarray) -> None:
    """If large arrays are on disk, have `drop_pages` cover the file that an array maps as well."""
    pages = getattr(array.base, "obj", None)
    if _on_disk.get() and isinstance(pages, mmap.mmap):
        _maps.add(pages)


def give_back_memory() -> None:
    """Return to the system what earlier steps have left behind, before a step that needs much."""
    drop_pages()
    _native.trim_heap()


@contextmanager
def large_arrays_on_disk() -> Iterator[None]:
    """In this block, `ArrayWriter` and `set_aside` use TMPDIR, as long as that has ample room.

    It is for commands, since it also changes the whole process's allocator.
    """
    _native.share_one_heap()
    token = _on_disk.set(True)
    try:
        yield
    finally:
        _on_disk.reset(token)


def _file_for(size: int) -> ScratchFile | None:
    """A file for an array of this many bytes, unless the array is better kept in memory."""
    if _on_disk.get() and size >= _SMALLEST_ON_DISK and len(_open_files) < _MAX_FILES:
        with suppress(OSError, LmAdaptError):
            # An order's five arrays are written at once, and the next order must still be sorted.
            if shutil.disk_usage(tempfile.gettempdir()).free > 32 * size:
                return ScratchFile()
    return None


class ArrayWriter:
    """An array of up to `capacity` items that is made from first to last, in memory or on disk."""

    def __init__(self, dtype: Any, capacity: int) -> None:
        self.dtype, self.size = np.dtype(dtype), 0
        self._file = _file_for(capacity * self.dtype.itemsize)
        self._array = np.empty(0 if self._file else capacity, dtype)

    def append(self, values: np.ndarray) -> None:
        if self._file:
            self._file.append(values.astype(self.dtype, copy=False))
        else:
            self._array[self.size : self.size + len(values)] = values
        self.size += len(values)

    def finish(self) -> np.ndarray:
        if self._file and self.size:
            return DiskArray.of(self._file, self.dtype)
        return self._array[: self.size]


def from_blocks(
    make: Callable[[slice], np.ndarray],
    size: int,
    dtype: Any = np.float32,
    runs: Iterable[slice] | None = None,
) -> np.ndarray:
    """The array whose blocks `make` gives, on threads. It is on disk if `ArrayWriter` says so.

    `runs` are the blocks, if they are not to be of one size.
    """
    writer = ArrayWriter(dtype, size)
    for values in ordered_map(make, runs or blocks(size)):
        writer.append(values)
    drop_pages()
    return writer.finish()


def elementwise(
    function: Callable[..., np.ndarray], *arrays: np.ndarray, dtype: Any = np.float32
) -> np.ndarray:
    """`function(*arrays)`, through `from_blocks`."""
    return from_blocks(
        lambda block: function(*(values[block] for values in arrays)), len(arrays[0]), dtype
    )


def set_aside(values: np.ndarray) -> np.ndarray:
    """The same values, on disk if `ArrayWriter` would put them there."""
    if not (file := _file_for(values.nbytes)):
        return values
    file.append(values)
    return DiskArray.of(file, values.dtype)

"""Kaldi's extended file names: paths, `-`, `cmd |`, `| cmd` and `path:offset`.

Only a `str` can name a pipe. Names that the package derives itself are `Path`s, which are always
plain files, so a key or a group name cannot run a command.
"""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import mmap
import os
import re
import signal
import stat
import subprocess
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from kaldi_lmadapt.errors import LmAdaptError

FileName = str | os.PathLike[str]

_BUFFER = 1 << 20
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_COMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": lambda raw: gzip.GzipFile("", "wb", compresslevel=2, fileobj=raw, mtime=0),
    ".xz": partial(lzma.open, mode="wb", preset=1),
    ".bz2": partial(bz2.open, mode="wb"),
}


def display_name(name: FileName) -> str:
    """The name of an input as messages show it."""
    return "standard input" if name in ("-", "") else os.fspath(name)


class _Replayed(io.RawIOBase):
    """Bytes already taken from a stream, then the rest of it."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = head, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._head:
            return cast(io.BufferedReader, self._rest).readinto1(buffer)
        size = min(len(buffer), len(self._head))
        buffer[:size], self._head = self._head[:size], self._head[size:]
        return size


def look_ahead(stream: IO[bytes], size: int) -> tuple[bytes, io.BufferedReader]:
    """The next `size` bytes, and a stream that still has them. A pipe's `peek` may give fewer."""
    if isinstance(stream, io.BufferedReader) and len(head := stream.peek(size)) >= size:
        return head[:size], stream
    head = stream.read(size)
    return head, io.BufferedReader(_Replayed(head, stream), _BUFFER)


def is_plain_file(stream: IO[bytes]) -> bool:
    """Whether the stream reads a regular file directly, so that it can be memory-mapped."""
    raw = getattr(stream, "raw", None)
    return isinstance(raw, io.FileIO) and stat.S_ISREG(os.fstat(raw.fileno()).st_mode)


def whole_contents(stream: IO[bytes]) -> memoryview:
    """The rest of a stream, memory-mapped where that is possible."""
    if is_plain_file(stream) and os.fstat(stream.fileno()).st_size and stream.tell() == 0:
        return memoryview(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ))
    return memoryview(stream.read())


def release_pages(data: memoryview) -> None:
    """Give back the memory that reading `whole_contents` has taken so far. The data stays valid."""
    if isinstance(data.obj, mmap.mmap):
        data.obj.madvise(mmap.MADV_DONTNEED)


@contextmanager
def _pipe(command: str, mode: str) -> Iterator[IO[bytes]]:
    reading = mode == "r"
    process = subprocess.Popen(
        ["bash", "-o", "pipefail", "-c", command],
        stdout=subprocess.PIPE if reading else None,
        stdin=None if reading else subprocess.PIPE,
        bufsize=_BUFFER,
    )
    stream = cast(IO[bytes], process.stdout if reading else process.stdin)
    failure: Exception | None = None
    try:
        yield stream
        while reading and stream.read(_BUFFER):
            pass
        stream.close()
        process.wait()
    except (LmAdaptError, BrokenPipeError) as error:
        # A command that failed by itself explains a short read better than the parser can.
        failure = error
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.2)
    finally:
        status = process.poll()
        if status is None:
            process.kill()
        with suppress(OSError):
            stream.close()
        process.wait()
    # `head` ends the commands before it by closing their output. After `&&`, some never ran.
    if reading and status == 128 + signal.SIGPIPE and "&&" not in command:
        status = 0
    if status:
        raise LmAdaptError(
            f"the command `{command.strip()}` failed with status {status}. "
            "Run it alone, after `set -o pipefail`, to see why."
        )
    if failure:
        raise failure


def _open_raw(name: FileName, stack: ExitStack) -> IO[bytes]:
    offset = 0
    if isinstance(name, str):
        if name in ("-", ""):
            return sys.stdin.buffer
        if name.rstrip().endswith("|"):
            return stack.enter_context(_pipe(name.rstrip()[:-1], "r"))
        if (match := re.fullmatch(r"(.+):(\d{1,18})", name)) and not os.path.exists(name):
            name, offset = match[1], int(match[2])
    try:
        stream = stack.enter_context(open(name, "rb", 1 << 16))  # noqa: SIM115
        if offset:
            stream.seek(offset)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise LmAdaptError(f"cannot read {name}: {cause}. Check the path.") from error
    return stream


@contextmanager
def open_input(name: FileName) -> Iterator[io.BufferedReader]:
    """Open an input for binary reading. gzip, xz and bzip2 are recognised by content."""
    with ExitStack() as stack:
        head, stream = look_ahead(_open_raw(name, stack), 10)
        opener = next((f for magic, f in _DECOMPRESSORS.items() if head.startswith(magic)), None)
        if opener is None:
            yield stream
            return
        yield io.BufferedReader(_Decompressed(stack.enter_context(opener(stream)), name), _BUFFER)


class _Decompressed(io.RawIOBase):
    """A decompressor whose failures name the file."""

    def __init__(self, stream: io.BufferedIOBase, name: FileName) -> None:
        self._stream, self._name = stream, name

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return self._stream.readinto(buffer)
        except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
            raise LmAdaptError(
                f"{display_name(self._name)}: the compressed data is cut off or damaged "
                f"({error}). Copy or create the file again."
            ) from error


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` only if the block succeeds."""
    path = path.resolve()
    temporary = path.with_name(f".{path.name[:100]}.{os.urandom(4).hex()}.tmp")
    try:
        yield temporary
        if path.exists():
            temporary.chmod(stat.S_IMODE(path.stat().st_mode))
        temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def open_output(name: FileName) -> Iterator[IO[bytes]]:
    """Open an output. A file appears whole or not at all, and its suffix chooses compression."""
    if name in ("-", ""):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if isinstance(name, str) and name.lstrip().startswith("|"):
        with _pipe(name.lstrip()[1:], "w") as pipe:
            yield pipe
        return
    path = Path(name)
    try:
        with ExitStack() as stack:
            # Devices and named pipes cannot be replaced by renaming.
            in_place = str(path).startswith(("/dev/std", "/dev/fd/", "/proc/")) or (
                path.exists() and not path.is_file()
            )
            target = path if in_place else stack.enter_context(atomic_path(path))
            stream = stack.enter_context(open(target, "ab" if in_place else "wb", _BUFFER))
            compressor = _COMPRESSORS.get(path.suffix)
            yield stack.enter_context(compressor(stream)) if compressor else stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise LmAdaptError(
            f"cannot write {name}: {error.strerror or error}. "
            "Check that its folder exists, is writable and has room."
        ) from error

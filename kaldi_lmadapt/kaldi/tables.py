"""Kaldi tables: archives and scripts, named by rspecifiers and wspecifiers."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TypeVar, cast

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.rows import FileRows
from kaldi_lmadapt.kaldi.streams import FileName, display_name, open_input, open_output
from kaldi_lmadapt.kaldi.text import (
    decode,
    encode,
    numbered_lines,
    read_table,
    split_fields,
    without_wide_encoding,
)

T = TypeVar("T")

_READ_OPTIONS = {"ark", "scp", "t", "b", "o", "no", "s", "ns", "cs", "ncs", "p", "np", "bg"}
_WRITE_OPTIONS = {"ark", "scp", "t", "b", "f", "nf", "p"}
_KEY = re.compile(rb"(?:\xef\xbb\xbf)?\s*([^\x00-\x20]{1,4096})(?:[ \t]|(?=[\r\n]))")
_MAX_ENTRY_BYTES = 1 << 31
_TOO_LARGE = "it is too large: an entry must be under 2 GiB, and fit in memory"
_RANGES = re.compile(r"(.+)\[([^\[\]]*:[^\[\]]*)\]")
_ROW_TOLERANCE = 3  # Kaldi lets a range pass the last row by this much, for rounded segments


class BadEntry(Exception):
    """An entry cannot be parsed, so neither can the rest of its archive."""


class CutOff(BadEntry):
    """The stream ends inside an entry."""

    def __init__(self) -> None:
        super().__init__("it is cut off")


class Cursor:
    """A stream read ahead into a buffer, since only parsing shows an entry's length."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._buffer = b""
        self._position = 0

    def pending(self) -> memoryview:
        return memoryview(self._buffer)[self._position :]

    def advance(self, size: int) -> None:
        self._position += size

    def fill(self) -> bool:
        """Read more, at least doubling what is pending. False at the end of the stream."""
        pending = self.pending()
        if len(pending) >= _MAX_ENTRY_BYTES:
            raise BadEntry(_TOO_LARGE)
        size = max(len(pending), min(4 * len(self._buffer), 1 << 20), 1 << 14)
        more = self._stream.read(min(size, _MAX_ENTRY_BYTES - len(pending)))
        self._buffer, self._position = b"".join([pending, more]), 0
        return bool(more)

    def peek(self, size: int) -> memoryview:
        while len(self.pending()) < size and self.fill():
            pass
        return self.pending()[:size]

    def take(self, size: int) -> memoryview:
        if size > _MAX_ENTRY_BYTES:
            raise BadEntry(_TOO_LARGE)
        data = self.peek(size)
        if len(data) != size:
            raise CutOff
        self.advance(size)
        return data

    def take_through(self, pattern: re.Pattern[bytes]) -> memoryview:
        """Everything up to the end of the first match."""
        while not (match := pattern.search(self.pending())):
            if not self.fill():
                raise CutOff
        return self.take(match.end())

    def at_end(self) -> bool:
        """Whether only white space is left."""
        while not re.search(rb"\S", self.pending()):
            if not self.fill():
                return True
        return False


def is_specifier(name: FileName) -> bool:
    return isinstance(name, str) and bool(re.match(r"(\w+, ?)*(ark|scp)(, ?\w+)*:", name))


def _parse_specifier(specifier: FileName, allowed: set[str]) -> tuple[list[str], FileName]:
    """The options and the file. A bare file name is taken for an archive, or by suffix a script."""
    if not is_specifier(specifier):
        return ["scp" if Path(specifier).suffix == ".scp" else "ark"], specifier
    prefix, _, name = str(specifier).partition(":")
    options = [option.strip() for option in prefix.split(",")]
    if unknown := set(options) - allowed:
        raise LmAdaptError(
            f"{specifier}: unknown table option {', '.join(sorted(unknown))}. "
            f"The options here are {', '.join(sorted(allowed))}."
        )
    return options, name


def table_file(specifier: FileName) -> FileName:
    """The file or pipe that an rspecifier names."""
    return _parse_specifier(specifier, _READ_OPTIONS)[1]


def _parse_entry(parse: Callable[[Cursor], T], cursor: Cursor) -> T:
    try:
        return parse(cursor)
    except MemoryError:
        raise BadEntry(_TOO_LARGE) from None


def _part(matrix: object, ranges: str) -> np.ndarray:
    """The part of a matrix that `first:last` rows, or `rows,columns`, name. `:` alone is all."""
    if not isinstance(matrix, np.ndarray | FileRows):
        raise BadEntry(f"only a matrix can have a range, such as [{ranges}]")
    spans = [re.fullmatch(r"(\d{1,9}):(\d{1,9})|:", span) for span in ranges.split(",")]
    slices = []
    for span, size, tolerance in zip(spans, matrix.shape, (_ROW_TOLERANCE, 0), strict=False):
        if span:
            first, last = (int(span[1]), int(span[2])) if span[1] else (0, size - 1)
            if first <= last < size + tolerance and first < size:
                slices.append(slice(first, last + 1))
    if len(slices) < len(spans):
        rows, columns = matrix.shape
        raise BadEntry(f"[{ranges}] is not a range within its {rows} rows and {columns} columns")
    return matrix[slices[0]][:, slices[1]] if slices[1:] else matrix[slices[0]]


def _read_location(location: str, parse: Callable[[Cursor], T]) -> T:
    ranged = None if os.path.exists(location) else _RANGES.fullmatch(location)
    with open_input(ranged[1] if ranged else location) as stream:
        value = _parse_entry(parse, Cursor(stream))
    return cast(T, _part(value, ranged[2])) if ranged else value


def _read_archive(name: FileName, parse: Callable[[Cursor], T]) -> Iterator[tuple[str, T]]:
    with open_input(name) as stream:
        cursor = Cursor(without_wide_encoding(stream, display_name(name)))
        entry = "the first entry"
        try:
            while not cursor.at_end():
                match = _KEY.match(cursor.peek(8192))
                if not match:
                    raise BadEntry("it has no key")
                key = decode(match[1])
                cursor.advance(match.end())
                entry = f"the entry {key[:100]}"
                yield key, _parse_entry(parse, cursor)
                entry = f"the entry after {key[:100]}"
        except BadEntry as error:
            raise LmAdaptError(
                f"{display_name(name)}: cannot read {entry}: {error}. "
                "Check that this is the right archive and that the job that wrote it finished."
            ) from None


def _read_script(
    name: FileName, parse: Callable[[Cursor], T], permissive: bool
) -> Iterator[tuple[str, T]]:
    for place, line in numbered_lines(name):
        key, *location = split_fields(line, 1)
        try:
            if not location:
                raise BadEntry("expected `key file`")
            value = _read_location(location[0], parse)
        except (BadEntry, LmAdaptError) as error:
            message = f"{place}: cannot read the entry {key}: {str(error).rstrip('.')}."
            if not permissive:
                raise LmAdaptError(f"{message} Mend the line, or skip it with `scp,p:`.") from None
            log.warning("%s", message)
        else:
            yield key, value


def read_entries(specifier: FileName, parse: Callable[[Cursor], T]) -> Iterator[tuple[str, T]]:
    """Stream the entries of a table, each parsed from a cursor that stands after its key."""
    options, name = _parse_specifier(specifier, _READ_OPTIONS)
    permissive = "p" in options and "np" not in options
    if "scp" in options:
        yield from _read_script(name, parse, permissive)
        return
    try:
        yield from _read_archive(name, parse)
    except LmAdaptError as error:
        if not permissive:
            raise
        log.warning("%s", error)


@contextmanager
def write_entries(
    specifier: FileName, serialize: Callable[[T, bool], bytes]
) -> Iterator[Callable[[str, T], None]]:
    """A function that writes one entry. `serialize(value, as_text)` gives what follows the key."""
    options, name = _parse_specifier(specifier, _WRITE_OPTIONS)
    as_text = "t" in options
    if "ark" not in options:
        locations = read_table(name)

        def write_to_location(key: str, value: T) -> None:
            if key in locations:
                with open_output(locations[key]) as stream:
                    stream.write(serialize(value, as_text))
            elif "p" not in options:
                raise LmAdaptError(f"{name} has no line for {key}. Add one, or write to `ark:`.")

        yield write_to_location
        return
    with ExitStack() as stack:
        script = None
        if "scp" in options:
            name, _, script_name = str(name).partition(",")
            if not script_name or re.search(r"^(-|\s*\|.*|.*\.(gz|xz|bz2))?$", name):
                raise LmAdaptError(
                    f"{specifier}: write `ark,scp:ARK,SCP` with a plain file as ARK."
                )
            # Entered first, so that the script appears only after the archive it points into.
            script = stack.enter_context(open_output(script_name))
        archive = stack.enter_context(open_output(name))

        def write(key: str, value: T) -> None:
            if split_fields(key) != [key] or "\n" in key:
                raise LmAdaptError(f"the key `{key}` is empty or has white space. Rename it.")
            archive.write(encode(key + " "))
            if script:
                script.write(encode(f"{key} {name}:{archive.tell()}\n"))
            archive.write(serialize(value, as_text))
            if "f" in options:
                archive.flush()

        yield write

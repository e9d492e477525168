"""The one place where text files are read, whatever their byte-order mark and line ends.

Words are bytes. As `str` they are UTF-8 with `surrogateescape`, so any encoding survives.
"""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping
from functools import partial
from itertools import chain, islice
from typing import IO, TypeVar

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName, display_name, look_ahead, open_input, open_output

T = TypeVar("T")

MAX_LINE_BYTES = 1 << 28
_CHUNK = 1 << 20
_BLANKS = re.compile(r"[ \t\r]+")
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_KINDS = {
    b"mmap lm http": "a KenLM binary model",
    b"blmt": "an IRSTLM binary model",
    b"Qblmt": "an IRSTLM binary model",
    b"SRILM_BINARY": "an SRILM binary model",
    b"Trie Language Model": "a Sphinx binary model",
    b"\xd6\xfd\xb2\x7e": "an OpenFst file",
    b"\0B<ConstArpaLm>": "a Kaldi G.carpa",
    b"\x89LMADAPT": "a kaldi-lmadapt binary store",
    b"\x89LMINDEX": "a kaldi-lmadapt index",
    b"PK\x03\x04": "a zip archive or office document",
    b"{\\rtf1": "an RTF document",
    b"%PDF-": "a PDF document",
    b"\x28\xb5\x2f\xfd": "zstd-compressed",
}


class NotText(LmAdaptError):
    """A binary file, or a file of another kind, where text belongs."""


def encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def decode(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def split_fields(line: str, limit: int = 0) -> list[str]:
    """Split on space, tab and CR alone: other Unicode spaces belong to words."""
    line = line.strip(" \t\r\n")
    return _BLANKS.split(line, limit) if line else []


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _WIDE_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:1000:2], head[1:1000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) * 2 > len(high) and 0 not in low:
            return encoding
    return None


def without_wide_encoding(stream: IO[bytes], name: str) -> IO[bytes]:
    """For a file that may be binary: as UTF-8, if it starts with the mark of UTF-16 or UTF-32."""
    head, stream = look_ahead(stream, 4)
    marked = head.startswith(tuple(_WIDE_MARKS))
    return io.BytesIO(b"".join(line_chunks(stream, name))) if marked else stream


def _as_utf8(stream: IO[bytes], name: str, expected: str) -> Iterator[bytes]:
    head = stream.read(_CHUNK)
    pieces: Iterable[bytes] = chain([head], iter(partial(stream.read, _CHUNK), b""))
    kind = next((kind for magic, kind in _BINARY_KINDS.items() if head.startswith(magic)), None)
    encoding = None if kind else _wide_encoding(head)
    if encoding is None:
        if kind or b"\0" in head[:4096]:
            raise NotText(f"{name} seems to be {kind or 'a binary file'}. Give {expected}.")
        yield from pieces
        return
    try:
        yield from map(encode, codecs.iterdecode(pieces, encoding))
    except UnicodeError as error:
        raise LmAdaptError(
            f"{name} starts as {encoding} but is cut off or mixed. Save it again as UTF-8."
        ) from error


def line_chunks(stream: IO[bytes], name: str, expected: str = "a text file") -> Iterator[bytes]:
    """Pieces of a text stream, each made of whole lines that end in LF."""
    held: list[bytes] = []
    held_bytes, bare_cr = 0, None
    for piece in _as_utf8(stream, name, expected):
        if bare_cr is None:
            piece = piece.removeprefix(codecs.BOM_UTF8)
            bare_cr = b"\n" not in piece.rstrip()
        if bare_cr:
            piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        cut = piece.rfind(b"\n") + 1
        if cut:
            yield _without_marks(b"".join([*held, memoryview(piece)[:cut]]))
            held, held_bytes = [], 0
        held.append(piece[cut:])
        held_bytes += len(piece) - cut
        if held_bytes > MAX_LINE_BYTES:
            raise LmAdaptError(f"{name} has a line of over 256 MiB. Put one sentence on each line.")
    # DOS tools end a file with Ctrl-Z.
    if last := b"".join(held).rstrip(b"\x1a"):
        yield _without_marks(last + b"\n")


def _without_marks(chunk: bytes) -> bytes:
    """Drop the byte-order marks that `cat` leaves at the starts of lines."""
    if b"\xef" not in chunk:
        return chunk
    return chunk.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")


def numbered_lines(name: FileName) -> Iterator[tuple[str, str]]:
    """Each line that is not blank, with its place as `file:line`."""
    shown, number = display_name(name), 0
    with open_input(name) as stream:
        for chunk in line_chunks(stream, shown):
            for line in decode(chunk[:-1]).split("\n"):
                number += 1
                if line := line.strip(" \t\r"):
                    yield f"{shown}:{number}", line


def add_rows(
    table: MutableMapping[str, T], lines: Iterable[tuple[str, str]], parse: Callable[[str], T]
) -> int:
    """Add `numbered_lines` to a table by their first fields, and count them.

    `parse` makes a value of the rest of a line.
    """
    count = 0
    for place, line in lines:
        key, *rest = split_fields(line, 1)
        if key in table:
            raise LmAdaptError(f"{place}: the key {key} is repeated. Give each key one line.")
        table[key] = parse(rest[0] if rest else "")
        count += 1
    return count


def read_table(name: FileName) -> dict[str, str]:
    """A Kaldi text table: a key, then the rest of the line."""
    table: dict[str, str] = {}
    add_rows(table, numbered_lines(name), str)
    return table


def read_transcripts(name: FileName) -> dict[str, list[str]]:
    """A Kaldi `text` file: the words of each utterance."""
    return {key: split_fields(words) for key, words in read_table(name).items()}


def write_lines(lines: Iterable[str], name: FileName) -> None:
    with open_output(name) as stream:
        rest = iter(lines)
        while batch := list(islice(rest, 1000)):
            stream.write(encode("\n".join(batch) + "\n"))


def write_transcripts(transcripts: Mapping[str, list[str]], name: FileName) -> None:
    write_lines((" ".join([key, *words]) for key, words in transcripts.items()), name)

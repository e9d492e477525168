"""Kaldi's serialised objects: tokens, numbers and vectors, in binary or as text."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import open_input, whole_contents
from kaldi_lmadapt.kaldi.tables import BadEntry

_BINARY = b"\0B"
_TOKEN = re.compile(rb"\s*(\S{1,40})(?:\s|\Z)")
_SIZE_MARKS = b"\x04", b"\xfc"  # precede a 32-bit number; the second is for an unsigned one
_DAMAGED = "it is cut off or damaged"


class ObjectReader:
    """Reads from the start of a file's bytes. Floats are read in binary only."""

    def __init__(self, data: memoryview) -> None:
        self.data = data
        self.is_binary = data[: len(_BINARY)] == _BINARY
        self.position = len(_BINARY) if self.is_binary else 0

    def token(self) -> str:
        if not (match := _TOKEN.match(self.data, self.position)):
            raise BadEntry(_DAMAGED)
        self.position = match.end()
        return match[1].decode("ascii", "replace")

    def expect(self, token: str) -> None:
        if self.token() != token:
            raise BadEntry(f"{token} is not where it belongs")

    def array(self, dtype: str, count: int) -> np.ndarray:
        start = self.position
        self.position += count * np.dtype(dtype).itemsize
        if not start <= self.position <= len(self.data):
            raise BadEntry(_DAMAGED)
        return np.frombuffer(self.data[start : self.position], dtype).copy()

    def _sized(self, dtype: str) -> np.ndarray:
        if self.array("u1", 1).tobytes() not in _SIZE_MARKS:
            raise BadEntry(_DAMAGED)
        return self.array(dtype, 1)

    def real(self) -> float:
        return float(self._sized("<f4")[0])

    def integer(self) -> int:
        return int(self._sized("<i4")[0]) if self.is_binary else _as_integer(self.token())

    def integers(self) -> list[int]:
        if self.is_binary:
            return self.array("<i4", self.integer()).tolist()
        self.expect("[")
        return [_as_integer(token) for token in iter(self.token, "]")]


def _as_integer(token: str) -> int:
    if not re.fullmatch(r"-?\d{1,9}", token):
        raise BadEntry(_DAMAGED)
    return int(token)


@contextmanager
def reading_object(path: Path, what: str) -> Iterator[ObjectReader]:
    """A reader of a file, whose complaints become a message. `what` names the file's kind."""
    with open_input(path) as stream:
        data = whole_contents(stream)
    try:
        yield ObjectReader(data)
    except BadEntry as error:
        raise LmAdaptError(
            f"{path}: cannot read {what}: {error}. Copy the model's own file again."
        ) from None

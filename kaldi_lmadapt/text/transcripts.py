"""The words of NIST's reference formats, STM and TRN."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice

from kaldi_lmadapt.errors import LmAdaptError

_ALTERNATIVES = re.compile(r"\{([^{}/]*)/[^{}]*\}")  # of `{ all right / alright }`, the first
_LINES = {
    "stm": re.compile(r"\S+\s+\S+\s+\S+\s+\d+\.\d*\s+\d+\.\d*(?:\s+<\S*>)?(?:\s+(.*))?"),
    "trn": re.compile(r"(.*?)\s*\((?=\S*[\d_])[^\s()]+\)"),
}


def _records(text: str) -> Iterator[tuple[int, str]]:
    lines = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    return ((number, line) for number, line in lines if line and not line.startswith(";;"))


def detect(head: str) -> str | None:
    lines = [line for _, line in islice(_records(head.rpartition("\n")[0]), 20)]
    if not lines or max(map(len, lines)) > 5000:
        return None
    if all(map(_LINES["stm"].fullmatch, lines)):
        return "stm"
    is_trn = all(re.search(r"\((?=\S*[A-Za-z_-])(?=\S*\d)[\w.-]+\)$", line) for line in lines)
    return "trn" if is_trn else None


def utterances(text: str, format: str, name: str) -> Iterator[str]:
    for number, line in _records(text):
        if not (match := _LINES[format].fullmatch(line)):
            raise LmAdaptError(
                f"{name}:{number}: expected a line of {format.upper()}, found `{line[:60]}`. "
                "Mend the line, or name another format with --text-format."
            )
        if (words := match[1] or "").lower() != "ignore_time_segment_in_scoring":
            yield _ALTERNATIVES.sub(r"\1", words)

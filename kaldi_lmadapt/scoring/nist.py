"""NIST's transcript formats, TRN, STM and CTM, read as `sclite` reads them by default."""

from __future__ import annotations

import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.text import split_fields

Lines = Iterable[tuple[str, str]]  # each with its place
TRN_LINE = re.compile(r"(.*)\(([^()\s]+)\)")
_IGNORED = "ignore_time_segment_in_scoring"
_ASCII_LOWER = {code: code + 32 for code in range(ord("A"), ord("Z") + 1)}


def fold_case(word: str) -> str:
    """`sclite` ignores the case of ASCII letters only."""
    return word.translate(_ASCII_LOWER)


def without_comments(lines: Lines) -> Lines:
    return ((place, line) for place, line in lines if not line.startswith(";;"))


def read_trn(lines: Lines) -> dict[str, list[str]]:
    """`words (utterance)` lines."""
    transcripts = {}
    for place, line in without_comments(lines):
        if not (match := TRN_LINE.fullmatch(line)):
            raise LmAdaptError(f"{place}: expected `words (utterance)`, as in TRN. Mend the line.")
        if match[2] in transcripts:
            raise LmAdaptError(f"{place}: ({match[2]}) is repeated. Give each utterance one line.")
        transcripts[match[2]] = split_fields(match[1])
    return transcripts


@dataclass(frozen=True)
class Segment:
    """A line of an STM file. `key` is made of its recording, channel and place in time."""

    key: str
    end: float
    words: list[str]

    @property
    def ignored(self) -> bool:
        return any(word.lower() == _IGNORED for word in self.words)


Channel = tuple[str, str]  # a recording, and a channel of it


def _times(fields: Sequence[str], place: str, expected: str) -> tuple[float, float]:
    try:
        first, second = map(float, fields)
        if math.isfinite(first + second):
            return first, second
    except ValueError:
        pass
    raise LmAdaptError(f"{place}: expected {expected}. Mend the line.")


def read_stm(lines: Lines) -> dict[Channel, list[Segment]]:
    """`recording channel speaker start end [<labels>] words` lines, in the order of time."""
    timed = defaultdict(list)
    for place, line in without_comments(lines):
        fields = split_fields(line)
        start, end = _times(fields[3:5], place, "`recording channel speaker start end words`")
        labelled = len(fields) > 5 and fields[5].startswith("<") and fields[5].endswith(">")
        timed[fields[0], fields[1]].append((start, end, fields[5 + labelled :]))
    return {
        channel: [
            Segment(f"{channel[0]} {channel[1]} {number}", end, words)
            for number, (_, end, words) in enumerate(sorted(rows, key=lambda row: row[0]), 1)
        ]
        for channel, rows in timed.items()
    }


def read_ctm(lines: Lines) -> dict[Channel, list[tuple[float, str]]]:
    """`recording channel start duration word [confidence]` lines: each word with its midpoint."""
    timed = defaultdict(list)
    for place, line in without_comments(lines):
        fields = split_fields(line)
        if len(fields) > 4 and fields[4].upper() == "<ALT_BEGIN>":
            raise LmAdaptError(f"{place}: alternative hypotheses are not read. Give one best path.")
        times = fields[2:4] if len(fields) > 4 else ()
        start, duration = _times(times, place, "`recording channel start duration word`")
        timed[fields[0], fields[1]].append((start, start + duration / 2, fields[4]))
    return {
        channel: [(middle, word) for _, middle, word in sorted(rows, key=lambda row: row[0])]
        for channel, rows in timed.items()
    }


def words_by_segment(
    segments: Sequence[Segment], words: Iterable[tuple[float, str]]
) -> dict[str, list[str]]:
    """Give each word to the first segment that ends after its midpoint, or else to the last."""
    ends = list(accumulate((segment.end for segment in segments), max))
    assigned: dict[str, list[str]] = {segment.key: [] for segment in segments}
    position = 0
    for middle, word in words:
        position = min(bisect_right(ends, middle, position), len(segments) - 1)
        assigned[segments[position].key].append(word)
    return {segment.key: assigned[segment.key] for segment in segments if not segment.ignored}

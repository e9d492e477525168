"""Timed transcripts: NIST's CTM, subtitles in SRT and WebVTT, and JSON."""

from __future__ import annotations

import html
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from textwrap import wrap

import numpy as np

from kaldi_lmadapt.kaldi.marks import UNKNOWN_SPELLINGS
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import encode, split_fields
from kaldi_lmadapt.lattice.batch import Lattices, naming_utterance
from kaldi_lmadapt.lattice.info import LatticeInfo
from kaldi_lmadapt.lattice.times import Span, TimedWord
from kaldi_lmadapt.storage.workspace import safe_name
from kaldi_lmadapt.text.segmentation import UNSPACED

CTM = "ctm"
SUBTITLE_FORMATS = ("srt", "vtt", "json")
_LINE_CHARACTERS = 42
_CUE_SECONDS = 7.0
_PAUSE_SECONDS = 0.6
_LINGER_SECONDS = 0.5  # a cue stays this long after its last word, if there is room

# The words of each recording and channel, in order of time.
Channels = Mapping[tuple[str, int], Sequence[TimedWord]]


def by_channel(lattices: Iterable[tuple[Span, Sequence[TimedWord]]]) -> Channels:
    """The words of many lattices, sorted as sclite wants them."""
    channels: dict[tuple[str, int], list[TimedWord]] = {}
    for span, words in lattices:
        channels.setdefault((span.recording, span.channel), []).extend(words)
    return {
        name: sorted(channels[name], key=lambda word: word.start)
        for name in sorted(channels, key=lambda name: (encode(name[0]), name[1]))
    }


def ctm_lines(channels: Channels) -> Iterator[str]:
    for (recording, channel), words in channels.items():
        for word, start, end, confidence in words:
            yield f"{recording} {channel} {start:.2f} {end - start:.2f} {word} {confidence:.2f}"


def _text(words: Sequence[TimedWord]) -> str:
    text = words[0].word
    for word in words[1:]:
        is_unspaced = UNSPACED.match(text[-1]) and UNSPACED.match(word.word)
        text += word.word if is_unspaced else f" {word.word}"
    return text


def _lines(words: Sequence[TimedWord]) -> list[str]:
    """One line, or two of about the same length. There are more if the words do not fit."""
    text = _text(words)
    widths = range(len(text) // 2, _LINE_CHARACTERS) if len(text) > _LINE_CHARACTERS else ()
    tries = (wrap(text, width, break_on_hyphens=False, break_long_words=False) for width in widths)
    whole = wrap(text, _LINE_CHARACTERS, break_on_hyphens=False, break_long_words=" " not in text)
    return next((lines for lines in tries if len(lines) == 2), whole)


def _readable(words: Sequence[TimedWord]) -> Iterator[Sequence[TimedWord]]:
    """Cut words that are too many for one cue, where a gap is long and near their middle."""
    is_short = len(words) < 50 and words[-1].end - words[0].start <= _CUE_SECONDS
    if len(words) == 1 or (is_short and len(_lines(words)) <= 2):
        yield words
        return
    gaps = np.array([after.start - before.end for before, after in pairwise(words)])
    places = np.arange(1, len(words)) / len(words)
    cut = 1 + int(((gaps.clip(0) + 0.05) * places * (1 - places)).argmax())
    yield from _readable(words[:cut])
    yield from _readable(words[cut:])


def _cues(words: Sequence[TimedWord]) -> list[Sequence[TimedWord]]:
    pauses = [
        i for i in range(1, len(words)) if words[i].start - words[i - 1].end >= _PAUSE_SECONDS
    ]
    stretches = (words[start:end] for start, end in pairwise([0, *pauses, len(words)]))
    return [cue for stretch in stretches if stretch for cue in _readable(stretch)]


def _clock(seconds: float, decimal_mark: str) -> str:
    whole, thousandths = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{decimal_mark}{thousandths:03}"


def subtitle_lines(channels: Channels, format: str) -> Iterator[str]:
    """The lines of a file in one of `SUBTITLE_FORMATS`. Only JSON can hold several recordings."""
    cues = [(name, cue) for name, words in channels.items() for cue in _cues(words)]
    cues.sort(key=lambda each: (each[0][0], each[1][0].start))
    if format == "json":
        segments = [
            {"recording": recording, "channel": channel, "start": cue[0].start, "end": cue[-1].end}
            | {"text": _text(cue), "words": [word._asdict() for word in cue]}
            for (recording, channel), cue in cues
        ]
        yield json.dumps({"version": 1, "segments": segments}, ensure_ascii=False)
        return
    if format == "vtt":
        yield "WEBVTT\n"
    starts = [cue[0].start for _, cue in cues] + [math.inf]
    for number, (_, cue) in enumerate(cues, 1):
        end = max(cue[-1].end, min(cue[-1].end + _LINGER_SECONDS, starts[number]))
        mark = "." if format == "vtt" else ","
        yield f"{number}\n{_clock(cue[0].start, mark)} --> {_clock(end, mark)}"
        yield from (html.escape(line, False) if format == "vtt" else line for line in _lines(cue))
        yield ""


def timed_file_lines(channels: Channels, formats: Iterable[str]) -> dict[str, Iterator[str]]:
    """The lines of a run's `ctm`, and of each recording's subtitles, by file name."""
    files = {CTM: ctm_lines(channels)}
    for recording, entries in groupby(channels.items(), lambda entry: entry[0][0]):
        own = dict(entries)
        for format in formats:
            files[f"subtitles/{_file_stem(recording)}.{format}"] = subtitle_lines(own, format)
    return files


def _file_stem(recording: str) -> str:
    """A player finds subtitles by the recording's name, so that stays wherever it can."""
    return recording if re.fullmatch(r"\w[\w.()+,=@-]{0,60}", recording) else safe_name(recording)


class WrittenForms:
    """Replaces spoken phrases by the way that they are to be written, the longest first."""

    def __init__(self, written: Mapping[str, str]) -> None:
        self._written = {
            tuple(spoken.split(" ")): split_fields(form) for spoken, form in written.items()
        }
        self._lengths = sorted({len(spoken) for spoken in self._written}, reverse=True)

    def _runs(self, words: Sequence[str]) -> Iterator[tuple[slice, Sequence[str]]]:
        start = 0
        while start < len(words):
            tries = (tuple(words[start : start + length]) for length in self._lengths)
            spoken = next(filter(self._written.__contains__, tries), (words[start],))
            yield slice(start, start + len(spoken)), self._written.get(spoken, spoken)
            start += len(spoken)

    def words(self, words: Sequence[str]) -> list[str]:
        return [word for _, form in self._runs(words) for word in form]

    def timed(self, words: Sequence[TimedWord]) -> list[TimedWord]:
        """The words of a written form share the time of its spoken ones."""
        result = []
        for run, form in self._runs([each.word for each in words]):
            edges = np.linspace(words[run][0].start, words[run][-1].end, len(form) + 1).round(2)
            confidence = min(each.confidence for each in words[run])
            times = zip(form, pairwise(edges.tolist()), strict=True)
            result += [TimedWord(word, *time, confidence) for word, time in times]
        return result


def timed_transcripts(
    lattices: Lattices, symbols: SymbolTable, info: LatticeInfo, oov: str | None = None
) -> Iterator[tuple[Span, list[TimedWord]]]:
    """Each lattice's place, and its best words as they are written, without the unknown word."""
    assert info.timing is not None
    forms = WrittenForms(info.written or {})
    hidden = {*UNKNOWN_SPELLINGS, oov}
    for key, lattice in lattices:
        with naming_utterance(key):
            words = info.timing.words(key, lattice, symbols, info.weights)
        yield (
            info.timing.span(key),
            forms.timed([each for each in words if each.word not in hidden]),
        )

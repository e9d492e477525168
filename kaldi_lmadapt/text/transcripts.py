"""The words of timed transcripts: SRT and WebVTT subtitles, and NIST's STM and TRN."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from itertools import islice

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.text.sentences import has_stop

_TIMING = re.compile(r"(?m)^[ \t]*(?:\d+:)?\d+:\d+(?:[.,]\d+)?[ \t]*-->[ \t]*\d+:\d+")
_STYLING = re.compile(
    r"</?(?:[ibuc]|v|font|ruby|lang)\b[^<>]*>|<[\d:.]+>|\{\\[^{}]*\}|<rt>.*?</rt>"
)
_SOUND = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|[♪♫]")
_SPEAKER = re.compile(r"^\s*(?:-+|>>+)?\s*(?:[A-Z][\w.']*(?: [A-Z\d][\w.']*)?:(?!\d))?")
_ALTERNATIVES = re.compile(r"\{([^{}/]*)/[^{}]*\}")  # of `{ all right / alright }`, the first
_LINES = {
    "stm": re.compile(r"\S+\s+\S+\s+\S+\s+\d+\.\d*\s+\d+\.\d*(?:\s+<\S*>)?(?:\s+(.*))?"),
    "trn": re.compile(r"(.*?)\s*\((?=\S*[\d_])[^\s()]+\)"),
}


def _records(text: str) -> Iterator[tuple[int, str]]:
    lines = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    return ((number, line) for number, line in lines if line and not line.startswith(";;"))


def detect(head: str) -> str | None:
    if head.lstrip().startswith("WEBVTT") or _TIMING.search(head[:2000]):
        return "subtitles"
    lines = [line for _, line in islice(_records(head.rpartition("\n")[0]), 20)]
    if not lines or max(map(len, lines)) > 5000:
        return None
    if all(map(_LINES["stm"].fullmatch, lines)):
        return "stm"
    is_trn = all(re.search(r"\((?=\S*[A-Za-z_-])(?=\S*\d)[\w.-]+\)$", line) for line in lines)
    return "trn" if is_trn else None


def _cues(text: str) -> Iterator[str]:
    """The words of each cue. Rolling captions repeat the line before, which is passed over."""
    lines = [line.strip() for line in text.split("\n")]
    timings = [at for at, line in enumerate(lines) if _TIMING.match(line)]
    rolling, last = bool(re.search(r"<\d\d:[\d:.]+>", text)), ""
    for start, end in zip(timings, [*timings[1:], len(lines) + 1], strict=True):
        body = lines[start + 1 : end]
        if end < len(lines) and body and (body[-1].isdecimal() or body[-2:-1] == [""]):
            body.pop()  # the next cue's number or name
        spoken = []
        for line in "\n".join(body).strip().partition("\n\n")[0].split("\n"):
            line = _SPEAKER.sub("", html.unescape(_STYLING.sub("", line))).strip()
            if line and not (rolling and line == last):
                spoken.append(last := line)
        if cue := _SOUND.sub(" ", " ".join(spoken)).strip():
            yield cue


def _subtitles(text: str, name: str) -> Iterator[str]:
    """A sentence may run over several cues. Without punctuation, each cue counts as one."""
    if not _TIMING.search(text):
        raise LmAdaptError(f"{name} has no line such as `00:01.000 --> 00:02.000`. Check the file.")
    cues = list(_cues(text))
    punctuated, held = sum(map(has_stop, cues)) > len(cues) / 10, []
    for cue in cues:
        held.append(cue)
        if has_stop(cue) or not punctuated:
            yield " ".join(held)
            held = []
    yield " ".join(held)


def utterances(text: str, format: str, name: str) -> Iterator[str]:
    if format == "subtitles":
        yield from _subtitles(text, name)
        return
    for number, line in _records(text):
        if not (match := _LINES[format].fullmatch(line)):
            raise LmAdaptError(
                f"{name}:{number}: expected a line of {format.upper()}, found `{line[:60]}`. "
                "Mend the line, or name another format with --text-format."
            )
        if (words := match[1] or "").lower() != "ignore_time_segment_in_scoring":
            yield _ALTERNATIVES.sub(r"\1", words)

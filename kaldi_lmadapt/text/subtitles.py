"""The spoken words of subtitles, which pysubs2 parses."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from itertools import pairwise

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.text.characters import unescaped
from kaldi_lmadapt.text.sentences import has_stop

_TIMING = r"^[ \t]*(?:\d+:)?\d+:\d+(?:[.,]\d+)?[ \t]*-->[ \t]*\d+:\d+.*"
# By pysubs2's name. Its own guess takes any line with two times for SRT.
_SIGNATURES = {
    "ass": re.compile(r"(?im)^\[Script Info\]|^Dialogue: *(?:Marked=)?\d+,\d+:\d+:\d+"),
    "srt": re.compile(rf"(?m)\A\s*WEBVTT|{_TIMING}"),
    "sami": re.compile(r"(?i)\A\s*<SAMI>"),
    "microdvd": re.compile(r"\A\s*\{\d+\}\{\d+\}"),
    "mpl2": re.compile(r"\A\s*\[\d+\]\[\d+\].*\n\[\d+\]\[\d+\]"),
}
_CUE_HEAD = re.compile(rf"(?m)(?:^\n.+\n|^ *\d+ *\n)?{_TIMING}")
_WEBVTT_EXTRAS = re.compile(r"(?<=\n\n)NOTE\b.*(?:\n.+)*|<\d[\d:.]+>|<rt>.*?</rt>")
_SOUND = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|[♪♫]")
_SPEAKER = re.compile(r"^\s*(?:-+|>>+)?\s*(?:[A-Z][\w.']*(?: [A-Z\d][\w.']*)?:(?!\d))?")


def subtitle_format(text: str) -> str | None:
    return next((name for name, signature in _SIGNATURES.items() if signature.search(text)), None)


def _as_plain_srt(text: str) -> str:
    """WebVTT or loose SRT without what pysubs2 takes for text: names, notes and odd times."""
    cues = _CUE_HEAD.sub("\n1\n0:0:0,0 --> 0:0:0,0", _WEBVTT_EXTRAS.sub("", text))
    return cues + "\n\n1"  # else a last line of digits would pass for a cue's number


def _cues(text: str, name: str) -> list[list[str]]:
    """The lines of each cue, without styling and speakers' names."""
    import pysubs2

    text = unescaped(text).replace("\r\n", "\n")
    format = subtitle_format(text[:2000]) or subtitle_format(text)
    if not format:
        raise LmAdaptError(f"{name} has no line such as `00:01.000 --> 00:02.000`. Check the file.")
    # pysubs2 logs to the root logger, which would get a handler that repeats all our messages.
    logging.root.addHandler(placeholder := logging.NullHandler())
    try:
        events = pysubs2.SSAFile.from_string(
            _as_plain_srt(text) if format == "srt" else text, format, fps=25
        ).get_text_events()
    except (pysubs2.Pysubs2Error, ValueError, LookupError, AssertionError) as error:
        raise LmAdaptError(
            f"{name} is not valid {format.upper()} ({str(error)[:80]}). Mend it, or save it as SRT."
        ) from None
    finally:
        logging.root.removeHandler(placeholder)
    if format == "ass":  # its events come in any order, and may be drawn on several layers
        distinct = {(event.start, event.plaintext): event for event in events}
        events = sorted(distinct.values(), key=lambda event: event.start)
    cues = []
    for event in events:
        lines = event.plaintext.split("\n")
        spoken = (" ".join(_SPEAKER.sub("", line).split()) for line in lines)
        cues.append(list(filter(None, spoken)))
    return list(filter(None, cues))


def _repeated_lines(before: list[str], cue: list[str]) -> int:
    """How many lines at the end of one cue start the next. The last of them may have grown."""
    for count in range(min(len(before), len(cue)), 0, -1):
        *whole, last = before[-count:]
        if cue[: count - 1] == whole and f"{cue[count - 1]} ".startswith(f"{last} "):
            return count
    return 0


def _unrolled(cues: list[list[str]], name: str) -> list[list[str]]:
    """The cues with each line once, if they are rolling captions, which show it several times."""
    repeats = [_repeated_lines(before, cue) for before, cue in pairwise(cues)]
    moves_on = any(count and cues[at] != cues[at + 1] for at, count in enumerate(repeats))
    if not moves_on or 3 * sum(map(bool, repeats)) <= len(repeats):
        return cues
    log.info("%s: the captions roll, so each line was taken once", name)
    unrolled = [list(cues[0])]
    for cue, count in zip(cues[1:], repeats, strict=True):
        if count:
            unrolled[-1][-1] = cue[count - 1]
        if cue[count:]:
            unrolled.append(cue[count:])
    return unrolled


def subtitle_sentences(text: str, name: str) -> Iterator[str]:
    """A sentence may run over several cues. Without punctuation, each cue counts as one."""
    spoken = (_SOUND.sub(" ", " ".join(cue)).strip() for cue in _unrolled(_cues(text, name), name))
    cues = list(filter(None, spoken))
    is_punctuated = sum(map(has_stop, cues)) > len(cues) / 10
    held = []
    for cue in cues:
        held.append(cue)
        if has_stop(cue) or not is_punctuated:
            yield " ".join(held)
            held = []
    yield " ".join(held)

"""The speakers' names and the times that a transcript has before each turn, which nobody spoke."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise

from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.text import decode, encode

_CLOCK = r"\d{1,3}(?::[0-5]\d){1,2}(?:[.,]\d{1,3})?"
_TIME = rf"[(\[]?{_CLOCK}(?: ?(?:-->|[-–,]) ?{_CLOCK})?[)\]]?"
_NAME = r"[^\W\d_][\w.'’-]{0,30}(?:[ \xa0][#\w][\w.'’-]{0,30}){0,3}"
# `0:05 Ann Lee: `, `Ann Lee (0:05): `, or either part alone; or a line of just `Ann Lee 0:05`.
_MARK = re.compile(
    rf"(?:[ \t]|\x1b\[[\d;]*m|>>)*(?:(?P<time>{_TIME})(?:[ \t]+[-–]|:)?(?:\s+|$))?"
    rf"(?:(?P<name>{_NAME})"
    rf"(?:(?:[ \t]+(?P<later>{_TIME}))?[ \xa0]?(?::(?:\s+|$)|：\s*)|\s+(?P<last>{_TIME})\s*$))?"
)
_NUMBERED_SPEAKER = re.compile(r"(?i)(?:speaker|spk)[ _#-]*(?:\d+|[a-z])")
_LEAST_NAMED, _LEAST_TIMED = 0.1, 0.3  # shares of the lines


def _mark(line: str) -> tuple[str, str, int]:
    """The speaker and the time at the start of a line, each perhaps empty, and where they end."""
    match = _MARK.match(line)
    assert match
    name = match["name"] or ""
    words = name.split()
    is_capitalised = not any(word[0].islower() for word in words[:1] + words[-1:])
    if is_capitalised or _NUMBERED_SPEAKER.fullmatch(name):
        return name, match["time"] or match["later"] or match["last"] or "", match.end()
    return "", match["time"] or "", match.start("name")


def _ascend(times: list[str]) -> bool:
    clocks = (re.split(r"[^\d:]", time.lstrip("(["))[0] for time in times)
    seconds = [sum(int(n) * 60**i for i, n in enumerate(c.split(":")[::-1])) for c in clocks]
    return sum(a <= b for a, b in pairwise(seconds)) >= 0.9 * (len(seconds) - 1)


def has_turn_marks(head: str) -> bool:
    """Whether many lines start with rising times, or with the names of speakers who take turns."""
    if ":" not in head and "：" not in head:
        return False
    marks = [_mark(line) for line in head.split("\n") if line.strip()]
    times = [time for _, time, _ in marks if time]
    if len(times) >= max(2, _LEAST_TIMED * len(marks)) and _ascend(times):
        return True
    names = Counter(name for name, _, _ in marks if name)
    # Headings such as `Note:` recur too, but seldom two of them and seldom on so many lines.
    take_turns = 1 < len(names) <= 0.7 * names.total() and names.total() >= _LEAST_NAMED * len(
        marks
    )
    return take_turns or any(map(_NUMBERED_SPEAKER.fullmatch, names))


def without_turn_marks(chunks: Iterable[bytes], name: str) -> Iterator[bytes]:
    """Chunks of whole lines without those marks. A line that has nothing else goes too."""
    removed: Counter[str] = Counter()
    for chunk in chunks:
        lines = []
        for line in decode(chunk).split("\n")[:-1]:
            speaker, time, end = _mark(line)
            if speaker or time:
                removed[speaker or time] += 1
                if not (line := line[end:]).strip():
                    continue
            lines.append(line + "\n")
        if lines:
            yield encode("".join(lines))
    log.warning(
        "%s: took the starts of %d lines for speakers or times, and left them out (%s). "
        "In plain text, --text-format=plain keeps them.",
        *(name, removed.total(), examples(mark for mark, _ in removed.most_common(6))),
    )

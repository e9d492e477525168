"""Log lines in Kaldi's manner, and progress for long jobs."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

log = logging.getLogger("kaldi_lmadapt")
_SECONDS_BETWEEN_LINES = 30
_notes: ContextVar[tuple[list[str], ...]] = ContextVar("notes", default=())


class _KaldiFormatter(logging.Formatter):
    def __init__(self, program: str) -> None:
        super().__init__()
        self._program = program

    def format(self, record: logging.LogRecord) -> str:
        level = "LOG" if record.levelno <= logging.INFO else record.levelname
        return f"{level} ({self._program}) {record.getMessage()}"


def log_to_stderr(program: str) -> None:
    """Send the package's messages to stderr as `LOG`, `WARNING` and `ERROR` lines."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_KaldiFormatter(program))
    log.handlers = [handler]
    log.setLevel(logging.INFO)


def _note_warning(record: logging.LogRecord) -> bool:
    for notes in _notes.get() if record.levelno == logging.WARNING else ():
        notes.append(record.getMessage())
    return True


log.addFilter(_note_warning)


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """A list that gets each warning of the block, those of `ordered_map`'s threads too."""
    notes: list[str] = []
    token = _notes.set((*_notes.get(), notes))
    try:
        yield notes
    finally:
        _notes.reset(token)


def examples(words: Iterable[str], limit: int = 5) -> str:
    """The first few words, for a message."""
    shown = [word[:40] for word in islice(words, limit + 1)]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")


class Progress:
    """Shows how much of a job is done: a bar on a terminal, and now and then a line in a log file.

    With `in_seconds`, amounts are seconds of audio, shown as minutes. Threads may share one.
    """

    def __init__(self, description: str, total: float | None, in_seconds: bool = False) -> None:
        self._description = description
        self._scale = 1 / 60 if in_seconds else 1
        self._unit = " minutes of audio" if in_seconds else ""
        self._total = total and total * self._scale
        self._done = 0.0
        self._started = self._shown = time.monotonic()
        self._bar = None
        if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {n:.0f} of {total:.0f}{unit}, {remaining} left"
            self._bar = tqdm(
                desc=description,
                total=self._total,
                unit=self._unit,
                bar_format=layout if total else "{desc}: {n:.0f}{unit}",
                leave=False,
                delay=1,
            )

    def advance(self, amount: float = 1) -> None:
        self._done += amount * self._scale
        now = time.monotonic()
        if self._bar is not None:
            self._bar.update(min(self._done, self._total or self._done) - self._bar.n)
        elif now - self._shown > _SECONDS_BETWEEN_LINES:
            self._shown = now
            line = f"{self._done:.0f}{self._unit} done"
            if self._total and self._done:
                left = (now - self._started) * max(self._total / self._done - 1, 0) / 60
                line = (
                    f"{self._done:.0f} of {self._total:.0f}{self._unit} done, {left:.1f} min left"
                )
            log.info("%s: %s", self._description, line)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *failure: object) -> None:
        if self._bar is not None:
            self._bar.close()


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Pass items through, and show how many have passed."""
    with Progress(description, total) as shown:
        for item in items:
            yield item
            shown.advance()

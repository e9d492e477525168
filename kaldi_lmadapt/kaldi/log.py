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


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Pass items through, with a bar on a terminal and an occasional line in a log file."""
    if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
        from tqdm import tqdm

        yield from tqdm(items, description, total, leave=False, delay=1)
        return
    last = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            log.info("%s: %d%s done", description, done, f" of {total}" if total else "")

"""Threads for the native loops and numpy, both of which release the GIL."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import chain, islice
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

THREADS_VARIABLE = "KALDI_LMADAPT_THREADS"
_MAX_DEFAULT_THREADS = 4
BLOCK = 1 << 16  # items whose temporaries stay in cache
_WORKER = "kaldi-lmadapt-worker"


def thread_count() -> int:
    """The number of threads that the environment asks for, or one for each usable core."""
    if threading.current_thread().name.startswith(_WORKER):
        return 1  # the other cores are already at work
    asked = os.environ.get(THREADS_VARIABLE, "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_DEFAULT_THREADS)


def ordered_map(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Like `map`, on threads, reading only a few items ahead."""
    threads, rest = thread_count(), iter(items)
    head = list(islice(rest, 2))
    if threads == 1 or len(head) < 2:
        yield from map(function, chain(head, rest))
        return
    pool = ThreadPoolExecutor(threads, _WORKER)
    pending: deque[Future[R]] = deque()
    try:
        for item in chain(head, rest):
            pending.append(pool.submit(copy_context().run, function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def blocks(size: int, step: int = BLOCK) -> Iterator[slice]:
    """Slices that cover `range(size)`."""
    return (slice(start, min(start + step, size)) for start in range(0, size, step))


def for_each_block(function: Callable[[slice], object], size: int) -> None:
    """Call `function` on slices that cover `range(size)`, on threads."""
    deque(ordered_map(function, blocks(size)), maxlen=0)

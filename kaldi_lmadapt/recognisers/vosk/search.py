"""Decoding recordings with the `vosk` package, into an N-best list for each segment."""

from __future__ import annotations

import json
import math
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.parallel import thread_count
from kaldi_lmadapt.recognisers.vosk.process import VoskProcess

T = TypeVar("T")
R = TypeVar("R")

GRAPH_SCALE = 0.9  # Vosk multiplies graph costs by this before it ranks a lattice's paths
ALTERNATIVES = 100
_CHUNK_SECONDS = 0.2  # Vosk looks for an endpoint once a chunk, and reads this much at a time
_SILENCE_MARGIN = 2.0
_FEATURE_CONFIGS = ("conf/mfcc.conf", "conf/fbank.conf", "mfcc.conf", "fbank.conf")
_KALDI_SAMPLE_RATE = 16000


class Segment(NamedTuple):
    """A stretch of a recording between two endpoints.

    `end` counts samples from the start of the recording. `costs` gives, for each distinct word
    sequence, its acoustic cost + GRAPH_SCALE × its graph cost.
    """

    end: int
    costs: dict[str, float]

    @property
    def has_words(self) -> bool:
        """Whether any words come near the best hypothesis. In silence some always trail it."""
        limit = min(self.costs.values(), default=0) + _SILENCE_MARGIN
        return any(text and cost < limit for text, cost in self.costs.items())


def sample_rate(directory: Path) -> int:
    """The rate at which a model directory computes its features."""
    for path in (directory / name for name in _FEATURE_CONFIGS):
        if path.is_file():
            pattern = r"^\s*--sample[-_]frequency=(\d+)"
            rates = re.findall(pattern, path.read_text(errors="replace"), re.MULTILINE)
            return int(rates[-1]) if rates else _KALDI_SAMPLE_RATE
    raise LmAdaptError(f"{directory} has no conf/mfcc.conf. Unpack the whole Vosk model again.")


def _costs(result: str) -> dict[str, float]:
    costs: dict[str, float] = {}
    for alternative in (json.loads(result) or {}).get("alternatives", ()):
        text = alternative["text"].strip(" ")
        costs[text] = min(-alternative["confidence"], costs.get(text, math.inf))
    return costs


class VoskSearch:
    """A loaded Vosk model, which several threads may decode with."""

    def __init__(self, directory: Path) -> None:
        self.sample_rate, self._stopped = sample_rate(directory), threading.Event()
        self._process = VoskProcess(directory, thread_count())

    def segments(self, samples: np.ndarray, ends: Sequence[int] | None = None) -> list[Segment]:
        """Decode one recording.

        Args:
            samples: (time,) between -1 and 1, at `sample_rate`.
            ends: where an earlier search ended its segments. They then take the place of Vosk's
                endpoints, which depend on the language model, so each has the same frames again.

        Returns:
            Segments that cover the recording, those of silence too.
        """
        step, segments = round(_CHUNK_SECONDS * self.sample_rate), []
        cuts = None if ends is None else set(ends)
        with self._process.recogniser(self.sample_rate) as call:
            call("SetMaxAlternatives", ALTERNATIVES)
            for start in range(0, len(samples), step):
                if self._stopped.is_set():
                    raise CancelledError
                chunk = np.rint(samples[start : start + step] * 32768).clip(-32768, 32767)
                endpoint = call("AcceptWaveform", chunk.astype(np.int16).tobytes())
                end = start + len(chunk)
                if end < len(samples) and (endpoint if cuts is None else end in cuts):
                    segments.append(Segment(end, _costs(call("Result"))))
            return [*segments, Segment(len(samples), _costs(call("FinalResult")))]

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Like `map`, on threads. An error or Ctrl-C does not wait for an hour's recording."""
        pool = ThreadPoolExecutor(thread_count())
        try:
            futures = [pool.submit(copy_context().run, function, item) for item in items]
            while futures:
                yield futures.pop(0).result()
        except BaseException:
            self._stopped.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)

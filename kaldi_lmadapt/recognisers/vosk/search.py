"""Decoding recordings with the `vosk` package, into an N-best list for each segment."""

from __future__ import annotations

import json
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import Progress
from kaldi_lmadapt.kaldi.rows import FileRows, in_blocks
from kaldi_lmadapt.kaldi.text import split_fields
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


class Alternative(NamedTuple):
    """A hypothesis: its acoustic cost + GRAPH_SCALE × its graph cost, and its words.

    `times` has the start and the end of each word in turn, in seconds of the recording.
    """

    cost: float
    words: list[str]
    times: list[float]


class Segment(NamedTuple):
    """A stretch of a recording between two endpoints, in samples, with its distinct hypotheses."""

    start: int
    end: int
    alternatives: list[Alternative]

    @property
    def has_words(self) -> bool:
        """Whether any words come near the best hypothesis. In silence some always trail it."""
        limit = min((each.cost for each in self.alternatives), default=0) + _SILENCE_MARGIN
        return any(each.words and each.cost < limit for each in self.alternatives)


def read_segments(path: Path) -> Iterator[Segment]:
    """Segments that were written as JSON, one on each line."""
    with open(path, "rb") as lines:
        for start, end, alternatives in map(json.loads, lines):
            yield Segment(start, end, [Alternative(*each) for each in alternatives])


def sample_rate(directory: Path) -> int:
    """The rate at which a model directory computes its features."""
    for path in (directory / name for name in _FEATURE_CONFIGS):
        if path.is_file():
            pattern = r"^\s*--sample[-_]frequency=(\d+)"
            rates = re.findall(pattern, path.read_text(errors="replace"), re.MULTILINE)
            return int(rates[-1]) if rates else _KALDI_SAMPLE_RATE
    raise LmAdaptError(f"{directory} has no conf/mfcc.conf. Unpack the whole Vosk model again.")


def _alternatives(result: str, clock: float) -> list[Alternative]:
    """Vosk lists the best first, and may repeat a text. `clock` is its time at the first sample."""
    by_text: dict[str, Alternative] = {}
    for each in (json.loads(result) or {}).get("alternatives", ()):
        words = each.get("result", ())
        times = [round(word[edge] - clock, 3) for word in words for edge in ("start", "end")]
        text = each["text"].strip(" ")
        if text not in by_text or -each["confidence"] < by_text[text].cost:
            by_text[text] = Alternative(-each["confidence"], split_fields(text), times)
    return list(by_text.values())


class VoskSearch:
    """A loaded Vosk model, which several threads may decode with."""

    def __init__(self, directory: Path) -> None:
        self.sample_rate = sample_rate(directory)
        self._stopped = threading.Event()
        self._process = VoskProcess(directory, thread_count())

    def segments(
        self, samples: FileRows, shown: Progress, ends: Sequence[int] | None = None
    ) -> Iterator[Segment]:
        """Decode one recording into segments that cover it, those of silence too.

        Args:
            samples: (time,) between -1 and 1, at `sample_rate`.
            ends: where an earlier search ended its segments. They then take the place of Vosk's
                endpoints, which depend on the language model, so each has the same frames again.
        """
        cuts = None if ends is None else set(ends)
        start = end = 0
        with self._process.recogniser(self.sample_rate, len(samples)) as (call, clock):
            call("SetMaxAlternatives", ALTERNATIVES)
            call("SetWords", True)
            for chunk in in_blocks(samples, round(_CHUNK_SECONDS * self.sample_rate)):
                if self._stopped.is_set():
                    raise CancelledError
                levels = np.rint(chunk * 32768).clip(-32768, 32767).astype(np.int16)
                is_endpoint = call("AcceptWaveform", levels.tobytes())
                end += len(chunk)
                shown.advance(len(chunk) / self.sample_rate)
                if end < len(samples) and (is_endpoint if cuts is None else end in cuts):
                    yield Segment(start, end, _alternatives(call("Result"), clock))
                    start = end
            last = Segment(start, end, _alternatives(call("FinalResult"), clock))
        yield last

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

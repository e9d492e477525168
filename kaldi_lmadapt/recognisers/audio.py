"""The samples of utterances, mono and at the acoustic model's rate.

libsndfile reads WAV, FLAC, Ogg and MP3, and FFmpeg, through PyAV, whatever else has sound in it.
Each recording is converted block by block into a temporary file, of 230 MB an hour at 16 kHz.
"""

from __future__ import annotations

import math
import os
import re
import shutil
import struct
import tempfile
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError, import_extra
from kaldi_lmadapt.kaldi.data_dir import Utterance
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.rows import FileRows
from kaldi_lmadapt.kaldi.streams import FileName, is_plain_file, open_input
from kaldi_lmadapt.lattice.times import Span

_BLOCK_FRAMES = 1 << 18
_MAX_OVERSHOOT = 0.5  # seconds by which a segment may pass the end unremarked, as in Kaldi
_STREAMED_SIZES = 0x7FFF0000  # from here up, a WAV size stands for "unknown"
_LEAST_RATE = 1000

# A sample rate, and (frames, channels) float32 samples.
Block = tuple[int, np.ndarray]


class _BadAudio(Exception):
    """What is wrong with a recording, and the remedy."""


def _wav_data_size(stream: IO[bytes]) -> tuple[int, int]:
    """Where a WAV header has the size of its samples, and that size. Both are -1 in other files."""
    head = stream.read(12)
    while head[:4] + head[8:] == b"RIFFWAVE" and len(chunk := stream.read(8)) == 8:
        name, size = struct.unpack("<4sI", chunk)
        if name == b"data":
            return stream.tell() - 4, size
        stream.seek(size + size % 2, os.SEEK_CUR)
    return -1, -1


@contextmanager
def _seekable(audio: FileName) -> Iterator[IO[bytes]]:
    """A recording as a file. If it is a WAV that was written as a stream, its size is filled in."""
    with open_input(audio) as stream:
        if not stream.peek(1):
            raise _BadAudio("is empty. Copy or record it again")
        if is_plain_file(stream) and stream.tell() == 0:
            start, size = _wav_data_size(stream)
            stream.seek(0)
            if size != 0:
                _warn_if_cut_off(audio, size, os.fstat(stream.fileno()).st_size - start - 4)
                yield stream
                return
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        shutil.copyfileobj(stream, copy)
    with copy:
        length = copy.tell()
        copy.seek(0)
        start, size = _wav_data_size(copy)
        _warn_if_cut_off(audio, size, length - start - 4)
        if size == 0:
            copy.seek(start)
            copy.write(struct.pack("<I", min(length - start - 4, 0xFFFFFFFF)))
        copy.seek(0)
        yield copy


def _warn_if_cut_off(audio: FileName, declared: int, present: int) -> None:
    if 0 <= present < declared < _STREAMED_SIZES:
        log.warning("%s has %d of the %d bytes that its header declares", audio, present, declared)


@contextmanager
def _container(stream: IO[bytes]) -> Iterator[Any]:
    av = import_extra("av", "audio")
    try:
        # A playlist could name other files or addresses, and no protocol is allowed for those.
        with av.open(stream, "r", options={"protocol_whitelist": "none"}) as container:
            if not container.streams.audio:
                raise _BadAudio("is not audio: it has no sound track. Give another file")
            yield container
    except (av.FFmpegError, ValueError, OSError):
        raise _BadAudio(
            "is not audio in a known format, or is damaged. Convert it to WAV or FLAC"
        ) from None


def _ffmpeg_blocks(stream: IO[bytes]) -> Iterator[Block]:
    as_floats = import_extra("av", "audio").AudioResampler("fltp")
    with _container(stream) as container:
        for frame in chain(container.decode(audio=0), [None]):
            for floats in as_floats.resample(frame):
                yield floats.sample_rate, floats.to_ndarray().T


def _blocks(stream: IO[bytes]) -> Iterator[Block]:
    soundfile = import_extra("soundfile", "audio")
    try:
        sound = soundfile.SoundFile(stream, "r")
    except (soundfile.SoundFileError, TypeError):  # the latter for a name that ends in .raw
        sound = None
    # libsndfile cannot read a FLAC that was written as a stream, whose length it takes as endless.
    if sound is None or sound.frames >= 1 << 62:
        stream.seek(0)
        yield from _ffmpeg_blocks(stream)
        return
    try:
        with sound:
            while len(block := sound.read(_BLOCK_FRAMES, "float32", always_2d=True)):
                yield sound.samplerate, block
    except soundfile.SoundFileError:
        raise _BadAudio("is cut off or damaged. Copy or create it again") from None


def _mono(block: np.ndarray, channel: int | None) -> np.ndarray:
    if not np.isfinite(block).all():
        raise _BadAudio("has samples that are not numbers. Create it again")
    if channel is None:
        return block.mean(axis=1)
    if channel >= block.shape[1]:
        raise _BadAudio(
            f"has no channel {channel}: it has {block.shape[1]}, counted from 0. Mend `segments`"
        )
    return np.ascontiguousarray(block[:, channel])


def _converted(audio: FileName, channel: int | None, sample_rate: int) -> Iterator[np.ndarray]:
    resampler = None
    with _seekable(audio) as stream:
        for rate, block in _blocks(stream):
            if rate < _LEAST_RATE:
                raise _BadAudio(f"declares {rate} samples a second. Mend its header")
            if rate != sample_rate and resampler is None:
                resampler = import_extra("soxr", "audio").ResampleStream(rate, sample_rate, 1)
            mono = _mono(block, channel)
            yield resampler.resample_chunk(mono) if resampler else mono
    if resampler:
        yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def _header_seconds(path: FileName) -> float | None:
    """A file's length by its header, or None if that does not tell. It refuses what is no audio."""
    soundfile = import_extra("soundfile", "audio")
    with open_input(path) as stream:
        if not stream.peek(1):
            raise _BadAudio("is empty. Copy or record it again")
        if not is_plain_file(stream) or stream.tell():
            return None
        with suppress(soundfile.SoundFileError, TypeError):
            seconds = soundfile.info(stream).duration
            return seconds if 0 < seconds < 1e7 else None
        stream.seek(0)
        with _container(stream) as container:
            return container.duration and container.duration / 1e6


class Recordings:
    """The utterances of the data directory, folder or file `path`, with their headers checked.

    In a folder, a recording that cannot be read is named and left out. Elsewhere it is an error.

    Attributes:
        lengths: the seconds of each utterance, or infinity if its header does not tell.
        seconds: the length of all the speech, or None if some header does not tell.
    """

    def __init__(self, utterances: Iterable[Utterance], path: Path | None = None) -> None:
        self.is_data_dir = bool(path and (path / "wav.scp").exists())
        self._may_skip = bool(path and path.is_dir()) and not self.is_data_dir
        self.utterances = []
        lengths = []
        header_seconds = lru_cache(2)(_header_seconds)
        for each in utterances:
            with self._reporting(each):
                is_file = os.path.isfile(each.audio) or not re.search(
                    r"\|\s*$|^-?$|^/dev/", str(each.audio)
                )
                whole = header_seconds(cast(Hashable, each.audio)) if is_file else None
                lengths.append(min(each.end, whole or math.inf) - each.start)
                self.utterances.append(each)
        if self._may_skip and not self.utterances:
            raise LmAdaptError(f"no recording in {path} can be read. See the warnings above.")
        self.lengths = dict(zip((each.key for each in self.utterances), lengths, strict=True))
        self.seconds = sum(lengths) if math.isfinite(sum(lengths)) else None

    @contextmanager
    def _reporting(self, utterance: Utterance) -> Iterator[None]:
        try:
            yield
        except _BadAudio as fault:
            if not self._may_skip:
                raise LmAdaptError(
                    f"{utterance.audio}, for utterance {utterance.key}, {fault}."
                ) from None
            log.warning("%s %s. It is left out, and has no transcript.", utterance.audio, fault)

    def samples(
        self, sample_rate: int, utterances: Iterable[Utterance] | None = None
    ) -> Iterator[tuple[Utterance, FileRows]]:
        """The float32 samples of all utterances or of some, from a channel or the mean of all.

        Neighbouring segments of a recording share one reading of it. A segment that reaches past
        the end of its recording is named in a warning, and gets the samples that there are.
        """

        @lru_cache(2)  # the sides of a call take turns
        def recording(audio: FileName, channel: int | None) -> FileRows:
            return FileRows.spooled(_converted(audio, channel, sample_rate))

        for each in self.utterances if utterances is None else utterances:
            samples = None
            with self._reporting(each):
                samples = recording(cast(Hashable, each.audio), each.channel)
            if samples is None:
                continue
            seconds = len(samples) / sample_rate
            if each.start >= seconds or seconds + _MAX_OVERSHOOT < each.end < math.inf:
                fault = "has no samples" if each.start >= seconds else "is cut short"
                log.warning(
                    "utterance %s %s: %s lasts only %.2f s", each.key, fault, each.audio, seconds
                )
            start, end = (
                round(min(time, seconds) * sample_rate) for time in (each.start, each.end)
            )
            yield each, samples.part(slice(start, end))

    def span(self, utterance: Utterance, start: float, end: float) -> Span:
        """Where some seconds of an utterance lie. Outside a data directory, it is a recording."""
        return Span(
            utterance=utterance.key,
            recording=utterance.recording if self.is_data_dir else utterance.key,
            channel=1 + (utterance.channel or 0),
            start=round(utterance.start + start, 3),
            end=round(utterance.start + end, 3),
        )


def read_samples(
    utterances: Iterable[Utterance], sample_rate: int
) -> Iterator[tuple[str, np.ndarray]]:
    """Each utterance's key and all its samples."""
    return ((each.key, samples[:]) for each, samples in Recordings(utterances).samples(sample_rate))

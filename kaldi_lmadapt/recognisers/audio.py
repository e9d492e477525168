"""The samples of utterances, mono and at the acoustic model's rate.

libsndfile reads WAV, FLAC, Ogg and MP3, and FFmpeg, through PyAV, whatever else has sound in it.
Recordings are converted block by block, so an hour takes 230 MB at 16 kHz whatever its format.
"""

from __future__ import annotations

import math
import os
import shutil
import struct
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import chain
from typing import IO, cast

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError, import_extra
from kaldi_lmadapt.kaldi.data_dir import Utterance
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName, is_plain_file, open_input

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
    if present < declared < _STREAMED_SIZES:
        log.warning("%s has %d of the %d bytes that its header declares", audio, present, declared)


def _ffmpeg_blocks(stream: IO[bytes]) -> Iterator[Block]:
    av = import_extra("av", "audio")
    try:
        # A playlist could name other files or addresses, and no protocol is allowed for those.
        with av.open(stream, "r", options={"protocol_whitelist": "none"}) as container:
            if not container.streams.audio:
                raise _BadAudio("is not audio: it has no sound track. Give another file")
            as_floats = av.AudioResampler("fltp")
            for frame in chain(container.decode(audio=0), [None]):
                for floats in as_floats.resample(frame):
                    yield floats.sample_rate, floats.to_ndarray().T
    except (av.FFmpegError, ValueError, OSError):
        raise _BadAudio(
            "is not audio in a known format, or is damaged. Convert it to WAV or FLAC"
        ) from None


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


def _read_recording(audio: FileName, channel: int | None, sample_rate: int) -> np.ndarray:
    samples, resampler = bytearray(), None
    with _seekable(audio) as stream:
        for rate, block in _blocks(stream):
            if rate < _LEAST_RATE:
                raise _BadAudio(f"declares {rate} samples a second. Mend its header")
            if rate != sample_rate and resampler is None:
                resampler = import_extra("soxr", "audio").ResampleStream(rate, sample_rate, 1)
            mono = _mono(block, channel)
            samples += (resampler.resample_chunk(mono) if resampler else mono).tobytes()
    if resampler:
        samples += resampler.resample_chunk(np.zeros(0, np.float32), last=True).tobytes()
    return np.frombuffer(samples, np.float32)


def read_samples(
    utterances: Iterable[Utterance], sample_rate: int
) -> Iterator[tuple[str, np.ndarray]]:
    """Each utterance's key and float32 samples, from its channel or else the mean of all.

    Neighbouring segments of a recording share one reading of it. A segment that reaches past the
    end of its recording is named in a warning, and gets the samples that there are.
    """
    # Two are kept, since the sides of a call take turns.
    read = cast(Callable[..., np.ndarray], lru_cache(2)(_read_recording))
    for utterance in utterances:
        try:
            samples = read(utterance.audio, utterance.channel, sample_rate)
        except _BadAudio as fault:
            raise LmAdaptError(
                f"{utterance.audio}, for utterance {utterance.key}, {fault}."
            ) from None
        seconds = len(samples) / sample_rate
        if utterance.start >= seconds or seconds + _MAX_OVERSHOOT < utterance.end < math.inf:
            log.warning(
                "utterance %s %s: %s lasts only %.2f s",
                utterance.key,
                "has no samples" if utterance.start >= seconds else "is cut short",
                *(utterance.audio, seconds),
            )
        start, end = (
            round(min(t, seconds) * sample_rate) for t in (utterance.start, utterance.end)
        )
        yield utterance.key, samples[start:end]

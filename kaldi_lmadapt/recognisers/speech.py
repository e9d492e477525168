"""Recordings as the speech of a run, for the recognisers that start from audio."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from kaldi_lmadapt.kaldi.data_dir import read_speech
from kaldi_lmadapt.kaldi.groups import WHOLE_SET
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.lattice.times import Span
from kaldi_lmadapt.options import option
from kaldi_lmadapt.recognisers.audio import Recordings
from kaldi_lmadapt.recognisers.ctc.acoustic import DEFAULT_MODEL
from kaldi_lmadapt.recognisers.settings import CTC_OR_AUDIO

_LEAST_GROUP_SECONDS = 120  # about 300 words


def blank_option() -> Any:
    return option("the blank's token or column (default: found)", CTC_OR_AUDIO, metavar="TOKEN")


def frame_shift_option() -> Any:
    return option(
        "seconds between the frames of posteriors (default: 0.02 for letters, 0.04 for word "
        "pieces), or of word-aligned lattices; for the words' times",
        CTC_OR_AUDIO,
        kind=float,
        bounds=(0.001, 1),
    )


def graph_cache_option() -> Any:
    help = "keep graphs here, for other runs too (default: in OUT_DIR)"
    return option(help, CTC_OR_AUDIO, metavar="DIR")


@dataclass(frozen=True)
class Audio:
    """Recordings, as speech for `two_pass`.

    Attributes:
        path: a Kaldi data directory, a folder of audio files, or one file.
        acoustic_model: a Vosk model directory, or the name or folder of a transformers CTC model.
        group_by: which utterances are adapted together. In a folder, the default is each file
            or subfolder of two minutes or more, and then the rest. In a data directory it is each
            recording for Vosk, and else the whole set.
        posterior_cache: a folder that keeps posteriors for other runs.
        blank: the blank's token or column, if not the one in the model's configuration.
        graph_cache: a folder that keeps decoding graphs for other runs.
        quantize: whether a CPU may run the wav2vec2 model in 8-bit integers, which is faster.
        acoustic_language: the adapter, such as `deu`, of a model with many languages, such as MMS.
    """

    path: FileName
    acoustic_model: FileName = option(
        "audio: a Vosk model directory, or a transformers CTC model such as wav2vec2",
        CTC_OR_AUDIO,
        DEFAULT_MODEL,
        metavar="NAME",
    )
    group_by: Literal["set", "speaker", "recording"] | None = option(
        "audio: the groups (default: each recording of two minutes or more, and then the rest)",
        CTC_OR_AUDIO,
        choices=("set", "speaker", "recording"),
    )
    posterior_cache: FileName | None = option(
        "audio: keep posteriors here (default: in OUT_DIR)", CTC_OR_AUDIO, metavar="DIR"
    )
    blank: str | int | None = blank_option()
    graph_cache: FileName | None = graph_cache_option()
    quantize: bool = option(
        "audio: on a CPU, run wav2vec2 in 8-bit integers", CTC_OR_AUDIO, False, kind=bool
    )
    acoustic_language: str | None = option(
        "audio: the language of an MMS model, such as deu", CTC_OR_AUDIO, metavar="CODE"
    )


def open_recordings(speech: Audio) -> Recordings:
    return Recordings(read_speech(Path(speech.path)), Path(speech.path))


def groups_by_length(spans: Iterable[Span], folders: Mapping[str, str]) -> dict[str, str]:
    """Each long utterance alone. Short ones join their subfolder if that is long, or else the rest.

    Args:
        folders: the subfolder of each utterance that has one.
    """
    seconds: dict[str, float] = defaultdict(float)
    for span in spans:
        seconds[span.utterance] += span.end - span.start
    short = [key for key in seconds if seconds[key] < _LEAST_GROUP_SECONDS]
    in_folder: dict[str, float] = defaultdict(float)
    for key in short:
        in_folder[folders.get(key, WHOLE_SET)] += seconds[key]
    groups = {key: key for key in seconds}
    for key in short:
        folder = folders.get(key, WHOLE_SET)
        groups[key] = folder if in_folder[folder] >= _LEAST_GROUP_SECONDS else WHOLE_SET
    return groups


def audio_groups(
    speech: Audio, recordings: Recordings, spans: Iterable[Span]
) -> Mapping[str, str] | None:
    """The group of each utterance by `group_by`, or None for the whole set.

    The default for a folder goes by length, and for a data directory it is the whole set.
    """
    utterances = recordings.utterances
    if speech.group_by in ("speaker", "recording"):
        return {utterance.key: getattr(utterance, speech.group_by) for utterance in utterances}
    if speech.group_by or recordings.is_data_dir:
        return None
    return groups_by_length(spans, {utterance.key: utterance.recording for utterance in utterances})


def playable_files(recordings: Recordings) -> dict[str, Path]:
    """The audio file of each utterance that has a plain one."""
    return {
        each.key: Path(each.audio) for each in recordings.utterances if os.path.isfile(each.audio)
    }

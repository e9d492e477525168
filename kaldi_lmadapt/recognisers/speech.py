"""Recordings as the speech of a run, for the recognisers that start from audio."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from kaldi_lmadapt.kaldi.data_dir import Utterance
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.options import option
from kaldi_lmadapt.recognisers.ctc.acoustic import DEFAULT_MODEL
from kaldi_lmadapt.recognisers.settings import CTC_OR_AUDIO


def blank_option() -> Any:
    return option("the blank's token or column (default: found)", CTC_OR_AUDIO, metavar="TOKEN")


def graph_cache_option() -> Any:
    help = "keep graphs here, for other runs too (default: in OUT_DIR)"
    return option(help, CTC_OR_AUDIO, metavar="DIR")


@dataclass(frozen=True)
class Audio:
    """Recordings, as speech for `two_pass`.

    Attributes:
        path: a Kaldi data directory, a folder of audio files, or one file.
        acoustic_model: a Vosk model directory, or the name or folder of a wav2vec2 CTC model.
        group_by: which utterances are adapted together. The default is each recording for Vosk,
            and else the whole set.
        posterior_cache: a folder that keeps posteriors for other runs.
        blank: the blank's token or column, if not the one in the model's configuration.
        graph_cache: a folder that keeps decoding graphs for other runs.
        quantize: whether a CPU may run the wav2vec2 model in 8-bit integers, which is faster.
    """

    path: FileName
    acoustic_model: FileName = option(
        "audio: a Vosk model directory, or a wav2vec2 CTC model",
        CTC_OR_AUDIO,
        DEFAULT_MODEL,
        metavar="NAME",
    )
    group_by: Literal["set", "speaker", "recording"] | None = option(
        "audio: the groups (default: each recording for Vosk, else set)",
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


def chosen_groups(speech: Audio, utterances: Sequence[Utterance]) -> Mapping[str, str] | None:
    """The group of each utterance by `group_by`, or None for the whole set."""
    if speech.group_by not in ("speaker", "recording"):
        return None
    return {utterance.key: getattr(utterance, speech.group_by) for utterance in utterances}

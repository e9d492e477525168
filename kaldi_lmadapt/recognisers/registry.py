"""The recognisers. Each says whether it applies, and the first that does is taken."""

from __future__ import annotations

from os import PathLike

from kaldi_lmadapt.recognisers.ctc.recogniser import CtcAudio, CtcPosteriors
from kaldi_lmadapt.recognisers.interface import Recogniser
from kaldi_lmadapt.recognisers.kaldi import KaldiLattices
from kaldi_lmadapt.recognisers.nbest import NbestRecogniser
from kaldi_lmadapt.recognisers.speech import Audio
from kaldi_lmadapt.recognisers.vosk.recogniser import VoskRecogniser

RECOGNISERS: tuple[type[Recogniser], ...] = (
    NbestRecogniser,
    KaldiLattices,
    CtcPosteriors,
    VoskRecogniser,
    CtcAudio,
)


def recogniser_for(speech: object) -> Recogniser:
    """The recogniser of some speech. A path stands for `Audio(path)`."""
    if isinstance(speech, str | PathLike):
        speech = Audio(speech)
    for kind in RECOGNISERS:
        if kind.applies(speech):
            return kind(speech)
    names = ", ".join(dict.fromkeys(kind.speech_type.__name__ for kind in RECOGNISERS))
    raise TypeError(f"the speech is a {type(speech).__name__}, not a path or one of {names}")

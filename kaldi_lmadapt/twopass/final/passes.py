"""The final passes, in the order in which they rescore."""

from __future__ import annotations

from kaldi_lmadapt.twopass.estimate.sources import Supplied
from kaldi_lmadapt.twopass.final.classes import ClassPass
from kaldi_lmadapt.twopass.final.dynamic import DynamicPass
from kaldi_lmadapt.twopass.final.interface import FinalPass
from kaldi_lmadapt.twopass.final.neural import NeuralPass
from kaldi_lmadapt.twopass.options import Options

_PASSES: tuple[type[FinalPass], ...] = (ClassPass, DynamicPass, NeuralPass)


def final_passes(options: Options, supplied: Supplied) -> list[FinalPass]:
    """The passes that a run asks for."""
    return [final for kind in _PASSES if (final := kind.asked_for(options, supplied))]

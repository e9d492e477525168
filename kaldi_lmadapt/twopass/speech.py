"""The kinds of speech that `two_pass` takes. Each is defined beside its recogniser."""

from kaldi_lmadapt.recognisers.ctc.recogniser import Posteriors
from kaldi_lmadapt.recognisers.kaldi import Lattices
from kaldi_lmadapt.recognisers.nbest import Nbest
from kaldi_lmadapt.recognisers.speech import Audio

__all__ = ["Audio", "Lattices", "Nbest", "Posteriors"]

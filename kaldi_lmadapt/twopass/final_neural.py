"""The final pass with a neural LM."""

from __future__ import annotations

from collections.abc import Iterator

from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.neural.request import NeuralRequest
from kaldi_lmadapt.neural.rescorer import NeuralRescorer
from kaldi_lmadapt.neural.search import ScoredLattice
from kaldi_lmadapt.storage.workspace import fingerprint
from kaldi_lmadapt.twopass.second_pass import AdaptedGroup


class NeuralPass:
    """Rescores each group with a neural LM."""

    def __init__(self, request: NeuralRequest, oov: str | None) -> None:
        self.settings = request.settings
        self._request, self._oov = request, oov
        self._rescorer: NeuralRescorer | None = None

    def fingerprint(self) -> str:
        request = self._request
        hints = request.topic, request.phrases
        return fingerprint(request.model.fingerprint(), self.settings, hints, self._oov)

    def search(self, group: AdaptedGroup) -> Iterator[ScoredLattice]:
        """The group's lattices, with the neural costs apart."""
        # The symbols are known only once the second search has its new words.
        self._rescorer = self._rescorer or self._request.rescorer(group.symbols, self._oov)
        lattices = ((key, group.lattices[key]) for key in group.keys)
        weights = group.settings.acoustic_scale, group.settings.word_penalty
        return (scored for _, scored in self._rescorer.search(lattices, *weights))

    def __call__(self, group: AdaptedGroup) -> Iterator[Lattice]:
        return (scored.weighted(self.settings) for scored in self.search(group))

"""The final pass with a neural LM."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.neural.request import NeuralRequest
from kaldi_lmadapt.neural.search import ScoredLattice
from kaldi_lmadapt.twopass.estimate.sources import Supplied
from kaldi_lmadapt.twopass.final.interface import AdaptedGroup, FinalPass, Trial
from kaldi_lmadapt.twopass.options import Options


class NeuralPass(FinalPass):
    """Rescores each group with a neural LM."""

    is_slow = True

    def __init__(self, request: NeuralRequest) -> None:
        self._request = request

    @classmethod
    def asked_for(cls, options: Options, supplied: Supplied) -> NeuralPass | None:
        return cls(supplied.neural) if supplied.neural and options.neural_rescore else None

    def fingerprint(self) -> str:
        return self._request.fingerprint

    def _search(self, group: AdaptedGroup) -> Iterator[ScoredLattice]:
        rescorer = self._request.rescorer(group.symbols, group.oov).heard_by(group.listener)
        weights = group.settings.acoustic_scale, group.settings.word_penalty
        searched = rescorer.search(group.lattices.items(group.keys), *weights)
        return (scored for _, scored in searched)

    def __call__(self, group: AdaptedGroup) -> Iterator[Lattice]:
        return (scored.weighted(self._request.settings) for scored in self._search(group))

    def trials(self, group: AdaptedGroup) -> Iterator[tuple[Trial, Iterable[Lattice]]]:
        """The model searches once, with the given weights. Its scores are then weighted anew."""
        searched = list(self._search(group))
        for each in self._request.settings.grid():
            trial = ("neural_weight", each.weight), ("neural_graph_weight", each.graph_weight)
            yield trial, [scored.weighted(each) for scored in searched]

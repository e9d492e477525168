"""A run's two rounds of neural counts, and the model that each step of a group gets from them."""

from __future__ import annotations

from functools import cached_property

from kaldi_lmadapt.adapt.counts.expected import Smoothing
from kaldi_lmadapt.adapt.mixture import Mixture
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.batch import Lattices
from kaldi_lmadapt.neural.expectations import Expectations, Listener
from kaldi_lmadapt.neural.request import NeuralRequest
from kaldi_lmadapt.recognisers.interface import FirstPass
from kaldi_lmadapt.recognisers.settings import SearchSettings
from kaldi_lmadapt.storage.workspace import fingerprint
from kaldi_lmadapt.twopass.estimate.group_models import GroupModel, ScalableModel
from kaldi_lmadapt.twopass.estimate.hypotheses import Hypotheses
from kaldi_lmadapt.twopass.estimate.listening import Heard
from kaldi_lmadapt.twopass.estimate.neural_counts import (
    OTHER_SPEECH,
    SAME_SPEECH,
    ExpectedModel,
    Layer,
    WordCounter,
    counted,
)
from kaldi_lmadapt.twopass.estimate.sources import Sources

_ONLY_NEW_WORDS = Smoothing(shares=(0, 0, 0), doubts=(1, 1, 1), prior=1e12)


class RunCounts:
    """A run's two rounds of neural counts.

    The first reads the first pass, and guides the second search. The second reads the lattices of
    the last search, and gives the group's model.

    Args:
        heard: the expectations in the first pass, if that was read.
    """

    def __init__(
        self, neural: NeuralRequest, sources: Sources, first: FirstPass, heard: Heard | None
    ) -> None:
        self.heard = heard
        self.fingerprint = fingerprint(neural.fingerprint, heard and heard.fingerprint)
        self._neural = neural
        self._sources = sources
        self._first = first

    @cached_property
    def _counter(self) -> WordCounter:
        return WordCounter(self._neural, self._sources, self._first.oov)

    @cached_property
    def pooled(self) -> list[Layer]:
        """The layer of the whole first pass, or none."""
        if not self.heard:
            return []
        smoothing = SAME_SPEECH if len(self._first.groups) == 1 else OTHER_SPEECH
        return [(self._counter(self.heard.pooled, self._first.symbols), smoothing)]

    @cached_property
    def _new_words(self) -> list[Layer]:
        return [(counts.largest(0), _ONLY_NEW_WORDS) for counts, _ in self.pooled]

    def searching(
        self, group: str, model: ScalableModel, hypotheses: Hypotheses, control: Mixture
    ) -> GroupModel:
        """A group's model with the first round: its own counts, over those of all the groups."""
        layers = self.pooled
        if self.heard and len(self._first.groups) > 1:
            own = self._counter(self.heard.of(group), self._first.symbols)
            layers = [*layers, (own, SAME_SPEECH)]
        return counted(model, layers, self._sources.marginal(control.weights), hypotheses) or model

    def reading(
        self, group: str, model: ScalableModel, hypotheses: Hypotheses, control: Mixture
    ) -> GroupModel:
        """The model that scores the lattices for the second round.

        The neural LM expects again what it has read, so the first round would bring back errors
        that the user's text has put right. With text, only its new words are taken.
        """
        if len(self._sources.models) == 1:
            return self.searching(group, model, hypotheses, control)
        if not self._sources.expected:
            return model
        return ExpectedModel.over(model, self._new_words, self._sources.marginal(control.weights))

    def adapted(
        self,
        expectations: Expectations,
        symbols: SymbolTable,
        model: ScalableModel,
        hypotheses: Hypotheses,
        control: Mixture,
    ) -> GroupModel:
        """A group's model with the second round's expectations at lattices with these symbols."""
        layers = [(self._counter(expectations, symbols), SAME_SPEECH)]
        return counted(model, layers, self._sources.marginal(control.weights), hypotheses) or model

    def listener(self) -> Listener:
        """One for the second round."""
        return Listener(self._neural.token_kinds, rivals=True)

    def listen(
        self, lattices: Lattices, symbols: SymbolTable, settings: SearchSettings
    ) -> Expectations:
        """The second round, in a run that has no neural rescoring to share it with."""
        listener = self.listener()
        rescorer = self._neural.rescorer(symbols, self._first.oov)
        rescorer.listen(lattices, settings.acoustic_scale, settings.word_penalty, listener)
        return listener.expectations

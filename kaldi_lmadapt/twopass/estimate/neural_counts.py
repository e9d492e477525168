"""From what a neural LM expected in some speech to a backoff model (docs/learning.md)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_lmadapt.adapt.counts.expected import ExpectedCounts, Smoothing
from kaldi_lmadapt.adapt.mixture import em_weights
from kaldi_lmadapt.adapt.mixture.overlay import Overlay
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.rescoring import label_words
from kaldi_lmadapt.lm.model import BackoffModel, exp10
from kaldi_lmadapt.neural.expectations import LEAST_COUNT, Expectations
from kaldi_lmadapt.neural.request import NeuralRequest
from kaldi_lmadapt.neural.spelling import TokenSpeller
from kaldi_lmadapt.neural.token_words import WordShares
from kaldi_lmadapt.recognisers.interface import Pruner
from kaldi_lmadapt.twopass.estimate.group_models import GroupModel, ScalableModel
from kaldi_lmadapt.twopass.estimate.hypotheses import Hypotheses
from kaldi_lmadapt.twopass.estimate.sources import MAX_EM_ROWS, Sources
from kaldi_lmadapt.wfst.shrinking import pruned_to

# Tuned on dev speech. A history's counts hold better for the speech that gave them than for other.
SAME_SPEECH = Smoothing(shares=(0.1, 0.55, 0.9), doubts=(1, 1, 0.15), prior=0.075)
OTHER_SPEECH = Smoothing(shares=(0.1, 0.55, 0.7), doubts=(1, 1, 0.5), prior=0.075)
_FULL_STRENGTH_WEIGHT = 0.7
_GRAPH_SHARE = 0.5  # the most of a pruned model's n-grams that come from the counts

Layer = tuple[ExpectedCounts, Smoothing]


@dataclass(frozen=True, eq=False)
class ExpectedModel:
    """A model that layers of expected counts have scaled, with their n-grams laid over it in turn.

    Attributes:
        marginal: (words,) probabilities under the control.
        strength: between 0 and 1, the share of the counts' whole effect.
    """

    scaled_model: GroupModel
    layers: Sequence[Layer]
    overlays: Sequence[Overlay]
    marginal: np.ndarray
    strength: float

    @classmethod
    def over(
        cls,
        model: ScalableModel,
        layers: Sequence[Layer],
        marginal: np.ndarray,
        strength: float = 1,
    ) -> ExpectedModel:
        factors = np.ones(len(marginal))
        for counts, smoothing in layers:
            factors *= counts.factors(marginal * model.factors * factors, smoothing, strength)
        overlays = [counts.overlay(marginal, smoothing, strength) for counts, smoothing in layers]
        return cls(model.scaled(factors), layers, overlays, marginal, strength)

    @property
    def factors(self) -> np.ndarray:
        factors = self.scaled_model.factors
        for overlay in self.overlays:
            added = overlay.added[1]
            gained = np.divide(added, self.marginal, np.zeros(len(added)), where=self.marginal > 0)
            factors = (1 - added.sum()) * factors + gained
        return factors

    def logprobs(self, ngrams: np.ndarray, utterance: int) -> np.ndarray:
        logprobs = self.scaled_model.logprobs(ngrams, utterance)
        for overlay in self.overlays:
            logprobs = overlay.apply(ngrams, logprobs)
        return logprobs

    def backoff_model(self, shrink: Pruner) -> BackoffModel:
        return self.onto(shrink(self.scaled_model.backoff_model(shrink)), shrink.size)

    def onto(self, model: BackoffModel, size: float) -> BackoffModel:
        """A model with the largest counts laid over it, and at most `size` n-grams besides words.

        Pruning goes by the model's own idea of a likely history, so it comes before the counts.
        """
        room = _GRAPH_SHARE * size / len(self.layers)
        layers = [(counts.largest(room), smoothing) for counts, smoothing in self.layers]
        left = size - sum(counts.size for counts, _ in layers)
        if left < sum(model.sizes[1:]):
            model = pruned_to(model, int(left))
        for counts, smoothing in layers:
            model = counts.overlay(self.marginal, smoothing, self.strength).onto(model)
        return model


class WordCounter:
    """Turns the expectations at some lattices into counts of the words of `sources`."""

    def __init__(self, neural: NeuralRequest, sources: Sources, oov: str | None) -> None:
        self._sources = sources
        self._oov = oov
        vocabulary = sources.vocabulary
        marginal = sources.marginal(np.ones(len(sources.models)))
        marginal[vocabulary.ids(sources.expected)] = list(sources.expected.values())
        speller = TokenSpeller(neural.model, oov)
        self._shares = WordShares(neural.token_kinds, speller, vocabulary, marginal)

    def __call__(self, expectations: Expectations, symbols: SymbolTable) -> ExpectedCounts:
        vocabulary = self._sources.vocabulary
        ids = label_words(symbols, vocabulary, self._oov)
        ids[0] = vocabulary.start
        histories = ids[expectations.histories]
        histories[expectations.histories[:, 1] == 0, 0] = -1  # nothing comes before <s>
        rows, words, counts = self._shares.spread(
            expectations.tokens, expectations.counts, LEAST_COUNT
        )
        ngrams = np.column_stack([histories[expectations.places[rows]], words])
        return ExpectedCounts.of(
            vocabulary,
            self._sources.mixture.order,
            self._shares.word_counts(expectations.totals),
            (ngrams, counts),
            (histories, expectations.weights),
        )


def counted(
    model: ScalableModel, layers: Sequence[Layer], marginal: np.ndarray, hypotheses: Hypotheses
) -> ExpectedModel | None:
    """A model with the counts, as strongly as they help it to predict the hypotheses.

    A model that has the user's text may know better than the neural LM. None means no counts.
    """
    if not (layers := [layer for layer in layers if layer[0].counts[1].any()]):
        return None
    whole = ExpectedModel.over(model, layers, marginal)
    if not len(hypotheses.counts):
        return whole
    step = 1 + len(hypotheses.counts) // MAX_EM_ROWS
    scores = [hypotheses.held_out_logprobs(each.logprobs, step) for each in (model, whole)]
    weight = em_weights(exp10(np.array(scores)), hypotheses.counts[::step], 1e-3)[1]
    if weight >= _FULL_STRENGTH_WEIGHT:
        return whole
    return ExpectedModel.over(model, layers, marginal, float(weight / _FULL_STRENGTH_WEIGHT))

"""The method of a run: the default one, or a chain that the user names."""

from __future__ import annotations

import numpy as np

from kaldi_lmadapt.adapt.chain import Chain, parse_chain
from kaldi_lmadapt.adapt.chain.evidence import Evidence
from kaldi_lmadapt.adapt.marginals import marginal_factors
from kaldi_lmadapt.adapt.mixture import Mixture, mix, translation
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.marks import END
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.vocabulary import values_at
from kaldi_lmadapt.twopass.estimate.group_models import (
    ChainedModel,
    Details,
    Method,
    ScalableModel,
)
from kaldi_lmadapt.twopass.estimate.hypotheses import Hypotheses
from kaldi_lmadapt.twopass.estimate.sources import Sources
from kaldi_lmadapt.twopass.estimate.topic_marginals import TopicMarginals

DEFAULT_METHOD = "topic-marginals"


class ChainedMethod:
    """A chain of methods, applied to the control with the hypotheses as its text."""

    def __init__(self, sources: Sources, chain: Chain) -> None:
        self._sources = sources
        self._chain = chain

    def __call__(self, hypotheses: Hypotheses, control: Mixture) -> tuple[ScalableModel, Details]:
        sources = self._sources
        supplied = sources.supplied
        vocabulary = sources.vocabulary
        counts = hypotheses.word_counts()
        adapted = mix(sources.models, control.weights)
        used = np.flatnonzero(sources.zero_special_symbols(counts)).tolist()
        if used and len(hypotheses.best.tokens):
            named = {vocabulary[i]: counts[i] for i in used} | {END: counts[vocabulary.end]}
            evidence = Evidence(hypotheses.best, named, supplied.collection, supplied.others)
            adapted = self._chain(adapted, evidence)
        else:
            log.warning("a group has no words to adapt to, so it keeps the control")
        marginal = values_at(
            word_marginal(adapted), translation(vocabulary, adapted.vocabulary)[:-1]
        )
        factors = marginal_factors(marginal, sources.marginal(control.weights), 1)
        model = ChainedModel(adapted, Mixture([adapted], vocabulary=vocabulary), factors)
        return model, {"weights": control.weights.round(4).tolist()}


def chain_of(method: str, beta: float | None) -> Chain | None:
    """The chain that `method` names, with a given β, or None for the default method."""
    if method == DEFAULT_METHOD:
        return None
    chain = parse_chain(method)
    return chain if beta is None else chain.with_beta(beta)


def method_of(sources: Sources, method: str, beta: float | None) -> Method:
    chain = chain_of(method, beta)
    return ChainedMethod(sources, chain) if chain else TopicMarginals(sources, beta)

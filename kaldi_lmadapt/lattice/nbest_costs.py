"""What kind of costs N-best lists have, and so at which scale a model should join them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lattice.nbest import NbestLists

_SAMPLED_LISTS = 2000
_MOST_POSTERIOR_COST = 3.0  # for a word; likelihoods of frames cost ten times that, or are negative
_LM_WEIGHTS = np.round(np.arange(0, 20.01, 0.05), 2)


@dataclass(frozen=True)
class CostKind:
    """A kind of acoustic cost.

    Attributes:
        scale: the acoustic scale at which an n-gram model takes the place of the lists' own.
        added_scale: the one at which it joins a score that still has the recogniser's LM in it.
    """

    name: str
    scale: float
    added_scale: float | None = None


KALDI = CostKind("Kaldi's acoustic costs", 0.1)
RELATIVE = CostKind("differences from the best, of an unknown kind", 0.1)
VOSK = CostKind("Vosk's scores", 1 / 0.9, added_scale=2.5)
END_TO_END = CostKind("an end-to-end recogniser's log-probabilities", 1.0, added_scale=5.0)


def _misordered(lists: NbestLists) -> np.ndarray:
    """For each w of `_LM_WEIGHTS`, the neighbours that ac_cost + w × lm_cost puts out of order."""
    steps = np.array(
        [
            (worse.ac_cost - better.ac_cost, worse.lm_cost - better.lm_cost)
            for hypotheses in islice(lists.values(), _SAMPLED_LISTS)
            for better, worse in pairwise(hypotheses)
        ]
    ).reshape(-1, 2)
    return np.array([np.sum(steps @ [1, weight] < -1e-3) for weight in _LM_WEIGHTS])


def cost_kind(lists: NbestLists) -> CostKind:
    """Tell the kind by the cost of a word in the best hypotheses, and by the lists' order."""
    per_word = [
        min(hypothesis.ac_cost for hypothesis in hypotheses) / (len(hypotheses[0].words) + 1)
        for hypotheses in islice(lists.values(), _SAMPLED_LISTS)
        if hypotheses
    ]
    typical = np.median(per_word or [0])
    if typical == 0:
        return RELATIVE
    if has_lm_costs(lists):
        misordered = _misordered(lists)
        if misordered[1 / KALDI.scale == _LM_WEIGHTS] == misordered.min():
            return KALDI
    return END_TO_END if 0 < typical <= _MOST_POSTERIOR_COST else KALDI


def has_lm_costs(lists: NbestLists) -> bool:
    return any(hypothesis.lm_cost for hypotheses in lists.values() for hypothesis in hypotheses)


def own_lm_weight(lists: NbestLists) -> float:
    """The w for which ac_cost + w × lm_cost best gives the lists' order; 0 if that will do."""
    misordered = _misordered(lists)
    best = _LM_WEIGHTS[misordered == misordered.min()]
    return float(best[0] if best[0] == 0 else best[len(best) // 2])


def with_whole_scores(lists: NbestLists) -> NbestLists:
    """The lists with the recogniser's whole score, its own LM's too, as each `ac_cost`."""
    if weight := own_lm_weight(lists):
        log.info("the lists are in the order of ac_cost + %g × lm_cost, and that stays", weight)
    return {
        key: [replace(h, ac_cost=h.ac_cost + weight * h.lm_cost, lm_cost=0.0) for h in hypotheses]
        for key, hypotheses in lists.items()
    }


def suitable_scale(kind: CostKind, swaps_models: bool) -> float:
    """The acoustic scale for a kind of costs, which is logged. `swaps_models` if one comes out."""
    scale = kind.scale if swaps_models else kind.added_scale or kind.scale
    log.info("the costs look like %s, so --acoustic-scale=%.3g", kind.name, scale)
    if kind is RELATIVE:
        log.warning("that scale suits Kaldi. For an end-to-end system, give --acoustic-scale=5")
    return scale

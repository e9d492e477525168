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
    """A kind of acoustic cost, with the scale that suits it against an n-gram model's costs."""

    name: str
    scale: float


KALDI = CostKind("Kaldi's acoustic costs", 0.1)
END_TO_END = CostKind("an end-to-end recogniser's log-probabilities", 5.0)  # tuned on dev lists


def cost_kind(lists: NbestLists) -> CostKind:
    """Tell the kind by the cost of a word in the best hypotheses."""
    per_word = [
        min(hypothesis.ac_cost for hypothesis in hypotheses) / (len(hypotheses[0].words) + 1)
        for hypotheses in islice(lists.values(), _SAMPLED_LISTS)
        if hypotheses
    ]
    return END_TO_END if per_word and 0 <= np.median(per_word) <= _MOST_POSTERIOR_COST else KALDI


def has_lm_costs(lists: NbestLists) -> bool:
    return any(hypothesis.lm_cost for hypotheses in lists.values() for hypothesis in hypotheses)


def own_lm_weight(lists: NbestLists) -> float:
    """The w for which ac_cost + w × lm_cost best gives the lists' order; of equals, nearest 1."""
    steps = np.array(
        [
            (worse.ac_cost - better.ac_cost, worse.lm_cost - better.lm_cost)
            for hypotheses in islice(lists.values(), _SAMPLED_LISTS)
            for better, worse in pairwise(hypotheses)
        ]
    ).reshape(-1, 2)
    misordered = [np.sum(steps @ [1, weight] < -1e-3) for weight in _LM_WEIGHTS]
    return float(_LM_WEIGHTS[np.lexsort((np.abs(_LM_WEIGHTS - 1), misordered))[0]])


def with_whole_scores(lists: NbestLists) -> NbestLists:
    """The lists with the recogniser's whole score, its own LM's too, as each `ac_cost`."""
    if not has_lm_costs(lists):
        return lists
    weight = own_lm_weight(lists)
    log.info("the lists are in the order of ac_cost + %g × lm_cost, and that score stays", weight)
    return {
        key: [replace(h, ac_cost=h.ac_cost + weight * h.lm_cost, lm_cost=0.0) for h in hypotheses]
        for key, hypotheses in lists.items()
    }

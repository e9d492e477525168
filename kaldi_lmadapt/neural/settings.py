"""What neural rescoring may be told. This module needs no extra."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

from kaldi_lmadapt.errors import LmAdaptError

_WEIGHT_STEPS = (1, 0.7, 1.4)
_GRAPH_WEIGHT_STEPS = (1, 0.5, 1.5)


@dataclass(frozen=True)
class NeuralSettings:
    """The weights of neural rescoring and the limits of its search.

    An arc's new graph cost is `graph_weight` × its old one + `weight` × its neural cost, plus
    `word_penalty` if it has a word. The defaults were tuned on dev speech.

    Attributes:
        context: whether the model reads the group's earlier hypotheses.
        effort: scales the search. At 2, words half as likely are scored, and twice as many may be.
        history: paths that share this many last words share the model's state.
        check_language: leave the lattices alone if the model cannot tell their best paths from the
            same words shuffled.
    """

    weight: float = 1.5
    graph_weight: float = 0.3
    word_penalty: float = 0.5
    context: bool = True
    effort: float = 1.0
    history: int = 3
    check_language: bool = True

    def __post_init__(self) -> None:
        least = {"weight": 0, "graph_weight": 0, "effort": 0.01, "history": 1}
        for name, bound in least.items():
            if not bound <= getattr(self, name) < math.inf:
                raise LmAdaptError(
                    f"the neural {name} is {getattr(self, name)}. Give {bound} or more."
                )
        if not math.isfinite(self.word_penalty):
            raise LmAdaptError(f"the neural word_penalty is {self.word_penalty}. Give a number.")

    def grid(self) -> list[NeuralSettings]:
        """These settings, and then others with weights around theirs, for tuning."""
        return [
            replace(
                self,
                weight=round(self.weight * neural, 3),
                graph_weight=round(self.graph_weight * graph, 3),
            )
            for neural, graph in itertools.product(_WEIGHT_STEPS, _GRAPH_WEIGHT_STEPS)
        ]

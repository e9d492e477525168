"""Whether a model knows the language of the speech."""

from __future__ import annotations

import random
from collections.abc import Sequence
from itertools import chain

from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.neural.model import CausalModel
from kaldi_lmadapt.neural.tree import ROOT, TokenTree

_SAMPLE_WORDS = 120
_LEAST_WORDS = 20  # fewer say nothing either way
LEAST_GAIN = 0.9


class LanguageCheck:
    """Compares the first hypotheses of a run with the same words shuffled.

    A model that knows the language finds the real order far likelier. The gain is counted for each
    token, because a model with a smattering of a language still gains some, and does harm, but
    spells its words in many pieces.
    """

    def __init__(self, model: CausalModel) -> None:
        self._model = model
        self._words = self._tokens = 0
        self._total_gain = 0.0
        self._has_warned = False

    @property
    def gain(self) -> float:
        """The natural-log probability that the real order has gained, for each token."""
        return self._total_gain / max(self._tokens, 1)

    def passes(self, words: Sequence[Sequence[int]]) -> bool:
        """Add the tokens of some words to the sample, unless it is full, and give the verdict."""
        if self._words < _SAMPLE_WORDS:
            sample = list(words[:_SAMPLE_WORDS])
            shuffled = random.Random(0).sample(sample, len(sample))
            tree = TokenTree(self._model)
            real, other = (tree.cost(ROOT, list(chain(*order))) for order in (sample, shuffled))
            self._words += len(sample)
            self._tokens += sum(map(len, sample))
            self._total_gain += other - real
        passes = self._words < _LEAST_WORDS or self.gain >= LEAST_GAIN
        if not (passes or self._has_warned):
            self._has_warned = True
            log.warning(
                "%s hardly prefers the hypotheses to their words shuffled (by %.2f a token, where "
                "%.2f is needed), so its scores are left out. Give a model of the speech's "
                "language, or insist with --neural-check=false.",
                self._model.name,
                self.gain,
                LEAST_GAIN,
            )
        return passes

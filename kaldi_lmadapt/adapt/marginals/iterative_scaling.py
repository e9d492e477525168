"""Marginal adaptation by generalised iterative scaling, in the histories of the adaptation text."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kaldi_lmadapt.adapt.marginals import marginal_factors, scale_words, target_marginal
from kaldi_lmadapt.adapt.support.adaptation_text import history_counts
from kaldi_lmadapt.kaldi.log import progress
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.marginal import word_distribution
from kaldi_lmadapt.lm.matching import match_text
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel

_MAX_FACTOR = 1e9


def scale_iteratively(
    model: BackoffModel,
    text: Corpus,
    *,
    counts: Mapping[str, float] | None = None,
    beta: float = 0.5,
    iterations: int = 10,
) -> BackoffModel:
    """Repeat α(w) ← α(w) (p_adap(w) / Σ_h p_adap(h) p(w|h))^β, with p(w|h) ∝ α(w) p_back(w|h).

    p_adap(h) is the frequency of h in the text, and p_adap(w) is smoothed from the text or from
    `counts`. The limit meets the marginals exactly, whatever β is, so fewer iterations are a form
    of smoothing. Reference: Kneser, Peters and Klakow (1997), equation 6.
    """
    text = match_text(text, model)
    target = target_marginal(model, counts or text)
    histories = history_counts(model, text)
    has_probability = model.logprob[1] > LOG_ZERO
    factors = np.ones(len(target))
    for _ in progress(range(iterations), "iterations", iterations):
        pairs = zip(histories, model.expectations(factors), strict=True)
        weights = [np.divide(n, z, out=np.zeros(len(n)), where=n > 0) for n, z in pairs]
        reached = factors * word_distribution(model, weights)
        factors[has_probability] *= marginal_factors(target, reached / reached.sum(), beta)[
            has_probability
        ]
        factors = factors.clip(1 / _MAX_FACTOR, _MAX_FACTOR)
    return scale_words(model, factors)

"""Marginal adaptation to an absolutely discounted unigram."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kaldi_lmadapt.adapt.marginals import marginal_factors, scale_words
from kaldi_lmadapt.adapt.support.adaptation_text import known_counts
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.smoothing import absolute_discount


def adapt_discounted_marginals(
    model: BackoffModel,
    source: Corpus | Mapping[str, float],
    *,
    beta: float = 0.5,
    normalize: str = "exact",
) -> BackoffModel:
    """`adapt_marginals` with p_adap(w) = max(c(w) − b, 0) / N + freed × p_back(w).

    b = n1 / (n1 + 2 n2). A count below b changes nothing, so stray lattice words are ignored.
    Reference: Federico (1999), as given in Tsai's slides.
    """
    counts, background = known_counts(model, source), word_marginal(model)
    kept = np.maximum(counts - absolute_discount(counts), 0) / counts.sum()
    target = kept + (1 - kept.sum()) * background
    return scale_words(model, marginal_factors(target, background, beta), normalize)

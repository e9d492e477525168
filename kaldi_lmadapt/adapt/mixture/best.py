"""The strongest static adaptation to a text: scaled marginals, then a blend with the text."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_lmadapt.adapt.marginals import scale_words
from kaldi_lmadapt.adapt.mixture import joint_vocabulary
from kaldi_lmadapt.adapt.mixture.blend import (
    Observations,
    blend,
    fit_coefficients,
    prior_coefficients,
)
from kaldi_lmadapt.adapt.support.adaptation_text import history_counts, prepared, text_model
from kaldi_lmadapt.adapt.support.count_ratios import smoothed_ratios
from kaldi_lmadapt.adapt.support.held_out import model_near, splits
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.marginal import word_distribution
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel

_PSEUDO_COUNT, _BETA = 0.5, 0.8
_HALF_TRUSTED_WORDS = 2000


def surprise_factors(model: BackoffModel, text: Corpus) -> np.ndarray:
    """α(w) = ((c(w) + 0.5) / (E(w) + 0.5))^0.8, with E(w) expected in the text's own histories.

    The pseudo-count leaves alone a rare word that the text lacks, and tempers one that it has once.
    """
    vocabulary = model.vocabulary
    stream = text.marked(vocabulary)
    counts = np.bincount(stream[stream >= 0], minlength=len(vocabulary))
    expected = word_distribution(model, history_counts(model, text))
    factors = smoothed_ratios(counts, expected, _PSEUDO_COUNT) ** _BETA
    factors[model.logprob[1] <= LOG_ZERO] = 1
    if vocabulary.unknown >= 0:
        factors[vocabulary.unknown] = 1
    return factors


def adapt_best(
    model: BackoffModel,
    text: Corpus,
    *,
    others: Sequence[BackoffModel] = (),
    dev: Corpus | None = None,
    new_words: bool = True,
) -> BackoffModel:
    """Scale the model's words toward a text, and blend it with two models of that text.

    p(w|h) = Σ_k u_k(h) q_k(w|h) + u_0(h) p(w|ĥ), over the scaled model, a Kneser-Ney and an
    absolutely discounted model of the text, and any `others`. The weights u depend on how well each
    knows h, and are fitted on `dev` or by cross-validation. The scaling is equation 7 of Kneser,
    Peters and Klakow (1997) with a pseudo-count; the blend is described in `adapt.mixture.blend`.
    """
    if others:
        model = model.with_words(joint_vocabulary([model, *others]))
        model = model.with_order(max(member.order for member in (model, *others)))
    model, text = prepared(model, text, new_words)

    def components(base: BackoffModel, part: Corpus) -> list[BackoffModel]:
        scaled = scale_words(base, surprise_factors(model, part))
        return [scaled, text_model(part, model), text_model(part, model, "absolute"), *others]

    trust = (len(text.tokens) / (len(text.tokens) + _HALF_TRUSTED_WORDS)) / 2
    coefficients = prior_coefficients(model.order, [1, trust, trust, *[1] * len(others)])
    held_out = [
        Observations.of(
            components(model_near(model, split.ngrams), split.text), model.vocabulary, split.ngrams
        )
        for split in splits(model, text, dev)
    ]
    if held_out:
        coefficients = fit_coefficients(Observations.joined(held_out), coefficients)
    return blend(components(model, text), coefficients)

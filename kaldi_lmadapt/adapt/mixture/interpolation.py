"""Interpolation with a model of the adaptation text."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_lmadapt.adapt.mixture import Mixture, em_weights, joint_vocabulary, log_weights, mix
from kaldi_lmadapt.adapt.support.adaptation_text import prepared, text_model
from kaldi_lmadapt.adapt.support.held_out import splits
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.model import BackoffModel

# Tokens that each model is credited with, so that a few sentences cannot drive a weight to 0 or 1.
_PRIOR_TOKENS_GENERAL, _PRIOR_TOKENS_TEXT = 9, 1


def _held_out_weights(
    models: Sequence[BackoffModel], text: Corpus, dev: Corpus | None
) -> np.ndarray:
    model, columns = models[0], [np.eye(len(models) + 1)]
    for split in splits(model, text, dev):
        mixture = Mixture([*models, text_model(split.text, model)], vocabulary=model.vocabulary)
        columns.append(mixture.probabilities(split.ngrams))
    probabilities = np.hstack(columns)
    counts = np.ones(probabilities.shape[1])
    counts[0], counts[len(models)] = _PRIOR_TOKENS_GENERAL, _PRIOR_TOKENS_TEXT
    return em_weights(probabilities, counts)


def interpolate(
    model: BackoffModel,
    text: Corpus,
    *,
    weight: float | None = None,
    others: Sequence[BackoffModel] = (),
    dev: Corpus | None = None,
    new_words: bool = True,
) -> BackoffModel:
    """Mix a model with a Kneser-Ney model of a text: p = (1 − λ) p_back + λ p_text.

    λ is `weight`, or is found by EM on `dev` or by cross-validation. `others` join the mixture,
    with weights found the same way. This is the MAP estimate whose prior grows with the text's
    count of each history. Reference: Bacchiani and Roark (2003), as given in Tsai's slides.
    """
    if others:
        model = model.with_words(joint_vocabulary([model, *others]))
    model, text = prepared(model, text, new_words)
    general = [model, *others]
    weights = np.ones(2)
    if weight is None or others:
        weights = _held_out_weights(general, text, dev)
    if weight is not None:
        weights = np.append((1 - weight) * weights[:-1] / weights[:-1].sum(), weight)
    log_weights(weights)
    return mix([*general, text_model(text, model)], weights)

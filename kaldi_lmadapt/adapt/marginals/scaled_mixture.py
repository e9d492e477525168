"""Marginal adaptation of an interpolation that was never merged: z(h) = Σ_k λ_k z_k(h)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_lmadapt.adapt.marginals import ScaledModel
from kaldi_lmadapt.lm.model import BackoffModel, exp10


class ScaledMixture:
    """`translations` give each model's id for each word id. Words beyond those ids get factor 0."""

    def __init__(
        self,
        models: Sequence[BackoffModel],
        translations: Sequence[np.ndarray],
        weights: np.ndarray,
        factors: np.ndarray,
    ) -> None:
        self._factors, self._parts = factors, []
        for model, ids, weight in zip(models, translations, weights, strict=True):
            by_id = np.zeros(len(model.vocabulary) + 1)
            by_id[ids[:-1]] = factors
            self._parts.append((ScaledModel(model, by_id[:-1]), ids, weight))

    def logprobs(self, ngrams: np.ndarray) -> np.ndarray:
        p, z = np.zeros((2, len(ngrams)))
        # The arcs of a lattice state come together and share their history.
        is_first = np.ones(len(ngrams), bool)
        is_first[1:] = (ngrams[1:, :-1] != ngrams[:-1, :-1]).any(axis=1)
        histories, runs = ngrams[is_first, :-1], np.cumsum(is_first) - 1
        for scaled, ids, weight in self._parts:
            p += weight * exp10(scaled.base.logprobs(ids[ngrams]))
            z += weight * scaled.normalizers(ids[histories])[runs]
        return np.log10(p * self._factors[ngrams[:, -1]] / z)

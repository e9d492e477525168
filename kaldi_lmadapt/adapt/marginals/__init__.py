"""Marginal (MDI) adaptation: p(w|h) = α(w) p_back(w|h) / z(h).

Kneser, Peters and Klakow, "Language model adaptation using dynamic marginals", 1997.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.adapt.support.normalizers import divided
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.matching import (
    match_counts,
    match_text,
    require_overlap,
    unknown_words,
    word_counts,
)
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel, exp10, log10, normalized
from kaldi_lmadapt.lm.scratch import elementwise
from kaldi_lmadapt.lm.vocabulary import END, Vocabulary

NORMALIZATIONS = ("exact", "accelerated")
_LEAST_MARGINAL = 1e-12
_MAX_BETA = 2


def smoothed_marginal(counts: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Witten-Bell interpolation of word counts with a prior: (c + T prior) / (N + T)."""
    types = np.minimum(counts, 1).sum()
    return (counts + types * prior) / (counts.sum() + types) if types > 0 else prior


def marginal_factors(target: np.ndarray, background: np.ndarray, beta: float) -> np.ndarray:
    """α(w) = (target(w) / background(w))^β, for two (words,) distributions."""
    if not 0 <= beta <= _MAX_BETA:
        raise LmAdaptError(f"beta is {beta}. Give a value from 0 to {_MAX_BETA}; 0.5 is usual.")
    ratio = np.maximum(target, _LEAST_MARGINAL) / np.maximum(background, _LEAST_MARGINAL)
    return ratio**beta


def _scale_exactly(model: BackoffModel, factors: np.ndarray) -> BackoffModel:
    log_z = [elementwise(log10, z) for z in model.expectations(factors)]
    return divided(model.trie, model.logprob, model.backoff, log_z, log10(factors))


def _scale_accelerated(model: BackoffModel, factors: np.ndarray) -> BackoffModel:
    trie = model.trie
    logprob = [model.logprob[0], model.logprob[1] + log10(factors)]
    for level in range(2, model.order + 1):
        listed = exp10(model.logprob[level].astype(np.float64))
        scaled = listed * factors[trie.words[level]]
        z0 = trie.sum_children(level - 1, scaled) / (trie.sum_children(level - 1, listed) + 1e-300)
        logprob.append(log10(scaled / z0[trie.parents(level)]))
    return normalized(trie, logprob)


def scale_words(model: BackoffModel, factors: np.ndarray, normalize: str = "exact") -> BackoffModel:
    """Multiply each word's probability by its factor in every history, and normalise.

    Args:
        model: the model to scale.
        factors: (words,) α(w), by word id.
        normalize: "exact" divides by z(h) = Σ_w α(w) p(w|h). "accelerated" lets the listed words of
            each history keep their total.
    """
    if normalize not in NORMALIZATIONS:
        raise LmAdaptError(f"unknown normalisation {normalize}. Choose exact or accelerated.")
    if (factors == 1).all():
        return model
    return (_scale_exactly if normalize == "exact" else _scale_accelerated)(model, factors)


@dataclass(frozen=True, eq=False)
class ScaledModel:
    """A model with word factors, as from `scale_words`, that computes z(h) only on demand."""

    base: BackoffModel
    factors: np.ndarray

    @property
    def vocabulary(self) -> Vocabulary:
        return self.base.vocabulary

    @property
    def order(self) -> int:
        return self.base.order

    @cached_property
    def _known(self) -> list[np.ndarray]:
        """z of the short histories, whose many children make them dear. NaN until it is needed."""
        return [np.full(self.base.trie.size(level), np.nan) for level in (0, 1)]

    def _computed(self, level: int, histories: np.ndarray) -> np.ndarray:
        model, trie = self.base, self.base.trie
        children = trie.first_child[level], trie.words[level + 1], model.excess[level + 1]
        z = _native.row_sums(*children, self.factors, histories)
        if level:
            lower = self._at_level(level - 1, trie.suffix[level][histories])
            z += exp10(model.backoff[level][histories]) * lower
        return z

    def _at_level(self, level: int, histories: np.ndarray) -> np.ndarray:
        if level > 1:
            distinct, inverse = np.unique(histories, return_inverse=True)
            return self._computed(level, distinct)[inverse]
        known = self._known[level]
        if len(new := np.unique(histories[np.isnan(known[histories])])):
            known[new] = self._computed(level, new)
        return known[histories]

    def normalizers(self, histories: np.ndarray) -> np.ndarray:
        """(rows,) z(h), for (rows, width) word ids."""
        levels, indices = self.base.native.histories(histories)
        z = np.empty(len(levels))
        for level in range(self.order):
            here = levels == level
            z[here] = self._at_level(level, indices[here])
        return z

    def logprobs(self, ngrams: np.ndarray) -> np.ndarray:
        words, z = ngrams[:, -1], self.normalizers(ngrams[:, :-1])
        scaled = self.base.logprobs(ngrams) + np.log10(self.factors[words] / z)
        return np.where(words >= 0, scaled, LOG_ZERO)


def count_vector(counts: Mapping[str, float], vocabulary: Vocabulary) -> np.ndarray:
    """Counts by word id. Unknown words and `<s>` are left out."""
    ids = vocabulary.ids(counts)
    values = np.fromiter(counts.values(), np.float64, len(counts))
    usable = (ids >= 0) & (ids != vocabulary.start)
    return np.bincount(ids[usable], values[usable], len(vocabulary)).astype(np.float64)


def _with_neutral_words(
    estimate: np.ndarray, background: np.ndarray, neutral: np.ndarray
) -> np.ndarray:
    """An estimate in which the words that the data cannot speak for keep their background share."""
    rest = np.where(neutral, 0, estimate)
    return np.where(neutral, background, rest * background[~neutral].sum() / rest.sum())


def target_marginal(
    model: BackoffModel, source: Corpus | Mapping[str, float] | BackoffModel
) -> np.ndarray:
    """p_adap(w) over the model's words, from a text, word counts or another model."""
    vocabulary, background = model.vocabulary, word_marginal(model)
    name = source.name if isinstance(source, Corpus) else "the adaptation data"
    if isinstance(source, Corpus):
        counts = word_counts(match_text(source, model))
    elif isinstance(source, BackoffModel):
        marginal = word_marginal(source).tolist()
        counts = match_counts(dict(zip(source.vocabulary, marginal, strict=True)), vocabulary)
    else:
        counts = match_counts(source, model)
    require_overlap(counts, vocabulary, name)
    if unknown := unknown_words(counts, vocabulary):
        log.warning(
            "%s: left out %d words that the model lacks (%s). New words need pronunciations and "
            "a new graph.",
            *(name, len(unknown), examples(unknown)),
        )
    vector = count_vector(counts, vocabulary)
    if isinstance(source, BackoffModel):
        return _with_neutral_words(vector, background, vector < _LEAST_MARGINAL)
    neutral = np.zeros(len(vocabulary), bool)
    neutral[vocabulary.end] = not counts.get(END)
    return _with_neutral_words(smoothed_marginal(vector, background), background, neutral)


def adapt_marginals(
    model: BackoffModel,
    source: Corpus | Mapping[str, float] | BackoffModel,
    *,
    beta: float = 0.5,
    normalize: str = "exact",
) -> BackoffModel:
    """Adapt a model to the word frequencies of a text, of word counts or of another model.

    p(w|h) ∝ α(w) p_back(w|h), with α(w) = (p_adap(w) / p_back(w))^β. p_back(w) is the model's own
    word marginal, and counts are smoothed toward it. The result lists the same n-grams.
    Reference: Kneser, Peters and Klakow (1997).

    Args:
        model: the background model.
        source: in-domain text, a count for each word, or a model whose marginals are the target.
            Words that `model` lacks are left out, with a warning.
        beta: the strength β, from 0 (no change) to 2.
        normalize: "exact", or "accelerated", in which each history's listed words keep their total.

    Returns:
        The adapted model.
    """
    factors = marginal_factors(target_marginal(model, source), word_marginal(model), beta)
    return scale_words(model, factors, normalize)

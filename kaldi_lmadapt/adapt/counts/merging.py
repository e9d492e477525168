"""Count merging: an interpolation in which each side weighs as much as it has seen the history."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kaldi_lmadapt.adapt.mixture import translation, union
from kaldi_lmadapt.adapt.support.adaptation_text import prepared, text_counts
from kaldi_lmadapt.adapt.support.held_out import Split, model_near, splits, tuned
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.model import BackoffModel, exp10, log10, normalized
from kaldi_lmadapt.lm.smoothing import estimate

_WEIGHTS = (0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9)


def _merger(
    model: BackoffModel, marginal: np.ndarray, text: Corpus
) -> Callable[[float], BackoffModel]:
    """The merged model as a function of the weight."""
    table = text_counts(text, model.vocabulary, model.order)
    in_domain = estimate(table)
    base = union([model, in_domain]).member(0)
    trie, vocabulary = base.trie, base.vocabulary
    to_text, to_base = (
        translation(vocabulary, in_domain.vocabulary),
        translation(in_domain.vocabulary, vocabulary),
    )
    levels, expected = [], np.ones(1)
    for level in range(1, base.order + 1):
        seen = np.zeros(len(expected))
        histories = trie.find(to_base[in_domain.trie.ngrams(level - 1)]) if level > 1 else [0]
        seen[histories] = in_domain.trie.sum_children(level - 1, table.counts[level])
        seen /= table.counts[1].sum()
        parents = trie.parents(level)
        changed = np.flatnonzero(seen[parents])
        p_text = exp10(in_domain.logprobs(to_text[trie.ngrams(level)[changed]]))
        levels.append((changed, p_text, expected[parents[changed]] / seen[parents[changed]]))
        if level == 1:
            expected = marginal.copy()
            expected[vocabulary.start] = marginal[vocabulary.end]
        elif level < base.order:
            expected = expected[parents] * exp10(base.logprob[level])

    def merged(weight: float) -> BackoffModel:
        logprob = [values.copy() for values in base.logprob]
        for values, (changed, p_text, ratio) in zip(logprob[1:], levels, strict=True):
            share = weight / (weight + (1 - weight) * ratio)
            values[changed] = log10(share * p_text + (1 - share) * exp10(values[changed]))
        return normalized(trie, logprob)

    return merged


def merge_counts(
    model: BackoffModel,
    text: Corpus,
    *,
    weight: float | None = None,
    dev: Corpus | None = None,
    new_words: bool = True,
) -> BackoffModel:
    """p(w|h) = (a c_back(h) p_back(w|h) + b c_text(h) p_text(w|h)) / (a c_back(h) + b c_text(h)).

    c_back(h) is the count that the model itself expects, so its training text is not needed.
    `weight` is the text's share of all scaled counts; by default it is tuned on `dev` or by
    cross-validation. Reference: Bacchiani and Roark (2003), as given in Tsai's slides.
    """
    if weight is not None and not 0 < weight < 1:
        raise LmAdaptError(f"the text's weight is {weight}. Give one between 0 and 1.")
    model, text = prepared(model, text, new_words)
    marginal = word_marginal(model)

    def score(split: Split) -> Callable[[float], float]:
        merged = _merger(model_near(model, split.ngrams), marginal, split.text)
        return lambda weight: float(merged(weight).logprobs(split.ngrams).sum())

    if weight is None:
        weight = tuned(_WEIGHTS, _WEIGHTS.index(0.05), map(score, splits(model, text, dev)))
        log.info("count merging: the text's weight is %.3g", weight)
    return _merger(model, marginal, text)(weight)

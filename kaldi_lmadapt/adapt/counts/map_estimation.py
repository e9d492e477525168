"""MAP adaptation: a Witten-Bell model of reweighted background counts.

Wang and Stolcke, "Integrating MAP, marginals, and unsupervised language model adaptation", 2007.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from kaldi_lmadapt.adapt.mixture import translation
from kaldi_lmadapt.adapt.support.adaptation_text import prepared, text_counts
from kaldi_lmadapt.adapt.support.held_out import Split, counts_near, splits, tuned
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log, progress
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.counts import NgramCounts, count_ngrams
from kaldi_lmadapt.lm.model import BackoffModel, exp10
from kaldi_lmadapt.lm.smoothing import estimate
from kaldi_lmadapt.lm.trie import NgramTrie

_POWERS = [step / 2 for step in range(21)]
_TAUS = [2.0**step for step in range(13)]

Estimator = Callable[[float], BackoffModel]


def _joined(tables: Sequence[NgramCounts]) -> tuple[NgramTrie, list[list[np.ndarray]]]:
    """All the n-grams, in the first table's words, and by table and level where each one went."""
    trie = tables[0].trie
    ids = [translation(table.trie.vocabulary, trie.vocabulary) for table in tables]
    places = [[np.zeros(1, np.int32)] for _ in tables]
    for level in range(1, trie.order + 1):
        rows = [
            to_first[table.trie.ngrams(level)] for to_first, table in zip(ids, tables, strict=True)
        ]
        for ngrams in rows[1:]:
            trie, _ = trie.with_ngrams(ngrams)
        for found, ngrams in zip(places, rows, strict=True):
            found.append(trie.find(ngrams))
    return trie, places


def _estimated(
    trie: NgramTrie, places: list[list[np.ndarray]], counts: Sequence[Sequence[np.ndarray]]
) -> BackoffModel:
    summed = [np.zeros(len(words)) for words in trie.words]
    for table_places, table_counts in zip(places, counts, strict=True):
        for total, place, values in zip(summed, table_places, table_counts, strict=True):
            total[place] += values
    return estimate(NgramCounts(trie, summed), "wb")


def _scorer(estimator: Estimator, split: Split) -> Callable[[float], float]:
    return lambda value: float(estimator(value).logprobs(split.ngrams).sum())


def _relevance(table: NgramCounts, tokens: float, domain: BackoffModel) -> list[np.ndarray]:
    """By level, ln(e + P_text(h,w) / P_source(h,w))."""
    trie, joint, relevance = table.trie, np.ones(1), [np.ones(1)]
    for level in range(1, trie.order + 1):
        joint = joint[trie.parents(level)] * exp10(domain.logprobs(trie.ngrams(level)))
        relevance.append(np.log(np.e + joint * tokens / np.maximum(table.counts[level], 1)))
        if level == 1:
            joint[trie.vocabulary.start] = joint[trie.vocabulary.end]
    return relevance


def _map1_estimator(tables: Sequence[NgramCounts], text: Corpus) -> Estimator:
    trie, places = _joined(tables)
    domain = estimate(count_ngrams(text, trie.order, trie.vocabulary), "wb")
    relevance = [_relevance(table, table.counts[1].sum(), domain) for table in tables]

    def estimator(power: float) -> BackoffModel:
        weighted = [
            [counts * base**power for counts, base in zip(table.counts, by_level, strict=True)]
            for table, by_level in zip(tables, relevance, strict=True)
        ]
        return _estimated(trie, places, weighted)

    return estimator


def map1(
    model: BackoffModel,
    text: Corpus,
    sources: Sequence[Corpus],
    *,
    power: float | None = None,
    dev: Corpus | None = None,
) -> BackoffModel:
    """Estimate from C(h,w) = Σ_k λ_k(h,w) C_k(h,w), λ_k = ln(e + P_text(h,w) / P_k(h,w))^power.

    k runs over the `sources` of background text, and `model` gives only the words and the order.
    The paper's plain logarithm is negative for a ratio below 1; adding e leaves such counts alone.
    By default `power` is the mean of the best of 0, 0.5, … 10 in six folds, or the best on `dev`.
    Reference: Wang and Stolcke (2007), section 3.3.1.
    """
    if not sources:
        raise LmAdaptError("MAP-1 reweights background text. Give at least one source.")
    model, text = prepared(model, text, new_words=False)
    tables = [
        count_ngrams(source, model.order, model.vocabulary)
        for source in progress(sources, "sources", len(sources))
    ]

    def score(split: Split) -> Callable[[float], float]:
        near = [counts_near(table, split.ngrams) for table in tables]
        return _scorer(_map1_estimator(near, split.text), split)

    if power is None:
        power = tuned(_POWERS, _POWERS.index(1), map(score, splits(model, text, dev)))
        log.info("MAP-1: the power is %.3g", power)
    return _map1_estimator(tables, text)(power)


def _map2_estimator(table: NgramCounts, text: Corpus) -> Estimator:
    in_domain = text_counts(text, table.trie.vocabulary, table.trie.order)
    trie, places = _joined([table, in_domain])
    return lambda tau: _estimated(trie, places, [table.counts, [tau * c for c in in_domain.counts]])


def map2(
    model: BackoffModel,
    text: Corpus,
    background: Corpus,
    *,
    tau: float | None = None,
    dev: Corpus | None = None,
    new_words: bool = True,
) -> BackoffModel:
    """Estimate from C(h,w) = C_background(h,w) + τ C_text(h,w).

    `model` gives only the words and the order. By default τ is tuned on `dev` or by
    cross-validation. Reference: Wang and Stolcke (2007), section 3.3.2.
    """
    model, text = prepared(model, text, new_words)
    table = count_ngrams(background, model.order, model.vocabulary)

    def score(split: Split) -> Callable[[float], float]:
        return _scorer(_map2_estimator(counts_near(table, split.ngrams), split.text), split)

    if tau is None:
        tau = tuned(_TAUS, _TAUS.index(8), map(score, splits(model, text, dev)))
        log.info("MAP-2: tau is %.3g", tau)
    return _map2_estimator(table, text)(tau)

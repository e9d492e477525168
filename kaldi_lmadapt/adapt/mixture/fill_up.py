"""Fill-up: the adaptation text speaks first, and the background fills what it leaves."""

from __future__ import annotations

import numpy as np

from kaldi_lmadapt.adapt.mixture import translation
from kaldi_lmadapt.adapt.support.adaptation_text import prepared, text_counts
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.model import BackoffModel, exp10, log10, normalized
from kaldi_lmadapt.lm.smoothing import absolute_discount


def fill_up(model: BackoffModel, text: Corpus, *, new_words: bool = True) -> BackoffModel:
    """p(w|h) = max(c(h,w) − b, 0) / c(h) + freed(h) q(w|h), with the text's counts c.

    b = n1 / (n1 + 2 n2) for each order, and freed(h) is 1 for a history that the text lacks. q has
    the background's listed probabilities and backs off to the filled-up lower order.
    Reference: Besling and Meier (1995), the baseline of Kneser, Peters and Klakow (1997).
    """
    model, text = prepared(model, text, new_words)
    table = text_counts(text, model.vocabulary, model.order)
    ids = translation(table.trie.vocabulary, model.vocabulary)
    for level in range(1, model.order + 1):
        rows = ids[table.trie.ngrams(level)]
        model = model.with_ngrams(rows)
        trie, counts = model.trie, np.zeros(model.trie.size(level))
        counts[trie.find(rows)] = table.counts[level]
        totals = np.maximum(trie.sum_children(level - 1, counts), 1)
        parents = trie.parents(level)
        kept = np.maximum(counts - absolute_discount(table.counts[level]), 0) / totals[parents]
        freed = 1 - trie.sum_children(level - 1, kept)
        logprob = list(model.logprob)
        logprob[level] = log10(kept + freed[parents] * exp10(logprob[level].astype(np.float64)))
        model = normalized(trie, logprob)
    return model

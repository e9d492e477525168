"""Words that a model or a lexicon lacks."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel


def with_rare_words(model: BackoffModel, words: Iterable[str]) -> BackoffModel:
    """The model with its median unigram probability for each of these words that has none.

    Most of a vocabulary is rare, so the median is a typical rare word. `<unk>` is no guide, since
    it stands for all unseen words at once. The result is not normalised again.
    """
    listed, known = list(words), model.logprob[1][model.logprob[1] > LOG_ZERO]
    model = model.with_words(listed)
    unigrams, ids = model.logprob[1].copy(), model.vocabulary.ids(listed)
    unigrams[ids[unigrams[ids] <= LOG_ZERO]] = np.median(known)
    return BackoffModel(model.trie, [model.logprob[0], unigrams, *model.logprob[2:]], model.backoff)


def rank_by_use(model: BackoffModel, chosen: np.ndarray) -> dict[str, float]:
    """The words that a mask selects, commonest first, with their uses per million in the model."""
    vocabulary = model.vocabulary
    ids = [i for i in np.flatnonzero(chosen).tolist() if is_word(vocabulary[i])]
    uses = (1e6 * word_marginal(model)[ids]).tolist() if ids else []
    ranked = sorted(zip(ids, uses, strict=True), key=lambda pair: -pair[1])
    return {vocabulary[i]: use for i, use in ranked if i != vocabulary.unknown}

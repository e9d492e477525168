"""Words that a model or a lexicon lacks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.lm.marginal import known_marginals, word_marginal
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel, exp10, normalized

_NEGLIGIBLE_MASS = 1e-3


def rare_logprob(model: BackoffModel) -> float:
    """The log10 unigram probability of a typical rare word.

    Most of a vocabulary is rare, so that is the median. `<unk>` is no guide, since it stands for
    all unseen words at once.
    """
    unigrams = model.logprob[1]
    return float(np.median(unigrams[unigrams > LOG_ZERO]))


def with_rare_words(model: BackoffModel, words: Iterable[str]) -> BackoffModel:
    """The model with `rare_logprob` for each of these words that has no probability.

    The result is not normalised again.
    """
    listed = list(words)
    rare = rare_logprob(model)
    model = model.with_words(listed)
    unigrams, ids = model.logprob[1].copy(), model.vocabulary.ids(listed)
    unigrams[ids[unigrams[ids] <= LOG_ZERO]] = rare
    return BackoffModel(model.trie, [model.logprob[0], unigrams, *model.logprob[2:]], model.backoff)


def rank_by_use(model: BackoffModel, chosen: np.ndarray) -> dict[str, float]:
    """The words that a mask selects, commonest first, with their uses per million in the model."""
    vocabulary = model.vocabulary
    ids = [i for i in np.flatnonzero(chosen).tolist() if is_word(vocabulary[i])]
    uses = (1e6 * word_marginal(model)[ids]).tolist() if ids else []
    ranked = sorted(zip(ids, uses, strict=True), key=lambda pair: -pair[1])
    return {vocabulary[i]: use for i, use in ranked if i != vocabulary.unknown}


def with_unigrams(model: BackoffModel, logprobs: Mapping[str, float]) -> BackoffModel:
    """The model with these log10 unigram probabilities for those of the words that it lacks."""
    added = {word: value for word, value in logprobs.items() if word not in model.vocabulary}
    if not added:
        return model
    widened, values = model.with_words(added), np.fromiter(added.values(), np.float32)
    widened.logprob[1][len(model.vocabulary) :] = values
    if exp10(values).sum() > _NEGLIGIBLE_MASS:
        return normalized(widened.trie, widened.logprob)
    # Such words are reached only by backing off, as the model's rarest word is.
    marginal, unigrams = word_marginal(model), model.logprob[1]
    rarest = np.where(unigrams > LOG_ZERO, unigrams, 0).argmin()
    known_marginals[widened] = np.append(
        marginal, marginal[rarest] * exp10(values - unigrams[rarest])
    )
    return widened

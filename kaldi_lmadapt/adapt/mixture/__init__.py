"""Linear interpolation, p(w|h) = Σ_k λ_k p_k(w|h), of models of any orders and vocabularies."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.matching import match_text, require_overlap, word_counts
from kaldi_lmadapt.lm.model import BackoffModel, LanguageModel, exp10, log10, normalized
from kaldi_lmadapt.lm.scratch import ArrayWriter
from kaldi_lmadapt.lm.union import ModelUnion
from kaldi_lmadapt.lm.vocabulary import NO_WORD, Vocabulary
from kaldi_lmadapt.parallel import blocks, ordered_map

_MAX_EM_STEPS = 1000


def joint_vocabulary(models: Sequence[LanguageModel]) -> Vocabulary:
    """The first model's words and then the others', with one spelling of `<unk>`."""

    def extend(joint: Vocabulary, added: Vocabulary) -> Vocabulary:
        new = np.flatnonzero(translation(added, joint)[:-1] < 0)
        return joint.extended(added.words[i] for i in new.tolist())

    return reduce(extend, (model.vocabulary for model in models))


def translation(source: Vocabulary, target: Vocabulary) -> np.ndarray:
    """The target's id for each of the source's. One more entry takes -1 to -1."""
    if source is target:
        return np.append(np.arange(len(source), dtype=np.int32), np.int32(NO_WORD))
    ids = np.append(target.ids(source), np.int32(NO_WORD))
    if source.unknown >= 0:
        ids[source.unknown] = target.unknown
    return ids


def checked_weights(weights: Sequence[float] | np.ndarray, count: int) -> np.ndarray:
    """Weights scaled to sum to 1."""
    values = np.array(weights, np.float64)
    if values.shape != (count,) or not ((values >= 0).all() and 0 < values.sum() < np.inf):
        raise LmAdaptError(f"give {count} weights, one for each model, none negative, not all 0.")
    return values / values.sum()


def em_weights(
    probabilities: np.ndarray, counts: np.ndarray | None = None, tolerance: float = 1e-6
) -> np.ndarray:
    """The weights that maximise Σ_i counts_i log Σ_k λ_k probabilities[k, i].

    Args:
        probabilities: (models, rows).
        counts: (rows,), or 1 for each.
        tolerance: EM stops when no weight moves this far.

    Returns:
        (models,) weights that sum to 1.
    """
    counts = np.ones(probabilities.shape[1]) if counts is None else counts
    weights = np.full(len(probabilities), 1 / len(probabilities))
    for _ in range(_MAX_EM_STEPS if counts.sum() > 0 else 0):
        updated = weights * (probabilities @ (counts / (weights @ probabilities + 1e-300)))
        weights, previous = updated / updated.sum(), weights
        if np.abs(weights - previous).max() < tolerance:
            break
    return weights


class Mixture:
    """An interpolation that is evaluated as it stands. A word that a model lacks gets 0 from it."""

    def __init__(
        self,
        models: Sequence[LanguageModel],
        weights: Sequence[float] | np.ndarray | None = None,
        vocabulary: Vocabulary | None = None,
    ) -> None:
        self.models = list(models)
        self.weights = checked_weights(
            [1] * len(models) if weights is None else weights, len(models)
        )
        self.vocabulary = joint_vocabulary(models) if vocabulary is None else vocabulary
        self.order = max(model.order for model in models)
        self.translations = [translation(self.vocabulary, model.vocabulary) for model in models]

    def with_weights(self, weights: Sequence[float] | np.ndarray) -> Mixture:
        other = copy.copy(self)
        other.weights = checked_weights(weights, len(self.models))
        return other

    def probabilities(self, ngrams: np.ndarray) -> np.ndarray:
        """(models, rows): each model's probability of (rows, width) word ids."""
        pairs = zip(self.models, self.translations, strict=True)
        return exp10(np.array([model.logprobs(ids[ngrams]) for model, ids in pairs]))

    def logprobs(self, ngrams: np.ndarray) -> np.ndarray:
        return np.log10(self.weights @ self.probabilities(ngrams))


def tuning_ngrams(text: Corpus, vocabulary: Vocabulary, order: int) -> np.ndarray:
    """A row for each token of a text that perplexity would score."""
    text = match_text(text, vocabulary)
    require_overlap(word_counts(text), vocabulary, text.name)
    ngrams = text.ngrams(vocabulary, order)
    return ngrams[ngrams[:, -1] != vocabulary.unknown]


def tune_weights(models: Sequence[LanguageModel], text: Corpus) -> list[float]:
    """The interpolation weights that give a text its lowest perplexity, found by EM.

    Reference: Wang and Stolcke (2007), section 3.1.

    Args:
        models: the models to interpolate.
        text: dev text that none of them was trained on, or first-pass hypotheses.

    Returns:
        A weight for each model. They sum to 1.
    """
    mixture = Mixture(models)
    ngrams = tuning_ngrams(text, mixture.vocabulary, mixture.order)
    return em_weights(mixture.probabilities(ngrams)).tolist()


def log_weights(weights: Sequence[float] | np.ndarray) -> None:
    """Report weights in the form that `mix --weights` takes."""
    log.info("weights: %s", ",".join(f"{weight:.6g}" for weight in weights))


def union(models: Sequence[BackoffModel]) -> ModelUnion:
    """The models on one trie. The first one's word ids stay valid."""
    vocabulary = joint_vocabulary(models)
    ids = [translation(model.vocabulary, vocabulary)[:-1] for model in models]
    return ModelUnion(models, vocabulary, ids)


def mix(models: Sequence[BackoffModel], weights: Sequence[float] | np.ndarray) -> BackoffModel:
    """Merge an interpolation into one backoff model, as SRILM's `-mix-lm -write-lm` does.

    Every n-gram that any model lists gets Σ_k λ_k p_k(w|h), and backoff weights are computed anew.
    The weights are scaled to sum to 1.

    Args:
        models: of any orders and vocabularies. A word that a model lacks gets 0 from it.
        weights: λ_k, one for each model, none negative.

    Returns:
        A model with the words and the n-grams of them all.
    """
    shares = checked_weights(weights, len(models))
    if len(models) == 1:
        return models[0]
    joint = union(models)
    trie, members = joint.trie, [joint.member(number).logprob for number in range(len(models))]
    del joint

    def mixed(level: int, block: slice) -> np.ndarray:
        logs = (member[level][block].astype(np.float64) for member in members)
        return log10(reduce(np.add, map(np.multiply, shares, map(exp10, logs))))

    logprob = [np.zeros(1, np.float32)]
    for level in range(1, trie.order + 1):
        writer = ArrayWriter(np.float32, trie.size(level))
        for values in ordered_map(partial(mixed, level), blocks(trie.size(level))):
            writer.append(values)
        logprob.append(writer.finish())
    del members[:]
    return normalized(trie, logprob)

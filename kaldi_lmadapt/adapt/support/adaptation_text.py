"""Adaptation text in a model's words: its new words, its counts and its own small model."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kaldi_lmadapt.adapt.marginals import count_vector
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.counts import NgramCounts, count_ngrams
from kaldi_lmadapt.lm.marginal import known_marginals, word_marginal
from kaldi_lmadapt.lm.matching import (
    match_counts,
    match_text,
    require_overlap,
    unknown_words,
    word_counts,
)
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.smoothing import estimate
from kaldi_lmadapt.lm.vocabulary import END, START, UNKNOWN_SPELLINGS, Vocabulary


def with_text_words(model: BackoffModel, text: Corpus, new_words: bool = True) -> BackoffModel:
    """The model, perhaps with the new words of a text in its spelling, at probability 0."""
    counts = word_counts(text)
    require_overlap(counts, model.vocabulary, text.name)
    unknown = unknown_words(counts, model.vocabulary) if new_words else {}
    new = [word for word in unknown if is_word(word) and word not in UNKNOWN_SPELLINGS]
    if not new:
        return model
    widened = model.with_words(new)
    if model in known_marginals:
        known_marginals[widened] = np.pad(known_marginals[model], (0, len(new)))
    return widened


def prepared(model: BackoffModel, text: Corpus, new_words: bool) -> tuple[BackoffModel, Corpus]:
    """The model, perhaps with the text's new words, which are reported, and the text respelled."""
    text = match_text(text, model)
    widened = with_text_words(model, text, new_words)
    if widened is not model:
        new = widened.vocabulary.words[len(model.vocabulary) :]
        log.warning(
            "%s: added %d words to the model (%s). New words need pronunciations and a new graph.",
            *(text.name, len(new), examples(new)),
        )
    return widened, text


def text_counts(text: Corpus, vocabulary: Vocabulary, order: int) -> NgramCounts:
    """Counts over just those words of a vocabulary that the text has.

    Other words are skipped, since counting them as `<unk>` would make a decoder say it.
    """
    ids = vocabulary.ids(text.vocabulary)
    used = np.bincount(text.tokens, minlength=len(ids)) > 0
    known = np.flatnonzero(used & (ids >= 0) & (ids != vocabulary.unknown))
    words = Vocabulary([START, END, *(text.vocabulary.words[i] for i in known.tolist())])
    return count_ngrams(text, order, words)


def text_model(text: Corpus, like: BackoffModel, smoothing: str = "kn") -> BackoffModel:
    """A model of the text alone, with the order of `like` and none but its words."""
    return estimate(text_counts(text, like.vocabulary, like.order), smoothing)


def known_counts(model: BackoffModel, source: Corpus | Mapping[str, float]) -> np.ndarray:
    """Word counts by id. Counts that have no `</s>` get the model's own share of it."""
    vocabulary = model.vocabulary
    if isinstance(source, Corpus):
        counts, name = word_counts(match_text(source, model)), source.name
    else:
        counts, name = match_counts(source, model), "the adaptation data"
    require_overlap(counts, vocabulary, name)
    vector = count_vector(counts, vocabulary)
    if not vector[vocabulary.end]:
        share = word_marginal(model)[vocabulary.end]
        vector[vocabulary.end] = vector.sum() * share / (1 - share)
    return vector


def history_counts(model: BackoffModel, text: Corpus) -> list[np.ndarray]:
    """By level, how often each n-gram is the longest listed history of a token of the text."""
    rows = text.ngrams(model.vocabulary, model.order)
    levels, indices = model.native.histories(rows[:, :-1])
    return [
        np.bincount(indices[levels == level], minlength=model.trie.size(level)).astype(np.float64)
        for level in range(model.order)
    ]

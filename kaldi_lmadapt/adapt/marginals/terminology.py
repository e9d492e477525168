"""Marginal adaptation of a topic's terms alone.

Lecorvé, Gravier and Sébillot, "Constraint selection for topic-based MDI adaptation", 2009.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from kaldi_lmadapt.adapt.marginals import marginal_factors, scale_words, smoothed_marginal
from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.adapt.retrieval.topic_corpus import highest
from kaldi_lmadapt.adapt.support.adaptation_text import known_counts
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.matching import match_text
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.trie import SortedPairs
from kaldi_lmadapt.lm.vocabulary import values_at

GATHERINGS = ("word", "lemma", "all")
Lemmatizer = Callable[[str], str]


def _distinct(starts: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For runs of items: the run, the item and the count of each distinct pair."""
    runs = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
    pairs = SortedPairs.of(runs, items, len(starts) - 1)
    firsts = np.flatnonzero(pairs.run_starts())
    return runs[firsts], pairs.words[firsts], np.diff(firsts, append=len(items))


def _lemma_ids(words: list[str], lemma: Lemmatizer, numbers: dict[str, int]) -> np.ndarray:
    return np.array([numbers.setdefault(lemma(word), len(numbers)) for word in words], np.int32)


@lru_cache(maxsize=1)
def _passages_with(collection: Collection, lemma: Lemmatizer) -> tuple[dict[str, int], np.ndarray]:
    """A number for each lemma of a collection, and how many passages have it."""
    numbers: dict[str, int] = {}
    ids = _lemma_ids(collection.vocabulary.words, lemma, numbers)
    _, lemmas, _ = _distinct(collection.term_starts, ids[collection.terms])
    return numbers, np.bincount(lemmas, minlength=len(numbers))


def find_terms(
    topic: Corpus, reference: Collection, size: int, lemma: Lemmatizer = str
) -> list[str]:
    """The `size` lemmas whose mean over the topic's documents of unit-length TF-IDF is highest."""
    known, frequencies = _passages_with(reference, lemma)
    used, tokens = np.unique(topic.tokens, return_inverse=True)
    numbers: dict[str, int] = {}
    ids = _lemma_ids([topic.vocabulary.words[i] for i in used.tolist()], lemma, numbers)
    passages = values_at(frequencies, np.array([known.get(name, -1) for name in numbers], int))
    idf = np.log((len(reference) + 1) / (passages + 0.5))
    starts = topic.sentence_starts[topic.document_starts]
    documents, lemmas, counts = _distinct(starts, ids[tokens])
    weights = counts * idf[lemmas]
    weights /= np.sqrt(np.bincount(documents, weights**2))[documents]
    spellings = list(numbers)
    return [spellings[i] for i in highest(np.bincount(lemmas, weights), size).tolist()]


def adapt_terminology(
    model: BackoffModel,
    topic: Corpus,
    reference: Collection,
    *,
    size: int = 5000,
    gather: str = "word",
    lemma: Lemmatizer = str,
    beta: float = 1.0,
) -> BackoffModel:
    """p(w|h) ∝ α(w) p_back(w|h), with α = (p_topic(class) / p_back(class))^β for terms, else 1.

    A term is a word whose lemma is among `find_terms`. Its class is itself, the words of its lemma
    or all terms, as `gather` says. Reference: Lecorvé and others (2009), section 3.
    """
    if gather not in GATHERINGS:
        raise LmAdaptError(f"unknown gathering {gather}. Choose from {', '.join(GATHERINGS)}.")
    vocabulary, background = model.vocabulary, word_marginal(model)
    topic = match_text(topic, model)
    target = smoothed_marginal(known_counts(model, topic), background)
    ranks = {term: i for i, term in enumerate(find_terms(topic, reference, size, lemma))}
    lemmas = np.array([ranks.get(lemma(word), -1) for word in vocabulary])
    terms = np.setdiff1d(np.flatnonzero(lemmas >= 0), [vocabulary.unknown])
    classes = {"word": terms, "lemma": lemmas[terms], "all": np.zeros_like(terms)}[gather]
    wanted, had = (np.bincount(classes, marginal[terms]) for marginal in (target, background))
    factors = np.ones(len(vocabulary))
    factors[terms] = marginal_factors(wanted, had, beta)[classes]
    return scale_words(model, factors)

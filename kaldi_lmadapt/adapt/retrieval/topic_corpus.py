"""The keywords of a first pass, and the passages of a collection that they find.

Lecorvé, Gravier and Sébillot, "Constraint selection for topic-based MDI adaptation", 2009.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kaldi_lmadapt.adapt.marginals import count_vector
from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.matching import match_counts, match_text, word_counts

KEYWORDS, PASSAGES = 200, 200


def highest(scores: np.ndarray, count: int) -> np.ndarray:
    """The indices of the `count` highest positive scores, highest first."""
    best = np.argsort(-scores, kind="stable")[:count]
    return best[scores[best] > 0]


def find_keywords(
    collection: Collection, query: Corpus | Mapping[str, float], count: int = KEYWORDS
) -> dict[str, float]:
    """The query's words of highest ln(1 + count) × idf, in that order, with their counts."""
    vocabulary = collection.vocabulary
    if isinstance(query, Corpus):
        counts = count_vector(word_counts(match_text(query, vocabulary)), vocabulary)
    else:
        counts = count_vector(match_counts(query, vocabulary), vocabulary)
    counts[[vocabulary.end, vocabulary.unknown]] = 0
    best = highest(np.log1p(counts) * collection.idf, count)
    return {vocabulary[i]: float(counts[i]) for i in best.tolist()}


def retrieve(
    collection: Collection,
    query: Corpus | Mapping[str, float],
    *,
    keywords: int = KEYWORDS,
    passages: int = PASSAGES,
) -> Corpus:
    """The passages with the highest TF-IDF cosine to the query's keywords, a document each.

    The collection stands in for the paper's web search. Reference: Lecorvé and others (2009).
    """
    found = find_keywords(collection, query, keywords)
    similarities = collection.similarities(count_vector(found, collection.vocabulary))
    best = highest(similarities, passages)
    if not len(best):
        raise LmAdaptError(
            f"no word of the query is in {collection.text.name}. "
            "Check that both have the same language, units and encoding."
        )
    log.info("retrieved %d passages for %s", len(best), examples(found))
    return collection.passages(best)

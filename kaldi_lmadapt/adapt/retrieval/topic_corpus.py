"""The keywords of a first pass, and the passages of a collection that they find.

Lecorvé, Gravier and Sébillot, "Constraint selection for topic-based MDI adaptation", 2009.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kaldi_lmadapt.adapt.marginals import count_vector
from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.adapt.retrieval.ranking import Retriever
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.matching import match_counts, match_text, word_counts

KEYWORDS, PASSAGES = 200, 200
WEIGHTINGS = ("keywords", "centred")


def highest(scores: np.ndarray, count: int) -> np.ndarray:
    """The indices of the `count` highest positive scores, highest first."""
    best = np.argsort(-scores, kind="stable")[:count]
    return best[scores[best] > 0]


def _query_counts(collection: Collection, query: Corpus | Mapping[str, float]) -> np.ndarray:
    """(words,) counts over the collection's vocabulary, without its special symbols."""
    vocabulary = collection.vocabulary
    if isinstance(query, Corpus):
        counts = count_vector(word_counts(match_text(query, vocabulary)), vocabulary)
    else:
        counts = count_vector(match_counts(query, vocabulary), vocabulary)
    counts[[vocabulary.end, vocabulary.unknown]] = 0
    return counts


def _keywords(collection: Collection, counts: np.ndarray, count: int) -> dict[str, float]:
    """The query's words of highest ln(1 + count) × idf, in that order, with their counts."""
    best = highest(np.log1p(counts) * collection.idf, count)
    return {collection.vocabulary[i]: float(counts[i]) for i in best.tolist()}


def retrieve(
    collection: Collection,
    query: Corpus | Mapping[str, float],
    *,
    weighting: str = "keywords",
    keywords: int | None = None,
    passages: int | None = None,
) -> Corpus:
    """The passages of a collection with the highest TF-IDF cosine to a text or to word counts.

    Reference: Lecorvé, Gravier and Sébillot (2009), with the collection in place of a web search.

    Args:
        collection: from `read_collection`.
        query: text, first-pass hypotheses, or counts such as `expected_counts` gives.
        weighting: "keywords" queries with the words of highest TF-IDF. "centred" is the query of
            two-pass: every word, by what its count has beyond any text of that length.
        keywords: how many, 200 by default. Not for "centred".
        passages: how many to return. By default 200, or for "centred" as many as two-pass takes.

    Returns:
        The passages, nearest first, each as a document.
    """
    if weighting not in WEIGHTINGS:
        raise LmAdaptError(f"unknown weighting {weighting}. Choose keywords or centred.")
    centred, retriever = weighting == "centred", Retriever(collection)
    if centred and keywords is not None:
        raise LmAdaptError("a centred query has every word. Leave out the number of keywords.")
    if any(number is not None and number < 1 for number in (keywords, passages)):
        raise LmAdaptError("the numbers of keywords and passages must be 1 or more.")
    counts = _query_counts(collection, query)
    found = _keywords(collection, counts, keywords or KEYWORDS)
    if centred:
        best = retriever.rank(counts).passages[: passages or retriever.topic_size]
    else:
        ranking = retriever.rank(count_vector(found, collection.vocabulary), centred=False)
        best = ranking.passages[ranking.similarities > 0][: passages or PASSAGES]
    if not found or not len(best):
        raise LmAdaptError(
            f"no word of the query is in {collection.text.name}. "
            "Check that both have the same language, units and encoding."
        )
    log.info("retrieved %d passages for %s", len(best), examples(found))
    return collection.passages(best)

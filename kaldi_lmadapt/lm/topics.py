"""Grouping the documents of a text into topics, and the list of a model for each."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log, progress
from kaldi_lmadapt.kaldi.streams import FileName, display_name
from kaldi_lmadapt.kaldi.text import numbered_lines
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.counts import count_ngrams, training_vocabulary
from kaldi_lmadapt.lm.files import read_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.smoothing import estimate
from kaldi_lmadapt.lm.vocabulary import Vocabulary

_MAX_PASSES = 20
_SETTLED = 0.005  # the share of the documents that a last pass may move


def _x_log_x(counts: np.ndarray) -> np.ndarray:
    return counts * np.log(np.maximum(counts, 1))


def _words(text: Corpus, vocabulary: Iterable[str] | None) -> Vocabulary:
    return training_vocabulary(text.vocabulary if vocabulary is None else vocabulary)


def cluster_documents(
    text: Corpus, count: int = 20, *, vocabulary: Iterable[str] | None = None
) -> np.ndarray:
    """Group a text's documents into topics, for the best unigram model of each topic.

    From a random start, which is the same on every run, each document in turn moves to the topic c
    that most raises F = Σ_c Σ_w N(c,w) log(N(c,w) / N(c)), until few documents move.
    Reference: Martin, Liermann and Ney (1997), section 3.1.

    Args:
        text: in a file, a blank line ends each document.
        count: the number of topics.
        vocabulary: words outside it count as `<unk>`.

    Returns:
        (documents,) the topic of each, from 0.
    """
    edges = text.sentence_starts[text.document_starts].tolist()
    if not 1 <= count < len(edges):
        raise LmAdaptError(
            f"cannot make {count} topics of the {len(edges) - 1} documents of {text.name}. "
            "End each document with a blank line, or ask for fewer topics."
        )
    words = _words(text, vocabulary)
    ids = words.ids(text.vocabulary)
    ids[ids < 0] = words.unknown
    bags = [np.unique(ids[text.tokens[a:b]], return_counts=True) for a, b in pairwise(edges)]
    topics = np.random.default_rng(0).permutation(len(bags)) % count
    table = np.zeros((len(words), count))
    for (word_ids, uses), topic in zip(bags, topics, strict=True):
        table[word_ids, topic] += uses
    totals = table.sum(axis=0)
    for done in progress(range(1, _MAX_PASSES + 1), "passes", _MAX_PASSES):
        moved = 0
        for document, (word_ids, uses) in enumerate(bags):
            old, length = topics[document], uses.sum()
            table[word_ids, old] -= uses
            totals[old] -= length
            rows = table[word_ids]
            gains = (_x_log_x(rows + uses[:, None]) - _x_log_x(rows)).sum(axis=0)
            gains -= _x_log_x(totals + length) - _x_log_x(totals)
            # A document that is alone gains nothing by leaving, so no topic ends up empty.
            if gains.max() > gains[old] + 1e-6:
                topics[document] = gains.argmax()
                moved += 1
            table[word_ids, topics[document]] += uses
            totals[topics[document]] += length
        log.info("pass %d moved %d documents", done, moved)
        if moved <= _SETTLED * len(bags):
            break
    return topics


def train_topics(
    text: Corpus, topics: np.ndarray, order: int = 3, *, vocabulary: Iterable[str] | None = None
) -> Iterator[BackoffModel]:
    """A Kneser-Ney model of each topic's documents. All have the words of the whole text.

    Args:
        text: the documents.
        topics: (documents,) the topic of each, as from `cluster_documents`.
        order: the length of the longest n-grams.
        vocabulary: the words of every model, in place of the text's.

    Returns:
        The models in order of topic, each trained when it is asked for.
    """
    words, count = _words(text, vocabulary), int(topics.max()) + 1
    of_sentence = np.repeat(topics, np.diff(text.document_starts))
    for topic in progress(range(count), "topic models", count):
        documents = text.select(np.flatnonzero(of_sentence == topic))
        yield estimate(count_ngrams(documents, order, words))


def read_topics(name: FileName) -> list[BackoffModel]:
    """Read the models that a file lists, one path a line, relative to that file's folder."""
    models = []
    for place, line in numbered_lines(name):
        try:
            models.append(read_lm(Path(name).parent / line))
        except LmAdaptError as error:
            raise LmAdaptError(f"{place}: expected the path of a model; {error}") from None
    if not models:
        raise LmAdaptError(f"{display_name(name)} is empty. List one model on each line.")
    return models

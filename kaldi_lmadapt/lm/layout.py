"""The lines of a written text: utterance ids before them, and sentences across them."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.trie import offsets_from_sizes
from kaldi_lmadapt.text import sentences

_ID = re.compile(r"(?=.*(?:[\d_]|\w-\w))\w[\w.:/@+=#-]*(?<![.:])|\d+[.:]")
# In a few lines, these are likelier to be the first word of a sentence.
_WORD_LIKE = re.compile(
    r"[1-9]\d{0,3}(?:[.:]\d+|st|nd|rd|th|s|[A-Z])?|(?:[QH]|FY)\d+|[^\W\d_]+-\D+"
)
_MANY_LINES = 10


def has_keys(corpus: Corpus, known: np.ndarray | None = None) -> bool:
    """Whether the first fields look like utterance ids: distinct, unknown and not plain words."""
    sizes = np.diff(corpus.sentence_starts)
    if not len(corpus) or not sizes.all() or sizes.max() < 2:
        return False
    firsts = corpus.tokens[corpus.sentence_starts[:-1]]
    known = np.zeros(len(corpus.vocabulary), bool) if known is None else known
    ids = [corpus.vocabulary[i] for i in firsts[:1000].tolist()]
    if not all(map(_ID.fullmatch, ids)):
        return False
    if len(corpus) >= _MANY_LINES:
        return known[firsts].mean() < 0.5 and len(np.unique(firsts)) >= len(firsts) / 2
    if known[firsts].any() or len(set(ids)) < len(ids):
        return False
    counted = len(ids) > 1 and ids == [str(number + 1) for number in range(len(ids))]
    return counted or not any(map(_WORD_LIKE.fullmatch, ids))


def without_keys(corpus: Corpus) -> Corpus:
    sizes = np.diff(corpus.sentence_starts)
    tokens = np.delete(corpus.tokens, corpus.sentence_starts[:-1][sizes > 0])
    return replace(corpus, tokens=tokens, sentence_starts=offsets_from_sizes((sizes - 1).clip(0)))


def resplit(corpus: Corpus, starts: np.ndarray) -> Corpus:
    """The text cut into sentences at these tokens, and between documents. None is empty."""
    edges = corpus.sentence_starts[corpus.document_starts]
    starts = np.union1d(starts, edges).astype(np.int32)
    documents = np.unique(np.searchsorted(starts, edges)).astype(np.int32)
    return replace(corpus, sentence_starts=starts, document_starts=documents)


def _holds_at(corpus: Corpus, positions: np.ndarray, test: Callable[[str], bool]) -> np.ndarray:
    types, inverse = np.unique(corpus.tokens[positions], return_inverse=True)
    words = corpus.vocabulary.words
    return np.array([test(words[i]) for i in types.tolist()], bool)[inverse]


def _wrapped_lines(corpus: Corpus, stops: np.ndarray) -> np.ndarray:
    """The starts of lines that only go on with a paragraph that was wrapped to some width."""
    edges = np.unique(corpus.sentence_starts[corpus.document_starts])
    lines = np.unique(corpus.sentence_starts)
    inner = np.setdiff1d(lines, edges)
    open_ended = inner[stops[corpus.tokens[inner - 1]] != sentences.YES]
    goes_on = _holds_at(corpus, open_ended, sentences.starts_in_lower_case)
    is_prose = np.count_nonzero(stops.take(corpus.tokens)) >= len(lines) / 6
    is_prose &= not _holds_at(corpus, edges[:-1], sentences.starts_in_lower_case).all()
    if not is_prose or goes_on.sum() <= len(inner) / 4:
        return inner[:0]
    sizes = np.diff(lines)
    is_full = sizes[np.searchsorted(lines, open_ended) - 1] >= 0.6 * np.median(sizes)
    return open_ended[goes_on | is_full]


def in_sentences(corpus: Corpus, known: np.ndarray, unwrap: bool, ordinal_dots: bool) -> Corpus:
    """Split lines at the ends of sentences.

    Args:
        corpus: tokens as they were written.
        known: (types,) whether the model has each token as it stands; these end no sentence.
        unwrap: also join the lines of wrapped paragraphs.
        ordinal_dots: the language writes `3.` for `3rd`.
    """
    words, stops = corpus.vocabulary.words, np.zeros(len(known), np.int8)
    for i in np.flatnonzero(~known).tolist():
        if not words[i][-1].isalnum():
            is_ordinal = ordinal_dots and re.search(r"(?:^|[(/–.-])\d\d?\.$", words[i])
            stops[i] = sentences.MAYBE if is_ordinal else sentences.ends_sentence(words[i])
    if not stops.any():
        return corpus
    after = np.flatnonzero(stops.take(corpus.tokens[:-1])) + 1
    sure = stops[corpus.tokens[after - 1]] == sentences.YES
    if any(word[0].isupper() for word in words):
        sure &= ~_holds_at(corpus, after, sentences.starts_in_lower_case)
    opens = _holds_at(corpus, after, lambda word: word.rstrip(",") in sentences.SENTENCE_OPENERS)
    lines = corpus.sentence_starts
    if unwrap and len(wrapped := _wrapped_lines(corpus, stops)):
        corpus, lines = _dehyphenated(corpus, wrapped), np.setdiff1d(lines, wrapped)
    starts = np.union1d(lines, after[sure | opens])
    same = np.array_equal(starts, np.unique(corpus.sentence_starts))
    return corpus if same else resplit(corpus, starts)


def _dehyphenated(corpus: Corpus, wrapped: np.ndarray) -> Corpus:
    """Join `infor-` at the end of a line to the next token. A dash fills the place it leaves."""
    broken = wrapped[_holds_at(corpus, wrapped - 1, lambda w: w[-1] == "-" and w[-2:-1].isalpha())]
    words, tokens = corpus.vocabulary.words, corpus.tokens.copy()
    joined = [words[tokens[at - 1]] + words[tokens[at]] for at in broken.tolist()]
    vocabulary = corpus.vocabulary.extended([*joined, "---"])
    tokens[broken - 1], tokens[broken] = vocabulary.id("---"), vocabulary.ids(joined)
    return replace(corpus, vocabulary=vocabulary, tokens=tokens)

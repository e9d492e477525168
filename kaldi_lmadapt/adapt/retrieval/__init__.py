"""Finding the passages of a text collection that are nearest to some words, by TF-IDF cosine."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.kaldi.streams import FileName, display_name, look_ahead, open_input
from kaldi_lmadapt.lm.collection_classes import CollectionClasses
from kaldi_lmadapt.lm.corpus import Corpus, concatenated_ranges
from kaldi_lmadapt.lm.counts import count_ngrams
from kaldi_lmadapt.lm.documents import read_documents
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.packed import PackedFormat
from kaldi_lmadapt.lm.smoothing import estimate
from kaldi_lmadapt.lm.store import model_arrays, model_from_arrays
from kaldi_lmadapt.lm.trie import SortedPairs, offsets_from_sizes
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.text.options import DEFAULT_OPTIONS, TextOptions

INDEX = PackedFormat(b"\x89LMINDEX", 2, "index", "index")
PASSAGE_WORDS = 1000
_TEXT_ARRAYS = ("tokens", "sentence_starts", "document_starts")
_MATRIX_ARRAYS = ("passage_starts", "term_starts", "terms", "term_counts", "term_weights", "idf")


def _passage_starts(text: Corpus, words: int) -> np.ndarray:
    """Cut each document, between sentences, into equal passages of about this many words."""
    edges = text.sentence_starts[text.document_starts]
    lengths = np.diff(edges)
    pieces = np.maximum(np.rint(lengths / words), 1).astype(np.int64)
    ranks = concatenated_ranges(np.zeros(len(pieces), np.int64), pieces)
    cuts = np.repeat(edges[:-1], pieces) + ranks * np.repeat(lengths // pieces, pieces)
    return np.union1d(np.searchsorted(text.sentence_starts, cuts), [len(text)]).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Collection:
    """The index of a text: its passages, their TF-IDF vectors, and a model of the whole text."""

    # The text, the matrix and the model share one vocabulary. Passage p is the sentences from
    # `passage_starts[p]`, and its distinct words are `terms[term_starts[p]:term_starts[p + 1]]`.
    text: Corpus
    model: BackoffModel
    passage_starts: np.ndarray
    term_starts: np.ndarray
    terms: np.ndarray
    term_counts: np.ndarray
    term_weights: np.ndarray
    idf: np.ndarray
    classes: CollectionClasses | None = None

    @classmethod
    def build(cls, text: Corpus, order: int = 3, passage_words: int = PASSAGE_WORDS) -> Collection:
        """Index a text, in passages of about `passage_words`, with a model of this order."""
        model = estimate(count_ngrams(text, order))
        word_marginal(model)
        vocabulary = model.vocabulary
        ids = vocabulary.ids(text.vocabulary)
        tokens = np.where(ids < 0, np.int32(vocabulary.unknown), ids)[text.tokens]
        text = replace(text, vocabulary=vocabulary, tokens=tokens)

        starts = _passage_starts(text, passage_words)
        passages = np.arange(len(starts) - 1, dtype=np.int32)
        owners = np.repeat(passages, np.diff(text.sentence_starts[starts]))
        pairs = SortedPairs.of(owners, tokens, len(passages))
        is_first = pairs.run_starts()
        term_starts, terms = offsets_from_sizes(is_first)[pairs.first_child], pairs.words[is_first]
        counts = np.diff(np.flatnonzero(is_first), append=len(tokens)).astype(np.float32)
        idf = np.log((len(passages) + 1) / (np.bincount(terms, minlength=len(vocabulary)) + 0.5))
        weights = np.log1p(counts) * idf.astype(np.float32)[terms]
        squares = _native.row_sums(term_starts, terms, weights**2, np.ones(len(idf)), None)
        weights /= np.repeat(np.sqrt(squares).astype(np.float32), np.diff(term_starts))
        return cls(text, model, starts, term_starts, terms, counts, weights, idf)

    @property
    def vocabulary(self) -> Vocabulary:
        return self.text.vocabulary

    def __len__(self) -> int:
        return len(self.passage_starts) - 1

    def with_classes(self) -> Collection:
        """With a class model for the final rescoring of `two_pass`, if the text is large enough."""
        return replace(self, classes=self.classes or CollectionClasses.train(self.text))

    def passages(self, indices: np.ndarray) -> Corpus:
        """Some passages, each as a document."""
        sizes = np.diff(self.passage_starts)[indices]
        text = self.text.select(concatenated_ranges(self.passage_starts[indices], sizes))
        return replace(text, document_starts=offsets_from_sizes(sizes))

    def word_counts(self, weights: np.ndarray) -> np.ndarray:
        """The count of each word, with a weight for each passage."""
        return _native.column_sums(
            self.term_starts, self.terms, self.term_counts, weights, len(self.idf)
        )

    def write(self, name: FileName) -> None:
        """Write the index file that `read_collection` and `--collection` take."""
        arrays = model_arrays(self.model) | (self.classes.arrays() if self.classes else {})
        arrays |= {key: getattr(self.text, key) for key in _TEXT_ARRAYS}
        INDEX.write(arrays | {key: getattr(self, key) for key in _MATRIX_ARRAYS}, name)


def read_collection(
    name: FileName,
    spelling: Vocabulary | BackoffModel | None = None,
    order: int = 3,
    passage_words: int = PASSAGE_WORDS,
    options: TextOptions = DEFAULT_OPTIONS,
) -> Collection:
    """Map an index file, or index a file or folder of text.

    Args:
        name: the index or the text. The other arguments say how to index a text.
        spelling: a model, or its `vocabulary`, to whose spelling the text is brought.
        order: of the collection's own model.
        passage_words: documents are cut into passages of about this length.
        options: how the text is read.

    Returns:
        The collection, for `retrieve`, `adapt_with` and `two_pass`.
    """
    if os.path.isdir(name):
        return Collection.build(read_documents(name, spelling, options), order, passage_words)
    shown = display_name(name)
    with open_input(name) as stream:
        head, stream = look_ahead(stream, len(INDEX.magic))
        if head == INDEX.magic:
            arrays = INDEX.parse(stream, shown, verify=True)
            model = model_from_arrays(arrays)
            tokens, sentence_starts, document_starts = (arrays[key] for key in _TEXT_ARRAYS)
            text = Corpus(model.vocabulary, tokens, sentence_starts, document_starts, shown)
            text = replace(text, spelled=not options.normalize)
            matrix = {key: arrays[key] for key in _MATRIX_ARRAYS}
            return Collection(text, model, **matrix, classes=CollectionClasses.from_arrays(arrays))
        text = read_documents(stream, spelling, options, shown)
    return Collection.build(text, order, passage_words)

"""Text as arrays of word ids."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName, display_name, open_input
from kaldi_lmadapt.kaldi.text import encode, line_chunks
from kaldi_lmadapt.lm.trie import offsets_from_sizes
from kaldi_lmadapt.lm.vocabulary import END, NO_WORD, START, Vocabulary, as_bytes_array

_ARPA_HEADER = re.compile(rb"^\s*\\data\\\s+ngram\s+1\s*=", re.MULTILINE)


def concatenated_ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The indices `start, start + 1, ...` of each range, one range after another."""
    offsets = offsets_from_sizes(sizes)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes)


@dataclass(frozen=True, eq=False)
class Corpus:
    """Sentences over a vocabulary of their own, without sentence marks.

    Attributes:
        vocabulary: the words that the ids stand for.
        tokens: (words,) the word ids of all sentences, one after another.
        sentence_starts: (sentences + 1,) sentence i is `tokens[starts[i]:starts[i + 1]]`.
        document_starts: (documents + 1,) cuts the sentences into documents likewise.
        name: what messages call the text.
        spelled: it was read for a model, so adaptation takes its words as they are.
    """

    vocabulary: Vocabulary
    tokens: np.ndarray
    sentence_starts: np.ndarray
    document_starts: np.ndarray
    name: str = "the text"
    spelled: bool = False

    @classmethod
    def from_sentences(cls, sentences: Iterable[str | Sequence[str]]) -> Corpus:
        """One document of strings or lists of words. Empty sentences are kept."""
        lines = (line if isinstance(line, str) else " ".join(line) for line in sentences)
        text = io.StringIO()
        for line in lines:
            text.write(f"{START} " + line.replace("\n", " ") + "\n")
        return tokenize([encode(text.getvalue())], "the text", keyed=False)

    def __len__(self) -> int:
        return len(self.sentence_starts) - 1

    def __iter__(self) -> Iterator[list[str]]:
        words = self.vocabulary.words
        for start, end in pairwise(self.sentence_starts.tolist()):
            yield [words[token] for token in self.tokens[start:end].tolist()]

    def uses(self) -> np.ndarray:
        """(vocabulary,) how often the text has each word."""
        return np.bincount(self.tokens, minlength=len(self.vocabulary))

    def select(self, sentences: np.ndarray) -> Corpus:
        """These sentences, by index, as one document."""
        starts = self.sentence_starts[sentences]
        sizes = self.sentence_starts[sentences + 1] - starts
        tokens = self.tokens[concatenated_ranges(starts, sizes)]
        whole = np.array([0, len(sizes)], np.int32)
        return replace(
            self, tokens=tokens, sentence_starts=offsets_from_sizes(sizes), document_starts=whole
        )

    def marked(self, vocabulary: Vocabulary, unknown: int | None = None) -> np.ndarray:
        """The text in another vocabulary's ids, with `<s>` and `</s>` around each sentence.

        Other words become `unknown`, by default that vocabulary's `<unk>`, or -1 if it has none.
        """
        ids = vocabulary.ids(self.vocabulary)
        ids[ids < 0] = vocabulary.unknown if unknown is None else unknown
        starts = self.sentence_starts + 2 * np.arange(len(self) + 1)
        stream, is_word = np.empty(starts[-1], np.int32), np.ones(starts[-1], bool)
        is_word[starts[:-1]] = is_word[starts[1:] - 1] = False
        stream[is_word] = ids.take(self.tokens)
        stream[starts[:-1]], stream[starts[1:] - 1] = vocabulary.start, vocabulary.end
        return stream

    def ngrams(self, vocabulary: Vocabulary, order: int) -> np.ndarray:
        """A row for each word and sentence end, with its history, for `LanguageModel.logprobs`."""
        stream = self.marked(vocabulary)
        return windows(stream, order, vocabulary.start, slice(0, len(stream)))


def windows(stream: np.ndarray, order: int, start_word: int, block: slice) -> np.ndarray:
    """The n-grams that end in a block of a marked stream, cut off at the sentence start."""
    first = block.start - order + 1
    piece = np.pad(stream[max(first, 0) : block.stop], (max(-first, 0), 0), constant_values=NO_WORD)
    ends = np.flatnonzero(piece[order - 1 :] != start_word)
    rows = np.empty((len(ends), order), np.int32)
    inside = np.ones(len(ends), bool)
    for column in range(order - 1, -1, -1):
        words = piece[column:][ends]
        rows[:, column] = np.where(inside, words, NO_WORD)
        inside &= words != start_word
    return rows


def tokenize(chunks: Iterable[bytes], name: str, keyed: bool) -> Corpus:
    """Chunks of whole lines as a corpus. `keyed` drops the first field of each line."""
    index = _native.WordIndex()
    index.add_text(as_bytes_array(encode(f"{START} {END}")))
    marks = len(index)
    tokens, sizes, blanks = bytearray(), [np.zeros(0, np.int64)], [np.zeros(0, bool)]
    for chunk in chunks:
        if not tokens and _ARPA_HEADER.search(chunk, 0, 1 << 16):
            raise LmAdaptError(f"{name} is an ARPA model, where text belongs. Check the arguments.")
        ids = index.add_text(as_bytes_array(chunk))
        ends = np.flatnonzero(ids == _native.END_OF_LINE)
        lengths = np.diff(ends, prepend=-1) - 1
        is_word = ids >= marks
        if keyed:
            is_word[ends - lengths] = False
        tokens += ids[is_word].data
        sizes.append(
            np.add.reduceat(is_word, ends - lengths, dtype=np.int64) if len(ends) else ends
        )
        blanks.append(lengths == 0)
        if len(tokens) >= 2**32:
            raise LmAdaptError(f"{name} has over 2^30 words. Train on parts and `mix` the models.")
    blank = np.concatenate(blanks)
    sentence_starts = offsets_from_sizes(np.concatenate(sizes)[~blank])
    breaks = offsets_from_sizes(~blank)[np.append(blank, True)]
    document_starts = np.unique(np.append(0, breaks)).astype(np.int32)
    vocabulary = Vocabulary.from_index(index)
    return Corpus(
        vocabulary, np.frombuffer(tokens, np.int32), sentence_starts, document_starts, name
    )


def read_text(name: FileName, *, keyed: bool = False) -> Corpus:
    """Read one sentence a line; a blank line ends a document.

    Words are taken as they are; `read_documents` reads text as people write it. Any `<s>` and
    `</s>` in the text are dropped, since every line is a sentence.

    Args:
        name: a file, plain or compressed, or `-`, or a Kaldi pipe.
        keyed: the first field of each line is an utterance id.

    Returns:
        The text, over a vocabulary of its own words.
    """
    shown = display_name(name)
    with open_input(name) as stream:
        corpus = tokenize(line_chunks(stream, shown), shown, keyed)
    if not len(corpus):
        raise LmAdaptError(f"{shown} has no sentences. Give a text with one sentence on each line.")
    return corpus

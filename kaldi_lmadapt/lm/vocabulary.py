"""Words and their dense ids."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.marks import END as END
from kaldi_lmadapt.kaldi.marks import START as START
from kaldi_lmadapt.kaldi.marks import UNKNOWN as UNKNOWN
from kaldi_lmadapt.kaldi.marks import UNKNOWN_SPELLINGS as UNKNOWN_SPELLINGS
from kaldi_lmadapt.kaldi.text import decode, encode

NO_WORD = -1


def as_bytes_array(data: bytes | memoryview) -> np.ndarray:
    return np.frombuffer(data, np.uint8)


def values_at(values: np.ndarray, ids: np.ndarray, missing: float = 0) -> np.ndarray:
    """`values[ids]`, with `missing` wherever an id is -1. The result has the shape of `ids`."""
    return np.append(values, np.asarray(missing, values.dtype))[ids]


class Vocabulary:
    """An immutable list of distinct words. A word's id is its position; -1 stands for no word."""

    def __init__(self, words: Iterable[str]) -> None:
        listed = dict.fromkeys(words)
        text = encode("\n".join([*listed, ""]))
        self.lines, self._size = as_bytes_array(text), len(listed)
        if len(text) - len(text.translate(None, b" \t\r\n")) != len(listed) or "" in listed:
            raise LmAdaptError("a word is empty or has white space in it. Split the words first.")

    @classmethod
    def from_lines(cls, lines: np.ndarray, size: int) -> Vocabulary:
        """Wrap bytes that hold one word a line, without reading them yet."""
        vocabulary = cls.__new__(cls)
        vocabulary.lines, vocabulary._size = lines, size
        return vocabulary

    @classmethod
    def from_index(cls, index: _native.WordIndex) -> Vocabulary:
        """Take over an index that no longer grows."""
        vocabulary = cls.from_lines(as_bytes_array(index.joined()), len(index))
        vocabulary.index = index
        return vocabulary

    @cached_property
    def index(self) -> _native.WordIndex:
        index = _native.WordIndex()
        if len(index.add_text(self.lines)) != 2 * self._size or len(index) != self._size:
            raise LmAdaptError("the model's word list is damaged. Create the file again.")
        return index

    @cached_property
    def words(self) -> list[str]:
        """The words in order of id."""
        return decode(self.index.joined()).split("\n")[:-1]

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[str]:
        return iter(self.words)

    def __getitem__(self, word_id: int) -> str:
        return decode(self.index.word(word_id))

    def __contains__(self, word: str) -> bool:
        return self.id(word) >= 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vocabulary) and np.array_equal(self.lines, other.lines)

    def id(self, word: str) -> int:
        """The id of a word, or -1."""
        return self.index.find(encode(word))

    def ids(self, words: Vocabulary | Iterable[str]) -> np.ndarray:
        """The id of each word, or -1."""
        if isinstance(words, Vocabulary):
            return self.index.find_text(words.lines)[::2].copy()
        return np.array([self.id(word) for word in words], np.int32)

    def extended(self, words: Iterable[str]) -> Vocabulary:
        """These words and then any new ones, so that ids stay valid."""
        new = Vocabulary(word for word in words if word not in self)
        if not len(new):
            return self
        return Vocabulary.from_lines(np.concatenate([self.lines, new.lines]), len(self) + len(new))

    @cached_property
    def start(self) -> int:
        """The id of `<s>`."""
        return self.id(START)

    @cached_property
    def end(self) -> int:
        """The id of `</s>`."""
        return self.id(END)

    @cached_property
    def unknown(self) -> int:
        """The id of `<unk>` in any usual spelling, or -1."""
        return next((self.id(word) for word in UNKNOWN_SPELLINGS if word in self), NO_WORD)

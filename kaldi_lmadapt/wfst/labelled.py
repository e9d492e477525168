"""Building a model from n-grams whose words are the labels of a symbol table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import SymbolTable, is_word
from kaldi_lmadapt.lm.assemble import ModelBuilder
from kaldi_lmadapt.lm.model import LN10, LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.vocabulary import END, START, UNKNOWN, UNKNOWN_SPELLINGS, Vocabulary

START_ID, END_ID = 0, 1


@dataclass(frozen=True)
class Level:
    """The n-grams of one order, as rows of word ids, with natural logarithms."""

    ngrams: np.ndarray
    logprobs: np.ndarray
    backoffs: np.ndarray

    def weights(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The log-probabilities and the backoff weights as a model has them. `name` is the file."""
        return _base10(self.logprobs, name), _base10(self.backoffs, name)


def vocabulary_of_labels(
    labels: np.ndarray, symbols: SymbolTable, name: str, oov: str | None
) -> tuple[Vocabulary, np.ndarray]:
    """`<s>`, `</s>` and the words of these distinct labels; also the id of each label, or -1.

    `oov` is renamed `<unk>` if the table has no usual spelling of that.
    """
    words = [symbols.symbols.get(label, "") for label in labels.tolist()]
    for label, word in zip(labels.tolist(), words, strict=True):
        if not word or not is_word(word):
            raise LmAdaptError(
                f"{name} uses id {label} as a word, which in {symbols.name} is {word or 'missing'}."
                " Give the words.txt of the same lang directory."
            )
    if not any(spelling in symbols.labels for spelling in UNKNOWN_SPELLINGS):
        words = [UNKNOWN if word == oov else word for word in words]
    ids = np.full(symbols.label_count, -1, np.int32)
    ids[labels] = np.arange(END_ID + 1, END_ID + 1 + len(labels))
    return Vocabulary([START, END, *words]), ids


def _base10(values: np.ndarray, name: str) -> np.ndarray:
    if not (values < np.inf).all():
        raise LmAdaptError(f"{name} has a weight that is not a number. Create the file again.")
    return np.maximum(values.astype(np.float64) / LN10, LOG_ZERO).astype(np.float32)


def model_of_levels(vocabulary: Vocabulary, levels: Sequence[Level], name: str) -> BackoffModel:
    builder = ModelBuilder(name, vocabulary, levels[0].ngrams[:, 0], *levels[0].weights(name))
    for level in levels[1:]:
        builder.add_order(level.ngrams, *level.weights(name))
    return builder.finish()

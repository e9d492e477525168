"""The class model that an index holds for its collection."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.classes import train_class_model
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.store import model_arrays, model_from_arrays
from kaldi_lmadapt.lm.vocabulary import NO_WORD
from kaldi_lmadapt.lm.word_exchange import DEFAULT_CLASSES, induce_classes

LEAST_WORDS = 200_000  # a smaller text has too few pairs of words to find classes in
_SAMPLE_WORDS = 6_000_000  # the classes come from this many words, and their n-grams from all
_SETTLED = 0.02
_PREFIX = "class."


@dataclass(frozen=True, eq=False)
class CollectionClasses:
    """p(w|h) = p(c(w) | c(h)) p(w | c(w)), as arrays over the collection's words.

    Attributes:
        class_lm: a trigram over the classes.
        classes: (words,) each word's id in `class_lm`, or -1 for a word too rare to have a class.
        logprobs: (words,) log10 p(w | c(w)).
    """

    class_lm: BackoffModel
    classes: np.ndarray
    logprobs: np.ndarray

    @classmethod
    def train(cls, text: Corpus) -> CollectionClasses | None:
        """The class model of a text, or None if the text is too small."""
        if len(text.tokens) < LEAST_WORDS:
            return None
        log.info("finding word classes")
        sample = text.select(np.arange(0, len(text), 1 + len(text.tokens) // _SAMPLE_WORDS))
        words = text.vocabulary.words
        repeated = [words[i] for i in np.flatnonzero(sample.uses() > 1).tolist()]
        if len(repeated) < 2 * DEFAULT_CLASSES:
            return None
        model = train_class_model(
            text, induce_classes(sample, vocabulary=repeated, settled=_SETTLED)
        )
        names, logprobs = zip(*model.members.values(), strict=True)
        ids, class_names = text.vocabulary.ids(model.members), model.class_lm.vocabulary
        result = cls(
            model.class_lm, np.full(len(words), NO_WORD, np.int32), np.zeros(len(words), np.float32)
        )
        result.classes[ids], result.logprobs[ids] = class_names.ids(names), logprobs
        marks = [text.vocabulary.start, text.vocabulary.end]
        result.classes[marks] = class_names.start, class_names.end
        return result

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays to store, by name."""
        arrays = model_arrays(self.class_lm) | {"of_word": self.classes, "member": self.logprobs}
        return {_PREFIX + key: array for key, array in arrays.items()}

    @classmethod
    def from_arrays(cls, stored: Mapping[str, np.ndarray]) -> CollectionClasses | None:
        """What `arrays` gave, if it is among these."""
        arrays = {k.removeprefix(_PREFIX): v for k, v in stored.items() if k.startswith(_PREFIX)}
        if not arrays:
            return None
        return cls(model_from_arrays(arrays), arrays["of_word"], arrays["member"])

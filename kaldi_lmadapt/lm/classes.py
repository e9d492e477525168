"""Class n-gram models, and the files that say which class each word is in."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName, display_name
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.kaldi.text import encode, numbered_lines, split_fields
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.counts import count_ngrams, training_vocabulary
from kaldi_lmadapt.lm.files import read_lm
from kaldi_lmadapt.lm.model import LN10, LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.smoothing import estimate
from kaldi_lmadapt.lm.vocabulary import END, NO_WORD, START, UNKNOWN_SPELLINGS, Vocabulary

_MARKS = (START, END, *UNKNOWN_SPELLINGS)
_ADDED_COUNT = 0.5  # so that a member that the text lacks can still be said


class ClassModel:
    """A class n-gram model, p(w|h) = p(c(w) | c(h)) p(w | c(w)), with one class for each word.

    `class_lm` is a model over the names of the classes, and `members` gives each word its class
    and log10 p(w|c). The sentence marks and `<unk>` are classes of their own, unless listed.
    Reference: Wang and Stolcke (2007), who interpolate such models with a word model.
    """

    def __init__(self, class_lm: BackoffModel, members: Mapping[str, tuple[str, float]]) -> None:
        names = class_lm.vocabulary
        self.class_lm, self.members, self.order = class_lm, members, class_lm.order
        marks = [START, END]
        if names.unknown >= 0 and members.keys().isdisjoint(UNKNOWN_SPELLINGS):
            marks.append(names[names.unknown])
        table = {mark: (mark, 0.0) for mark in marks} | dict(members)
        self.vocabulary = Vocabulary(table)
        # One more entry takes -1 to -1.
        self._classes = np.append(names.ids(name for name, _ in table.values()), np.int32(NO_WORD))
        self._logprobs = np.array([*(logprob for _, logprob in table.values()), 0.0])

    def logprobs(self, ngrams: np.ndarray) -> np.ndarray:
        """See `LanguageModel.logprobs`."""
        of_class = self.class_lm.logprobs(self._classes[ngrams])
        return np.maximum(of_class + self._logprobs[ngrams[:, -1]], LOG_ZERO)


def train_class_model(text: Corpus, classes: Mapping[str, str], order: int = 3) -> ClassModel:
    """Train a class n-gram model: Kneser-Ney over the classes, with p(w|c) ∝ N(w) + 1/2.

    Reference: Wang and Stolcke (2007).

    Args:
        text: the training text. Its words that have no class count as `<unk>`.
        classes: the class of each word, as from `induce_classes`.
        order: the length of the longest class n-grams.

    Returns:
        A model for `DynamicModel(classes=...)`.
    """
    classes = {word: name for word, name in classes.items() if word not in _MARKS}
    if reserved := {name for name in classes.values() if name in _MARKS or not is_word(name)}:
        raise LmAdaptError(f"a class cannot be named {examples(reserved)}. Rename it.")
    names = training_vocabulary(set(classes.values()))
    ids, class_ids = text.vocabulary.ids(classes), names.ids(classes.values())
    seen = ids >= 0
    counts = text.uses()[ids] * seen
    if not counts.any():
        raise LmAdaptError(
            f"no word of {text.name} has a class. Check that both have the same letter case."
        )
    class_of = np.full(len(text.vocabulary), names.unknown, np.int32)
    class_of[ids[seen]] = class_ids[seen]
    class_text = replace(text, vocabulary=names, tokens=class_of[text.tokens])
    weights = counts + _ADDED_COUNT
    logprobs = np.log10(weights / np.bincount(class_ids, weights)[class_ids]).tolist()
    members = dict(zip(classes, zip(classes.values(), logprobs, strict=True), strict=True))
    return ClassModel(estimate(count_ngrams(class_text, order, names)), members)


def _member_lines(name: FileName) -> Iterator[tuple[str, list[str]]]:
    seen: set[str] = set()
    for place, line in numbered_lines(name):
        fields = split_fields(line)
        if len(fields) not in (2, 3):
            raise LmAdaptError(
                f"{place}: expected a word, its class and perhaps a log-probability, found "
                f"`{line[:60]}`. Mend the line."
            )
        if fields[0] in seen:
            raise LmAdaptError(f"{place}: {fields[0]} is listed again. Give each word one class.")
        seen.add(fields[0])
        yield place, fields
    if not seen:
        raise LmAdaptError(f"{display_name(name)} is empty. Give lines of `word class`.")


def read_classes(name: FileName) -> dict[str, str]:
    """The class of each word, from lines that start with `word class`."""
    return {fields[0]: fields[1] for _, fields in _member_lines(name)}


def _member_logprob(fields: list[str], place: str) -> float:
    try:
        if -math.inf < float(fields[2]) <= 0:
            return float(fields[2])
    except (IndexError, ValueError):
        pass
    raise LmAdaptError(
        f"{place}: expected `word class log-probability`, with a logarithm of 0 or less. "
        "`kaldi-lmadapt classes --given` estimates them."
    )


def _base_10_scale(members: Iterable[tuple[str, float]], name: str) -> float:
    """Tools differ in the base of these logarithms, and only one makes each class sum to 1."""
    names, logprobs = zip(*members, strict=True)
    classes = np.unique(names, return_inverse=True)[1]
    errors = {
        scale: np.abs(np.bincount(classes, 10 ** (np.array(logprobs) * scale)) - 1).mean()
        for scale in (1.0, 1 / LN10)
    }
    if min(errors.values()) > 0.01:
        log.warning("%s: the members of a class do not sum to 1; read as base 10", name)
        return 1.0
    return min(errors, key=errors.__getitem__)


def read_class_model(class_lm: FileName, members: FileName) -> ClassModel:
    """Read a model over classes, and `word class log-probability` lines in base 10 or e."""
    model, table = read_lm(class_lm), dict[str, tuple[str, float]]()
    for place, fields in _member_lines(members):
        logprob = _member_logprob(fields, place)
        if fields[0] in (START, END):
            continue
        if fields[1] not in model.vocabulary:
            raise LmAdaptError(
                f"{place}: {display_name(class_lm)} has no class {fields[1]}. "
                "Give the model that was made with these members."
            )
        table[fields[0]] = fields[1], logprob
    if not table:
        raise LmAdaptError(f"{display_name(members)} has no words. Give a line for each.")
    scale = _base_10_scale(table.values(), display_name(members))
    return ClassModel(model, {word: (name, value * scale) for word, (name, value) in table.items()})


def format_members(model: ClassModel) -> bytes:
    """`word class log-probability` lines, in base 10."""
    return encode("".join(f"{w}\t{c} {value:.6f}\n" for w, (c, value) in model.members.items()))

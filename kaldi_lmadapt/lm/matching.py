"""Bringing a text or counts into the spelling of a model, and checking how well they match it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import chain

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.model import BackoffModel, LanguageModel, log10
from kaldi_lmadapt.lm.respelling import Respeller
from kaldi_lmadapt.lm.vocabulary import END, START, Vocabulary
from kaldi_lmadapt.text.code_pages import readable, recoded
from kaldi_lmadapt.text.options import DEFAULT_OPTIONS, TextOptions
from kaldi_lmadapt.text.spelling import Spelled, Speller

_MOSTLY = 0.5


def unigram_model(counts: Mapping[str, float]) -> BackoffModel:
    """Counted words as a model to spell by, where there is no other."""
    uses = np.array(list(counts.values()), float)
    return BackoffModel.from_unigrams(Vocabulary(counts), log10(uses / max(uses.sum(), 1)))


def match_text(corpus: Corpus, model: Vocabulary | LanguageModel) -> Corpus:
    """The text as the model would spell it. Words that the model has are never changed."""
    if corpus.spelled:
        return corpus
    respell = Respeller(model)
    corpus = respell(corpus)
    respell.report(corpus.name)
    return corpus


def warn_of_lookalikes(name: str, *word_lists: Iterable[str]) -> None:
    """For commands that take words as they are: name any that differ only in their encoding."""
    words = set(chain(*word_lists))
    unusual = (word for word in words if not word.isascii())
    twins = {usual for word in unusual if (usual := readable(word)) != word and usual in words}
    if twins:
        log.warning(
            "%s: %d words come in two encodings, Unicode forms or kinds of apostrophe, and count "
            "as different words (%s). Save all files as UTF-8 in NFC, with plain apostrophes.",
            *(name, len(twins), examples(sorted(twins))),
        )


def match_counts(
    counts: Mapping[str, float],
    model: Vocabulary | LanguageModel,
    options: TextOptions = DEFAULT_OPTIONS,
) -> Spelled:
    """Word counts as the model would spell the words."""
    if isinstance(counts, Spelled) or not options.normalize:
        return Spelled(counts)
    speller = Speller(model, options.language)
    vocabulary = speller.model.vocabulary
    matched = Spelled()
    unknown = [word for word in counts if word not in vocabulary]
    speller.study(list(counts))
    code_page = options.encoding or speller.code_page(unknown, "the counts")
    as_pieces = bool(unknown) and speller.is_in_pieces(counts)
    for word, count in counts.items():
        if word in vocabulary:
            words = [word]
        else:
            word = recoded(word, code_page) if code_page else word
            words = speller.as_piece(word) if as_pieces else speller.sentence(word)
        for spelling in words:
            matched[spelling] = matched.get(spelling, 0) + count
    speller.warn_of_left_out("the counts")
    return matched


def word_counts(corpus: Corpus) -> dict[str, float]:
    """How often a text has each word, and `</s>`."""
    uses = corpus.uses()
    counts = {corpus.vocabulary[i]: float(uses[i]) for i in np.flatnonzero(uses).tolist()}
    return counts | {END: float(len(corpus))}


def unknown_words(counts: Mapping[str, float], vocabulary: Vocabulary) -> dict[str, float]:
    """The counted words that a vocabulary lacks, commonest first."""
    unknown = [word for word, count in counts.items() if count > 0 and word not in vocabulary]
    return {word: counts[word] for word in sorted(unknown, key=lambda word: -counts[word])}


def describe_mismatch(counts: Mapping[str, float], vocabulary: Vocabulary) -> str | None:
    """If most of the counted words are unknown, a sentence on how many, which and why."""
    unknown = unknown_words(counts, vocabulary)
    total = sum(counts.values()) - counts.get(END, 0) - counts.get(START, 0)
    lost = sum(unknown.values())
    if lost <= _MOSTLY * total:
        return None
    recased = sum(
        count
        for word, count in unknown.items()
        if word.upper() in vocabulary or word.lower() in vocabulary
    )
    return f"{lost / total:.0%} of the words are not in the model ({examples(unknown)}). " + (
        "They differ in letter case, so convert one side."
        if recased > _MOSTLY * lost
        else "Check that both have the same language, units and encoding."
    )


def require_overlap(counts: Mapping[str, float], vocabulary: Vocabulary, name: str) -> None:
    """Refuse adaptation data that is empty or mostly unknown to the model."""
    if not any(count > 0 for word, count in counts.items() if word not in (START, END)):
        raise LmAdaptError(f"{name} has no words to adapt to. Check the input.")
    if mismatch := describe_mismatch(counts, vocabulary):
        raise LmAdaptError(f"{name}: {mismatch}")

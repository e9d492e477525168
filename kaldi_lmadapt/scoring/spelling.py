"""References and hypotheses that are spelled differently: a warning, and one spelling for both."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.matching import unigram_model, warn_of_lookalikes
from kaldi_lmadapt.lm.mistakes import warn_of_mistakes
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.scoring.error_rate import Transcripts
from kaldi_lmadapt.text.conventions import Conventions
from kaldi_lmadapt.text.likelihood import Words
from kaldi_lmadapt.text.numbers import DIGIT
from kaldi_lmadapt.text.spelling import Speller

_PLAIN_WORD = re.compile(r"[^\W\d_]+(?:'[^\W\d_]+)*")


def words_of(*files: Transcripts) -> set[str]:
    return {word for file in files for words in file.values() for word in words}


def warn_of_spelling(names: tuple[str, str], sides: tuple[Transcripts, Transcripts]) -> None:
    """Warn of letter case, glued marks, odd spaces and digits that only one side has."""
    words = [words_of(side) for side in sides]
    warn_of_lookalikes(" and ".join(names), *words)
    for name, side, these, others in zip(names, sides, words, words[::-1], strict=True):
        if not (these - others and others):
            continue
        text = replace(Corpus.from_sentences(side.values()), name=name)
        warn_of_mistakes(text, Vocabulary(sorted(others)))
        numbers = sorted(filter(DIGIT.match, these))
        if numbers and not any(map(DIGIT.match, others)):
            log.warning(
                "%s alone has numbers in digits (%s). Words are taken as they are; "
                "--normalize-text=true spells them out.",
                *(name, examples(numbers)),
            )


def written_words(references: Transcripts, spoken: Words) -> list[str]:
    """The references' words that miss a recogniser's by letter case, punctuation or digits."""

    def is_written(word: str) -> bool:
        bare = unicodedata.normalize("NFC", word).strip('.,;:?!"()“”„«»…')
        forms = (bare, bare.lower(), bare.upper())
        return bool(DIGIT.match(bare.lstrip("$€£"))) or any(form in spoken for form in forms)

    return sorted(word for word in words_of(references) if word not in spoken and is_written(word))


def speller_for_references(
    references: Transcripts, spoken: Words, conventions: Conventions | None = None
) -> Speller | None:
    """For references as people write them, the speller of `score --normalize-text`.

    The recogniser's `conventions` tell the language better than a few transcripts do.
    """
    if not (written := written_words(references, spoken)):
        return None
    language = conventions.language if conventions else None
    speller = common_speller(language, references, {"": list(spoken)})
    log.warning(
        "the references have capitals, marks or digits that the recogniser does not write (%s), so "
        "both sides are scored as lower-case spoken words, of the language `%s`. "
        "--normalize-text=false turns that off.",
        examples(written),
        speller.model.language or "unknown",
    )
    return speller


def as_spoken(words: Sequence[str], speller: Speller | None) -> Sequence[str]:
    """An utterance's words as a speller gives them, if there is one."""
    return speller.sentence(" ".join(words)) if speller else words


def common_speller(language: str | None, *files: Transcripts) -> Speller:
    """One that gives lower-case spoken words, without punctuation or tags."""
    written = Counter(word for file in files for words in file.values() for word in words)
    lower = Conventions(written, language).lower
    plain: Counter[str] = Counter()
    for word in sorted(written):
        for match in _PLAIN_WORD.findall(_untagged(word)):
            plain[lower(match)] += written[word]
    return Speller(unigram_model(plain), language)


def _untagged(word: str) -> str:
    return "" if word[0] in "<[{" else word


def respelled(transcripts: Transcripts, speller: Speller, name: str) -> dict[str, list[str]]:
    result = {key: speller.sentence(" ".join(words)) for key, words in transcripts.items()}
    speller.warn_of_left_out(name)
    return result

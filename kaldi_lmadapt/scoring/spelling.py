"""References and hypotheses that are spelled differently: a warning, and one spelling for both."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import replace
from itertools import islice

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
_SAMPLED_UTTERANCES = 1000
_NOTABLE_SHARE = 0.01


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


def warn_of_written_references(references: Transcripts, spoken: Words) -> None:
    """Warn if references miss a recogniser's words by letter case, punctuation or digits."""

    def is_misspelled(word: str) -> bool:
        bare = unicodedata.normalize("NFC", word).strip('.,;:?!"“”…')
        forms = (bare, bare.lower(), bare.upper())
        return word not in spoken and (word.isdigit() or any(form in spoken for form in forms))

    words = [word for key in islice(references, _SAMPLED_UTTERANCES) for word in references[key]]
    misspelled = list(filter(is_misspelled, words))
    if len(misspelled) > _NOTABLE_SHARE * len(words):
        log.warning(
            "%.0f%% of the references' words differ from the recogniser's in letter case, "
            "marks or digits (%s), and count as errors. Spell them as the model does, or "
            "score the transcripts with `score --normalize-text=true`.",
            *(100 * len(misspelled) / len(words), examples(dict.fromkeys(misspelled))),
        )


def hypothesis_words(references: Transcripts, hypotheses: Transcripts) -> set[str]:
    """The hypotheses' words in the utterances that `warn_of_written_references` looks at."""
    keys = islice(references, _SAMPLED_UTTERANCES)
    return {word for key in keys for word in hypotheses.get(key, ())}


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

"""How a model writes its words: letter case, language, numbers, hyphens and units."""

from __future__ import annotations

import re
import unicodedata
from functools import cached_property

from kaldi_lmadapt.text.code_pages import RAW_BYTE, readable
from kaldi_lmadapt.text.language import has_dotless_i, infer_language, number_words_known, script_of
from kaldi_lmadapt.text.likelihood import Likelihood, Model, Words, vocabulary_of
from kaldi_lmadapt.text.number_reader import NumberReader
from kaldi_lmadapt.text.segmentation import SubwordMarks, subword_marks

_SAMPLE = 5000
_ENOUGH_TO_TELL = 1000  # words, before the lack of some kind of word says anything
_SHORTEST_ALPHABET = 20
_FIRST_IDEOGRAPH = "\u2e80"


def _is_plain(word: str) -> bool:
    if word.isascii():
        return word.islower() or word.isupper()
    is_folded = word == word.casefold() and unicodedata.is_normalized("NFC", word)
    return is_folded and word.isalpha() and "ʼ" not in word


class Conventions:
    """What a model shows of the way its text was written. Each part is found when needed."""

    def __init__(self, model: Words | Model, language: str | None = None) -> None:
        self.vocabulary: Words = vocabulary_of(model)
        self.likelihood = Likelihood(model)
        self._named_language = language

    @cached_property
    def _words(self) -> list[str]:
        """The words, without marks and tags."""
        return [word for word in self.vocabulary if word[0] not in "<[{!#" or word[:2] == "##"]

    @cached_property
    def _all(self) -> frozenset[str]:
        return frozenset(self.vocabulary)

    @cached_property
    def _lines(self) -> str:
        return "\n".join(self._words)

    @cached_property
    def _sample(self) -> list[str]:
        return self._words[:: len(self._words) // _SAMPLE + 1]

    @cached_property
    def script(self) -> str:
        """The script of the words that have most of the probability."""
        by_script: dict[str, float] = {}
        for word in self.likelihood.commonest(_SAMPLE):
            if (initial := word.lstrip("▁Ġ#+")[:1]).isalpha():
                script = script_of(initial)
                by_script[script] = by_script.get(script, 0) + self.likelihood.share(word)
        return max(by_script, key=by_script.__getitem__, default="LATIN")

    @cached_property
    def language(self) -> str | None:
        return self._named_language or infer_language(
            self._commonness, self.script, len(self._words)
        )

    @cached_property
    def numbers(self) -> NumberReader | None:
        """The reader of numbers, if the language is known and is not English."""
        return (
            NumberReader(self.language, self.find)
            if self.language and not self.is_english
            else None
        )

    @property
    def is_english(self) -> bool:
        return (self.language or "").startswith("en")

    def _commonness(self, word: str, usual_share: float) -> float:
        first = self.subwords.first if self.subwords else ""
        forms = word, word.upper(), word.replace("i", "İ").upper()
        return max(self.likelihood.commonness(first + form, usual_share) for form in forms)

    @cached_property
    def _dotless_i(self) -> bool:
        if not self._named_language and "ı" not in self._lines and "İ" not in self._lines:
            return False
        return has_dotless_i(self.language)

    def lower(self, word: str) -> str:
        word = word.replace("I", "ı") if self._dotless_i else word
        return word.replace("İ", "i").lower()

    def upper(self, word: str) -> str:
        word = word.replace("i", "İ") if self._dotless_i else word
        if "ß" in word and "ß" in self._lines:
            return "ß".join(part.upper() for part in word.split("ß"))
        return word.upper()

    @cached_property
    def case(self) -> str:
        """`upper`, `lower` or `mixed`."""
        sample = [word.replace("ß", "") for word in self._sample if word.lower() != word.upper()]
        if sum(map(str.isupper, sample)) > 0.9 * len(sample):
            return "upper"
        return "lower" if sum(map(str.islower, sample)) > 0.9 * len(sample) else "mixed"

    def in_case(self, word: str) -> str:
        """A new word in the model's letter case."""
        if self.case == "mixed":
            return word
        return self.upper(word) if self.case == "upper" else self.lower(word)

    @cached_property
    def _other_forms(self) -> dict[str, str]:
        """The words that no change of case alone leads to, by their folded form."""
        odd = (word for word in self._words if not _is_plain(word))
        # Sorted so that the lower-case form wins where a model has several.
        return {readable(word).casefold(): word for word in sorted(odd)}

    def find(self, word: str) -> str | None:
        """The model's word that differs from this one only in letter case or Unicode form."""
        vocabulary = self._all
        if word in vocabulary:
            return word
        # `Masse` is `masse` before it is `maße`, so folding comes last.
        if (form := self.lower(word)) in vocabulary or (form := self.upper(word)) in vocabulary:
            return form
        folded = word.casefold()
        forms = (word.capitalize(), folded, word.upper())
        return next((form for form in forms if form in vocabulary), self._other_forms.get(folded))

    @cached_property
    def is_ascii(self) -> bool:
        return self._lines.isascii()

    @cached_property
    def is_legacy(self) -> bool:
        """Whether the model's own words are in a code page and not in UTF-8."""
        raw = len(RAW_BYTE.findall(self._lines))
        return raw > 0 and 2 * raw > len(re.findall(r"[^\0-\x7f]", self._lines))

    @cached_property
    def writes_digits(self) -> bool:
        """Whether the model has numbers as digits, so that a text should keep them."""
        with_digits = re.findall(r"^.*\d.*$", self._lines, re.MULTILINE)
        if not with_digits or len(with_digits) > len(self._words) / 5:
            return bool(with_digits)
        numerals = sum(map(str.isdecimal, with_digits))
        if not self.language:
            return numerals > 0
        return numerals > number_words_known(
            self.language, lambda *word: self._commonness(*word) > 0
        )

    @cached_property
    def splits_hyphens(self) -> bool:
        """Whether the model is large and yet has next to no word with a hyphen."""
        size = len(self._words)
        return size >= _ENOUGH_TO_TELL and self._lines.count("-") < size / _ENOUGH_TO_TELL

    @cached_property
    def _apostrophe_endings(self) -> set[str]:
        endings = set(re.findall(r"(?<=\w)['’](\w+)$", self._lines.lower(), re.MULTILINE))
        return {"'" + ending for ending in endings} | ({"'"} if endings else set())

    def has_ending(self, ending: str) -> bool:
        """Whether some word ends in `'s` or the like; for `'`, in any such ending."""
        return ending.lower() in self._apostrophe_endings

    @cached_property
    def has_only_characters(self) -> bool:
        """Whether each word is one character of an alphabet, or one that stands for a token."""
        characters = [word for word in self._sample if len(word) == 1 and word < _FIRST_IDEOGRAPH]
        return len(characters) >= max(_SHORTEST_ALPHABET, 0.95 * len(self._sample))

    @cached_property
    def subwords(self) -> SubwordMarks | None:
        return subword_marks(self._sample)

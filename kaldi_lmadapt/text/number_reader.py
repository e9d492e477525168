"""Finding the numbers in a text that is not English, and the ways to say each.

Rules settle which words are said. Where they leave the inflection open, they offer each form for
the model to choose from.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from kaldi_lmadapt.text.dates import Dates
from kaldi_lmadapt.text.language import rule_sets
from kaldi_lmadapt.text.number_words import CURRENCIES, ORDINAL_DOTS
from kaldi_lmadapt.text.quantities import Quantities

# Only where it surely is a number: `XIXe`, `Ier`, `XIX век`, `siglo XIX`.
ROMAN_NUMBER = re.compile(r"\b[IVX]+(?=(?:e|ème)\b| век)|\bI(?=er\b)|(?<=[Ss]iglo )[IVX]+\b")
_ROMAN_VALUES = {
    "X" * tens + numeral: str(10 * tens + ones)
    for tens in range(4)
    for ones, numeral in enumerate(",I,II,III,IV,V,VI,VII,VIII,IX".split(","))
}
_START = re.compile(rf"(?:(?<![^\s(])[-−])?(?:[%{CURRENCIES}] ?)?\d")


class Reading(NamedTuple):
    """A piece of text, and the ways to say it: None if it is no number, none if it is unclear."""

    written: str
    choices: list[str] | None


class NumberReader:
    """Reads the numbers of one language. `has` tells whether the model has a word.

    Attributes:
        inflects: whether the words around a number bear on how it is said.
        reads_roman: whether `ROMAN_NUMBER` applies.
    """

    def __init__(self, language: str, has: Callable[[str], object]) -> None:
        self._quantities = Quantities(language, has)
        rules = [*Dates(language).rules(), self._quantities.rule()]
        self._rules = [(re.compile(pattern), say) for pattern, say in rules]
        base = self._quantities.base
        self.inflects = len(rule_sets(language, "cardinal")) > 1 or base in ORDINAL_DOTS
        self.reads_roman = base in ("fr", "es", "ru")

    def goes_on(self, token: str) -> bool:
        """Whether a token after a number may be a part of it, with more to come."""
        return token.rstrip(".,;:?!)") in self._quantities.signs or token in ("h", "de")

    def read(self, text: str) -> Iterator[Reading]:
        """The text in pieces, of which some are numbers."""
        if self.reads_roman:
            text = ROMAN_NUMBER.sub(lambda roman: _ROMAN_VALUES.get(roman[0], roman[0]), text)
        done = 0
        while start := _START.search(text, done):
            matches = ((pattern.match(text, start.start()), say) for pattern, say in self._rules)
            match, say = next((match, say) for match, say in matches if match)
            choices = (choice.replace("\u200b", " ") for choice in say(match))
            yield Reading(text[done : match.start()], None)
            yield Reading(match[0], list(dict.fromkeys(choices)))
            done = match.end()
        yield Reading(text[done:], None)

"""Numbers in words, in any language that CLDR has rules for."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from itertools import product

from kaldi_lmadapt.text.language import JOINT, rule_sets, spell_number
from kaldi_lmadapt.text.number_words import HUNDREDS_IN_YEARS

DIGIT = re.compile(r"\d")
LONGEST_NUMBER = 15  # digits; more are read one by one
WORD_END = r"(?![^\W_])"

# A pattern, and the ways to say its match. The likeliest comes first; none means it is unclear.
Rule = tuple[str, Callable[[re.Match[str]], list[str]]]


def digit_by_digit(digits: str, language: str) -> str:
    return " ".join(spell_number(int(digit), language).replace("〇", "零") for digit in digits)


def whole_number(digits: str, language: str, kind: str = "") -> str:
    """A run of digits. One that starts with 0, or is very long, is a code and not an amount."""
    is_code = len(digits) > LONGEST_NUMBER or int(digits[0]) == 0
    words = "" if is_code else spell_number(int(digits), language, kind)
    return words or digit_by_digit(digits, language)


def in_a_row(*parts: str | list[str]) -> list[str]:
    """Each way to say some parts in a row, of which a list has several forms."""
    ways = product(*([part] if isinstance(part, str) else part for part in parts))
    return [" ".join(filter(None, way)) for way in ways]


def word_before(match: re.Match[str]) -> str:
    return "".join(match.string[: match.start()].split()[-1:]).lower()


class Numerals:
    """The number words of one language, with `JOINT` between the parts of a compound."""

    def __init__(self, language: str) -> None:
        self.language = language
        self.base = language.partition("_")[0]

    def say(self, number: int | str, kind: str = "") -> str:
        """A number by a rule set such as `ordinal-feminine`, or as in counting."""
        words = whole_number(str(number), self.language, kind and f"spellout-{kind}")
        if self.base == "ko":  # CLDR has no joints for it
            return re.sub("(?<=[십백천만억])(?=[^ ])", JOINT, words)
        return re.sub(r"^одн\w+ (?=тысяч)", "", words)  # nobody says `one` before it

    def forms(self, number: int | str, kind: str, first: Iterable[str] = ()) -> list[str]:
        """A number in each `cardinal` or `ordinal` form, after the rule sets that come `first`."""
        kinds = [*first, *rule_sets(self.language, kind)]
        return list(dict.fromkeys(self.say(number, kind) for kind in kinds))

    def year(self, digits: str) -> str:
        in_hundreds = self.base in HUNDREDS_IN_YEARS and re.fullmatch(r"1[1-9]\d\d", digits)
        return self.say(digits, "numbering-year" if in_hundreds else "")

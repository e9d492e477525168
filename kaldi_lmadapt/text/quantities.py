"""Amounts, decimals, percentages, prices and measures in languages other than English."""

from __future__ import annotations

import re
from collections.abc import Callable

from kaldi_lmadapt.text import number_words as tables
from kaldi_lmadapt.text.language import JOINT, rule_sets, spell_number
from kaldi_lmadapt.text.numbers import (
    WORD_END,
    Numerals,
    Rule,
    digit_by_digit,
    in_a_row,
    word_before,
)

_AMOUNT = r"\d{1,3}(?:[ '’]\d{3}(?!\d))+(?:[.,]\d+)?|\d+(?:[.,]\d+)*"
_RUSSIAN_GENITIVE = "от до с со из около более менее свыше больше меньше после для у".split()
_RUSSIAN_FRACTIONS = ("десят", "сот", "тысячн")
_KOREAN_COUNTER = re.compile("명|개(?![월국년])|살|시|가지|마리|군데|번째")  # take native numbers
_METRIC_UNITS = ("km", "kg", "cm", "mm", "ml")


class Quantities(Numerals):
    """`has` tells whether the model has a word.

    Attributes:
        signs: the sign in `number_words` for each way to write a unit or a scale.
    """

    def __init__(self, language: str, has: Callable[[str], object]) -> None:
        super().__init__(language)
        self._has = has
        self._words = tables.sign_words(self.base)
        self._has_grammar = self.base in tables.MONTHS
        self.signs = {s: s for s in self._words if s not in ("−", "cent", *tables.SCALES)}
        for sign, aliases in tables.ALIASES.items() if self._has_grammar else ():
            self.signs |= dict.fromkeys(aliases.split(), sign)

    def rule(self) -> Rule:
        """One that matches any number."""

        def any_of(is_scale: bool) -> str:
            names = [n for n, sign in self.signs.items() if (sign in tables.SCALES) == is_scale]
            names.sort(key=len, reverse=True)
            return "|".join(re.escape(n) + WORD_END * n[-1].isalnum() for n in names) or "(?!)"

        pattern = (
            rf"(?P<minus>[-−])?(?P<before>[%{tables.CURRENCIES}])? ?"
            rf"(?P<amount>{_AMOUNT})(?:,[-–]+)?"
            rf"(?: ?(?P<scale>{any_of(True)})\.?)?(?: ?(?P<unit>{any_of(False)}))?"
            r"(?:[-'’:]?(?P<tail>[^\W\d_]+))?(?:[-–](?=(?P<upto>[1-9]\d{0,3})(?![\d-])))?"
        )
        return pattern, self._quantity

    def _quantity(self, match: re.Match[str]) -> list[str]:
        amount = self._without_groups(match["amount"])
        sign = self.signs.get(match["before"] or match["unit"], "")
        scale = self.signs.get(match["scale"], "")
        tail = match["tail"] or ""
        minus = self._words.get("−", [""])[0] if match["minus"] else ""
        rises = match["upto"] and amount.isdecimal() and int(amount[:9]) < int(match["upto"])
        to = tables.RANGE_WORDS.get(self.base, "") if rises else ""
        price = re.fullmatch(r"(\d{1,15})[.,](\d\d)", amount)
        if price and sign in list(tables.CURRENCIES) and self._has_grammar and not scale:
            return in_a_row(minus, self._price(price[1], price[2], sign), to)

        is_genitive = self.base == "ru" and word_before(match) in _RUSSIAN_GENITIVE
        if not (sign or scale):
            has_noun = tail or re.match(r" [^\W\d]", match.string[match.end() :])
            form = "cardinal-masculine-genitive" if is_genitive else "numbering"
            numbers = self._amounts(amount, form, inflected=bool(has_noun or is_genitive))
            return in_a_row(minus, self._with_tail(amount, tail, numbers) if tail else numbers, to)
        cases = [is_genitive, not is_genitive] if self.base == "ru" else [False]
        measures = [self._measure(match, amount, sign, scale, case) for case in cases]
        is_suffix = tail.islower() and len(tail) < 4  # as in Turkish `%20'si`
        return in_a_row(minus, measures, "" if is_suffix else tail, to)

    def _measure(
        self, match: re.Match[str], amount: str, sign: str, scale: str, is_genitive: bool
    ) -> str:
        """An amount with its scale and unit, which agree with it."""
        is_feminine = (self.base == "de" and scale) or (self.base == "ru" and scale == "1e3")
        form = "cardinal-feminine" if is_feminine else "cardinal-masculine"
        if not self._has_grammar or (self.base, sign) == ("es", "%"):
            form = "numbering"
        words = self._amounts(amount, form + "-genitive" * is_genitive, inflected=False)[0]
        if is_genitive and amount.isdecimal():  # its unit is as after 2 or 5
            amount = "2" if re.search(r"(?<!1)1$", amount) else "5"
        if scale:
            words += " " + self._unit(scale, match["scale"], amount)
        unit = self._unit(sign, match["unit"], "5" if scale else amount)
        if unit and self.base in ("fr", "es") and re.search(r"mill(?:i\w+|ón|ones)$", words):
            unit = "d'euros" if (self.base, sign) == ("fr", "€") else f"de {unit}"
        is_first = sign == "%" and self.base in tables.PERCENT_FIRST
        return f"{unit} {words}" if is_first else f"{words} {unit}"

    def _without_groups(self, written: str) -> str:
        point, group = ".," if self.base in tables.DECIMAL_POINT else ",."
        written = re.sub("[ '’]", "", written)
        is_grouped = re.fullmatch(rf"[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:[{point}]\d+)?", written)
        return written.replace(group, "") if is_grouped else written

    def _amounts(self, amount: str, form: str, inflected: bool) -> list[str]:
        whole, *rest = re.split("[.,]", amount)
        if len(rest) == 1:
            return [self._decimal(whole, rest[0])]
        if rest:
            return in_a_row(*map(self.say, [whole, *rest]))
        usual = self.year(whole) if form == "numbering" else self.say(whole, form)
        is_year = usual != self.say(whole, form)
        return self.forms(whole, "cardinal", [form]) if inflected and not is_year else [usual]

    def _decimal(self, whole: str, fraction: str) -> str:
        if self.base == "ru" and len(fraction) <= len(_RUSSIAN_FRACTIONS):
            parts = []
            for digits, stem in (whole, "цел"), (fraction, _RUSSIAN_FRACTIONS[len(fraction) - 1]):
                words = self.say(digits.lstrip("0") or 0, "cardinal-feminine")
                parts += [words, stem + ("ая" if words.endswith("одна") else "ых")]
            return " ".join(parts)
        in_one = self.base in ("fr", "es") and len(fraction) == 2
        digits = self.say(fraction) if in_one else digit_by_digit(fraction, self.language)
        return f"{self.say(whole)} {self._point_word()} {digits}"

    def _point_word(self) -> str:
        if word := tables.POINT_WORDS.get(self.base):
            return word
        kinds = ["numbering", *rule_sets(self.language, "cardinal")]
        examples = (spell_number("2.5", self.language, f"spellout-{kind}") for kind in kinds)
        words = next(filter(None, examples), "").replace("\u200b", " ").split()
        return words[1] if len(words) > 2 else ""

    def _unit(self, sign: str, written: str | None, amount: str) -> str:
        """The word for a sign after an amount. One that is written out stays as it is."""
        forms = self._words.get(sign, [""])
        return written if written and written.lower() in forms else self._counted(forms, amount)

    def _counted(self, forms: list[str], amount: str) -> str:
        if len(forms) < 3:
            is_one = amount == "1" or (self.base == "fr" and re.match(r"[01](?!\d)", amount))
            return forms[0 if is_one else -1]
        is_few = not amount.isdecimal() or re.search(r"(?<!1)[234]$", amount)
        return forms[1 if is_few else 0 if re.search(r"(?<!1)1$", amount) else 2]

    def _price(self, whole: str, cents: str, currency: str) -> str:
        words = []
        if int(whole) or not int(cents):
            unit = self._counted(self._words[currency], whole)
            words += [self.say(whole, "cardinal-masculine"), unit]
        cents = cents.lstrip("0")
        if cents and words and self.base != "ru":
            words += ["con"] * (self.base == "es") + [self.say(cents)]
        elif cents:
            is_kopecks = (self.base, currency) == ("ru", "₽")
            unit = self._counted(tables.KOPECKS if is_kopecks else self._words["cent"], cents)
            gender = "feminine" if is_kopecks else "masculine"
            words += [self.say(cents, f"cardinal-{gender}"), unit]
        return " ".join(words)

    def _with_tail(self, amount: str, tail: str, numbers: list[str]) -> list[str]:
        """A number with letters glued to it: `10-jährige`, `80er` or `5G`, but no bare suffix."""
        closed = [re.sub(f"[ {JOINT}]", "", number) + tail.lower() for number in numbers]
        if tail.lower() != tail.upper() and (known := list(filter(self._has, closed))):
            return known
        if tail.islower() and not (self._has(tail) and (len(tail) > 3 or tail in _METRIC_UNITS)):
            return []
        if self.base == "zh" and tail[0] == "年" and re.fullmatch(r"\d{4}", amount):
            return in_a_row(digit_by_digit(amount, self.language), tail)
        if self.base == "ko" and _KOREAN_COUNTER.match(tail) and re.fullmatch(r"\d\d?", amount):
            return in_a_row(self.say(amount, "cardinal-native-attributive"), tail)
        return in_a_row(numbers[0], tail)

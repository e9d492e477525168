"""Dates and times in German, French, Spanish and Russian, and ordinals in more languages."""

from __future__ import annotations

import re

from kaldi_lmadapt.text.language import JOINT
from kaldi_lmadapt.text.number_words import MONTHS, ORDINAL_DOTS, SUFFIXES
from kaldi_lmadapt.text.numbers import WORD_END, Numerals, Rule, in_a_row, word_before

_DAY = r"(?P<day>3[01]|[12]\d|0?[1-9])"
_MONTH = r"(?P<month>1[0-2]|0?[1-9])"
_HOUR = r"(?P<hour>2[0-4]|[01]?\d)"
_MINUTES = r"(?P<minutes>[0-5]\d)(?!:?\d)"
_CLOCKS = {
    "de": rf"{_HOUR}(?::|\.(?=\d\d uhr)){_MINUTES}(?: uhr| ?h)?{WORD_END}",
    "fr": rf"{_HOUR}(?::(?=[0-5]\d)| ?h)(?: ?{_MINUTES})?{WORD_END}",
    "es": rf"{_HOUR}(?::|\.(?=\d\d h)){_MINUTES}(?P<unit> horas| ?hs?)?{WORD_END}",
    "ru": rf"{_HOUR}:{_MINUTES}",
}
_GERMAN_OBLIQUE = re.compile(r"(?:[ai]|vo|zu|bei|\w*e)m|\w*(?:den|einen)|ihren|des|zur|ab")
# The case of an ordinal before each form of `year` and `century`; "" is the nominative.
_RUSSIAN_CASES = {
    **dict.fromkeys(["год", "годы", "век"], ""),
    **dict.fromkeys(["года", "годов", "века", "веков"], "-genitive"),
    **dict.fromkeys(["году", "годах", "веке", "веках"], "-locative"),
    **dict.fromkeys(["годам", "веку"], "-dative"),
    **dict.fromkeys(["годом", "годами", "веком"], "-ablative"),
}
_RUSSIAN_SHORT = {"г": ["года", "году", "год"], "гг": ["годов", "годах", "годы"]}


class Dates(Numerals):
    def rules(self) -> list[Rule]:
        rules: list[Rule] = []
        if months := MONTHS.get(self.base):
            year = r"(?P<year>\d{4}|\d\d)(?!\.?\d)(?: г\b\.?| года)?"
            rules += [
                (rf"(?P<year>\d{{4}})-{_MONTH}-{_DAY}(?![\d-])", self._date),
                (rf"{_DAY}([./]){_MONTH}\2{year}", self._date),
                (rf"(?i){_DAY}(?=\.?(?: de)? (?:{'|'.join(months.split())})\b)\.?", self._day),
                ("(?i)" + _CLOCKS[self.base], self._time),
            ]
        if self.base == "de":
            rules.append((rf"{_DAY}\.{_MONTH}\.(?P<year>)(?!\d)", self._date))
        if self.base == "ru":
            nouns = "|".join([*_RUSSIAN_CASES, *_RUSSIAN_SHORT])
            years = r"((?:1[1-9]|20)\d\d|\d{3,4}(?= год)|\d\d?(?= век))(?:[-–—](\d{4}))?"
            rules.append((rf"(?i){years} ?({nouns})\b\.?", self._russian_years))
        if suffix := SUFFIXES.get(self.base):
            # In `5A`, the letter is no suffix.
            rules.append((rf"(\d{{1,9}})(?![A-Z]\b)((?i:{suffix})){WORD_END}", self._suffixed))
        if self.base in ORDINAL_DOTS:
            rules.append((r"(\d\d?)\.(?= ?[^\W\d]|[-–/]\d\d?\.)", self._dotted))
        return rules

    def _day(self, match: re.Match[str]) -> list[str]:
        day = int(match["day"])
        if self.base == "de":
            return self._german_ordinal(day, word_before(match))
        if self.base == "ru":
            cases = {"к": ["-dative"], "на": [""], "по": [""]}.get(word_before(match))
            return [self.say(day, f"ordinal-neuter{case}") for case in cases or ["-genitive", ""]]
        first = [self.say(1, "ordinal-masculine")] if day == 1 else []
        return first if first and self.base == "fr" else [self.say(day), *first]

    def _date(self, match: re.Match[str]) -> list[str]:
        month = MONTHS[self.base].split()[int(match["month"]) - 1]
        year = match["year"] and self.year(match["year"])
        if self.base == "ru":
            year = f"{self.say(int(match['year']), 'ordinal-masculine-genitive')} года"
        of = "de" if self.base == "es" else ""
        return in_a_row(self._day(match), of, month, of, year)

    def _time(self, match: re.Match[str]) -> list[str]:
        hour = int(match["hour"])
        if self.base == "ru":
            return in_a_row(self.say(hour), self.say(match["minutes"]))
        minute = int(match["minutes"] or 0)
        minutes = self.say(minute) if minute else ""
        if self.base == "de":
            return in_a_row(self.say(hour, "cardinal-neuter"), "uhr", minutes)
        hours = self.say(hour, "cardinal-feminine")
        if self.base == "fr":
            return in_a_row(hours, "heures" if hour > 1 else "heure", minutes)
        return in_a_row(hours, minutes, "horas" if match["unit"] else "")

    def _russian_years(self, match: re.Match[str]) -> list[str]:
        *years, written = match.groups()
        before = word_before(match)
        nouns = _RUSSIAN_SHORT.get(written.lower(), [written.lower()])
        if len(nouns) > 1 and before in ("в", "к"):
            nouns = nouns[1:2]
        choices = []
        for noun in nouns:
            case = "-dative" if before == "к" else _RUSSIAN_CASES[noun]
            ordinals = (self.say(year, f"ordinal-masculine{case}") for year in years if year)
            choices += in_a_row(*ordinals, noun)
        return choices

    def _suffixed(self, match: re.Match[str]) -> list[str]:
        """The forms of `1er`, `2ª` or `3-го` that end as it does."""
        number = int(match[1])
        suffix = match[2].lstrip(".-").lower().replace("è", "e")
        forms = self.forms(number, "ordinal")
        if self.base == "ru":  # `5-ти` and `2-х` are cardinals, but `90-х` is not
            cardinals = self.forms(number, "cardinal")
            is_cardinal = suffix[-1] == "и" or (suffix[-1] == "х" and number % 10)
            forms = cardinals + forms if is_cardinal else forms + cardinals
        return [f for f in forms if f.replace("è", "e").replace(JOINT, "").endswith(suffix)]

    def _german_ordinal(self, number: int, before: str) -> list[str]:
        if _GERMAN_OBLIQUE.fullmatch(before):
            return [self.say(number, "ordinal-n")]
        ending = "" if before in ("der", "die", "das") else "-n" if before else "-r"
        return self.forms(number, "ordinal", [f"ordinal{ending}"])

    def _dotted(self, match: re.Match[str]) -> list[str]:
        if self.base == "de":
            return self._german_ordinal(int(match[1]), word_before(match))
        return self.forms(int(match[1]), "ordinal")

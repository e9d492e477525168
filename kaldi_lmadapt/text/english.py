"""English numbers, money, times, dates and signs as they are spoken."""

from __future__ import annotations

import re
from collections.abc import Callable

from kaldi_lmadapt.text.language import spell_number
from kaldi_lmadapt.text.numbers import DIGIT, LONGEST_NUMBER, digit_by_digit, whole_number

_MONTHS = (
    "January February March April May June July August September October November December"
).split()
# One and several of the unit, then of its hundredth.
_CURRENCIES = {
    "$": ("dollar", "dollars", "cent", "cents"),
    "€": ("euro", "euros", "cent", "cents"),
    "£": ("pound", "pounds", "penny", "pence"),
    "¥": ("yen", "yen", "", ""),
    "₹": ("rupee", "rupees", "", ""),
    "₽": ("ruble", "rubles", "", ""),
    "₩": ("won", "won", "", ""),
    "¢": ("cent", "cents", "", ""),
}
_SCALES = {"k": "thousand", "m": "million", "mm": "million", "mn": "million", "b": "billion"}
_SCALES |= {"bn": "billion", "t": "trillion", "tn": "trillion"}
_UNITS = {
    "km": "kilometer",
    "cm": "centimeter",
    "mm": "millimeter",
    "μm": "micrometer",
    "km2": "square kilometer",
    "m2": "square meter",
    "kg": "kilogram",
    "mg": "milligram",
    "ml": "milliliter",
    "mL": "milliliter",
    "lb": "pound",
    "lbs": "pound",
    "oz": "ounce",
    "ms": "millisecond",
    "kW": "kilowatt",
    "MW": "megawatt",
    "GW": "gigawatt",
    "kWh": "kilowatt hour",
    "MB": "megabyte",
    "GB": "gigabyte",
    "TB": "terabyte",
    "bps": "basis point",
    "mph": "mile| per hour",
    "km/h": "kilometer| per hour",
    "°C": "degree| celsius",
    "°F": "degree| fahrenheit",
    "°": "degree",
}
_SIGNS = {
    "%": "percent",
    "&": "and",
    "+": "plus",
    "=": "equals",
    "×": "times",
    "±": "plus or minus",
}
_SIGNS |= {"½": "a half", "¼": "a quarter", "¾": "three quarters", "°": "degrees"}
# Used only where the model has the full word and lacks the short one.
ABBREVIATIONS = {
    "mr": "mister",
    "mrs": "missus",
    "dr": "doctor",
    "prof": "professor",
    "vs": "versus",
    "etc": "et cetera",
    "jr": "junior",
    "sr": "senior",
    "dept": "department",
    "approx": "approximately",
    "ltd": "limited",
}

_AMOUNT = r"(?:\d{1,3}(?:,\d{3})+(?!\d)(?:\.\d+)?|\d+(?:\.\d+)?|(?<![\w.])\.\d+)"
_CURRENCY = f"[{''.join(_CURRENCIES)}]"
_SCALE_WORD = "(?i:thousand|million|billion|trillion)"
_MONTH = "|".join([*_MONTHS, *map(str.upper, _MONTHS), *(rf"{m[:3]}\.?" for m in _MONTHS)])
_MONTH = rf"(?:{_MONTH}|Sept\.?)(?![^\W\d])"
_DAY = r"(?:3[01]|[12]\d|0?[1-9])"
_UNIT = "|".join(sorted(_UNITS, key=len, reverse=True))
_HALF_DAY = r"(?i:[ap]\.m\b\.?|[ap]m\b)"

# Thousands set off by spaces. Only a group of zeros tells them from several numbers.
SPACED_THOUSANDS = re.compile(r"(?<![\w.,])[1-9]\d{0,2}(?=(?: \d{3})* 000)(?: \d{3})+(?!\d)")
# Tokens that change how the number after them, or before them, is read.
BEFORE_NUMBER = re.compile(rf"\W*(?:{_MONTH}|{_CURRENCY}|No\.|№|[Tt]he|THE)")
AFTER_NUMBER = re.compile(
    rf"(?:{_SCALE_WORD}|{_MONTH}|{_UNIT}|{_HALF_DAY}|{_CURRENCY}|bn|mn|[%℃℉㎡]|k?m²|µm|(?i:dollars?|euros?))\W*"
)


def _whole(digits: str) -> str:
    return whole_number(digits, "en")


def _amount(written: str) -> str:
    whole, _, fraction = written.replace(",", "").partition(".")
    words = _whole(whole) if whole else ""
    return f"{words} point {digit_by_digit(fraction, 'en')}" if fraction else words


def _ordinal(digits: str) -> str:
    digits = digits.replace(",", "")
    if len(digits) > LONGEST_NUMBER:
        return _whole(digits)
    return spell_number(int(digits), "en", "spellout-ordinal")


def _year_or_amount(written: str) -> str:
    if re.fullmatch(r"1[1-9]\d\d|20\d\d", written):
        return spell_number(int(written), "en", "spellout-numbering-year")
    if re.fullmatch(r"\d{7,}", written) and not written.endswith("000"):
        return digit_by_digit(written, "en")  # an amount so long would have commas
    return _amount(written)


def _month(written: str) -> str:
    return next(month for month in _MONTHS if month[:3] == written[:3].title())


def _money(sign: str, amount: str, scale: str | None, upto: str | None = None) -> str:
    one, several, small_one, small_several = _CURRENCIES[sign]
    if scale or upto:
        scale = (scale or "").lower()
        amounts = " to ".join(map(_amount, filter(None, (amount, upto))))
        return f"{amounts} {_SCALES.get(scale, scale)} {several}"
    whole, _, cents = amount.partition(".")
    if len(cents) != 2 or not small_one:
        return f"{_amount(amount)} {one if amount == '1' else several}"
    parts = [f"{_amount(whole)} {one if whole == '1' else several}"] if whole.strip("0") else []
    if int(cents):
        parts.append(f"{_whole(str(int(cents)))} {small_one if cents == '01' else small_several}")
    return " and ".join(parts) or f"zero {several}"


def _time(match: re.Match[str]) -> str:
    hour, minutes, half_day = int(match[1]), int(match[2] or 0), match[3]
    words = [_whole(str(hour))]
    if minutes:
        words.append(("oh " if minutes < 10 else "") + _whole(str(minutes)))
    elif not half_day:
        words.append("o'clock" if 0 < hour <= 12 else "hundred")
    return " ".join([*words, f"{half_day[0]}.m." if half_day else ""])


def _fraction(match: re.Match[str]) -> str:
    above, below = int(match[1]), int(match[2])
    if above >= below:
        return match[0]
    part = {2: "half", 4: "quarter"}.get(below) or _ordinal(match[2])
    return f"{_whole(match[1])} {part}{'s' * (above > 1)}"


def _measure(match: re.Match[str]) -> str:
    unit, _, rest = _UNITS[match[2]].partition("|")
    return f"{_amount(match[1])} {unit}{'s' * (match[1] != '1')}{rest}"


def _plural(match: re.Match[str]) -> str:
    words = _year_or_amount(match[1])
    return re.sub("ys$", "ies", re.sub("xs$", "xes", words + "s"))


_Rule = tuple[str, Callable[[re.Match[str]], str]]
_RULES: list[_Rule] = [
    (rf"\d{{{LONGEST_NUMBER + 1},}}", lambda m: digit_by_digit(m[0], "en")),
    (
        r"(?<![\d-])((?:19|20)\d\d)-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])(?![\d-])",
        lambda m: f"{_MONTHS[int(m[2]) - 1]} {_ordinal(m[3])} {_year_or_amount(m[1])}",
    ),
    (
        r"(?<![\d-])(?:\d-)?(?:\d{3}-){1,2}\d{4}(?<!000)(?![\d-])",
        lambda m: digit_by_digit(m[0].replace("-", ""), "en"),
    ),
    (r"(?<![^\s(])[-−](?=[$€£]?\.?\d)", lambda m: "minus"),
    (r"(?<=\d)(?=[½¼¾])", lambda m: "and"),
    (r"(?<=\d%)[-–](?=\d)", lambda m: "to"),
    (r"(?:#|\bNo\. ?)(?=\d)", lambda m: "number"),
    (
        rf"(?:\bUS)?({_CURRENCY}) ?({_AMOUNT})(?:[-–]{_CURRENCY}?({_AMOUNT}))?"
        rf"(?:[ -]?({_SCALE_WORD}|(?i:{'|'.join(_SCALES)}))\b)?(?: (?i:dollars?|euros?)\b)?",
        lambda m: _money(m[1], m[2], m[4], m[3]),
    ),
    (rf"({_AMOUNT})(?: ({_SCALE_WORD}))? ?({_CURRENCY})", lambda m: _money(m[3], m[1], m[2])),
    (rf"(?<![\d:.])(1[0-2]|0?[1-9])(?:[:.]([0-5]\d))? ?({_HALF_DAY})", _time),
    (r"(?<![\d:.])([01]?\d|2[0-4]):([0-5]\d)(?![\d]|:\d)()", _time),
    (
        rf"\b({_MONTH}) ({_DAY})(?:st|nd|rd|th)?\b(?![.,:]\d| ?%)",
        lambda m: f"{_month(m[1])} {_ordinal(m[2])}",
    ),
    (
        rf"(?:\b(?i:the) )?(?<![\w.,])({_DAY})(?:st|nd|rd|th)? ({_MONTH})",
        lambda m: f"the {_ordinal(m[1])} of {_month(m[2])}",
    ),
    (r"(\d{1,3}(?:,\d{3})+|\d+)(?i:st|nd|rd|th)\b", lambda m: _ordinal(m[1])),
    (r"(?<![\d/.])([1-9])[/⁄]([2-68]|10)(?![\d/])", _fraction),
    (r"(?<=\d)[-–](?=\d)(?!\d+[-–]\d)(?<!\d-\d-)(?<!-\d\d-)", lambda m: "to"),
    (rf"({_AMOUNT}) ?({_UNIT})(?!\w)", _measure),
    (rf"({_AMOUNT}) ?(bn|mn)\b", lambda m: f"{_amount(m[1])} {_SCALES[m[2]]}"),
    (r"(\d+\.\d+)([KMB])\b", lambda m: f"{_amount(m[1])} {_SCALES[m[2].lower()]}"),
    (rf"(?<![^\W\d])({_AMOUNT})x\b", lambda m: f"{_amount(m[1])} times"),
    (r"'?(?<![\d.,])(\d*0)'?s\b", _plural),
    (r"(?<![\d.])\d+(?:\.\d+){2,}", lambda m: " point ".join(map(_whole, m[0].split(".")))),
    (rf"({_AMOUNT})(?= ?%| {_SCALE_WORD})", lambda m: _amount(m[1])),
    (rf"({_AMOUNT})('s\b)?", lambda m: _year_or_amount(m[1]) + (m[2] or "")),
]
_COMPILED = [(re.compile(pattern), speak) for pattern, speak in _RULES]
# The signs, and those of `amazon.com`, `.NET` and `C#`.
SPOKEN_SIGN = re.compile(
    rf"[{''.join(_SIGNS)}]|\.(?<=\w\.)(?=(?i:com|org|net|edu|gov|io|ai)\b)(?![A-Z][a-z])"
    r"|\.(?<![^\s(]\.)(?=(?i:net|com|org)\b)|#(?<=\b[A-Ga-g]#)(?!\w)"
)


def speak_english(text: str) -> str:
    """The text with its numbers and signs in words. Other punctuation stays."""
    text = SPACED_THOUSANDS.sub(lambda match: match[0].replace(" ", ","), text)
    for pattern, speak in _COMPILED:
        if not DIGIT.search(text):
            break
        text = pattern.sub(lambda match, speak=speak: f" {speak(match)} ", text)  # type: ignore[misc]
    return speak_signs(text)


def speak_signs(text: str) -> str:
    names = _SIGNS | {".": "dot", "#": "sharp"}
    return SPOKEN_SIGN.sub(lambda match: f" {names[match[0]]} ", text)

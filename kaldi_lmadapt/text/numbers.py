"""Numbers as they are spoken, in any language that CLDR has rules for."""

from __future__ import annotations

import re

from kaldi_lmadapt.text.language import spell_number

DIGIT = re.compile(r"\d")
LONGEST_NUMBER = 15  # digits; more are read one by one
_DECIMAL_POINT = (
    "en zh ja ko th hi he ta yue ms fil sw my km lo ne am ga cy mt ar fa"  # the rest write a comma
).split()
_POINT_WORDS = {"zh": "点", "yue": "點", "ja": "点", "ko": "점", "th": "จุด", "ru": "запятая"}
_SIGNS = "%€$−"
_SIGN_WORDS = {
    "de": "prozent,euro,dollar,minus",
    "fr": "pour cent,euros,dollars,moins",
    "es": "por ciento,euros,dólares,menos",
    "pt": "por cento,euros,dólares,menos",
    "it": "per cento,euro,dollari,meno",
    "nl": "procent,euro,dollar,min",
    "sv": "procent,euro,dollar,minus",
    "pl": "procent,euro,dolarów,minus",
    "cs": "procent,eur,dolarů,mínus",
    "ru": "процентов,евро,долларов,минус",
    "uk": "відсотків,євро,доларів,мінус",
    "tr": "yüzde,avro,dolar,eksi",
    "id": "persen,euro,dolar,minus",
    "zh": "百分之,欧元,美元,负",
    "ja": "パーセント,ユーロ,ドル,マイナス",
}
_PERCENT_FIRST = ("tr", "zh")
_HUNDREDS_IN_YEARS = ("de", "nl", "sv", "da", "no")
_NUMBER = re.compile(
    r"(?P<minus>(?<!\S)[-−])?(?P<before>[%€$] ?)?"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3}(?!\d))+(?:[.,]\d+)?|\d+(?:[.,]\d+)*)"
    r"(?: ?(?P<after>[%€$]))?(?P<year>(?=年))?"
)


def digit_by_digit(digits: str, language: str) -> str:
    return " ".join(spell_number(int(digit), language).replace("〇", "零") for digit in digits)


def whole_number(digits: str, language: str) -> str:
    """A run of digits. One that starts with 0, or is very long, is a code and not an amount."""
    is_code = len(digits) > LONGEST_NUMBER or int(digits[0]) == 0
    return (not is_code and spell_number(int(digits), language)) or digit_by_digit(digits, language)


def _point_word(language: str) -> str:
    words = spell_number("2.5", language).replace("\u200b", " ").split()
    return _POINT_WORDS.get(language.partition("_")[0]) or (words[1] if len(words) == 3 else "")


def _amount(written: str, language: str) -> str:
    base = language.partition("_")[0]
    point, group = ".," if base in _DECIMAL_POINT else ",."
    written = re.sub("[ '’]", "", written)
    if re.fullmatch(rf"[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:[{point}]\d+)?", written):
        written = written.replace(group, "")
    elif base in _HUNDREDS_IN_YEARS and re.fullmatch(r"1[1-9]\d\d", written):
        return spell_number(int(written), language, "spellout-numbering-year")
    parts = re.split("[.,]", written)
    if len(parts) != 2:
        return " ".join(whole_number(part, language) for part in parts)
    whole, fraction = whole_number(parts[0], language), digit_by_digit(parts[1], language)
    return f"{whole} {_point_word(language)} {fraction}"


def speak_numbers(text: str, language: str) -> str:
    """The text with its whole numbers, decimals, percentages and simple prices in words."""
    base = language.partition("_")[0]
    signs = dict(zip(_SIGNS, _SIGN_WORDS.get(base, ",,,").split(","), strict=True))

    def speak(match: re.Match[str]) -> str:
        if base == "zh" and match["year"] is not None and re.fullmatch(r"\d{4}", match["digits"]):
            return f" {digit_by_digit(match['digits'], language)} "
        sign = (match["before"] or match["after"] or "").strip()
        words = [_amount(match["digits"], language), signs.get(sign, "")]
        if sign == "%" and base in _PERCENT_FIRST:
            words.reverse()
        return " ".join(["", signs["−"] if match["minus"] else "", *words, ""])

    return _NUMBER.sub(speak, text).replace("\u200b", " ")

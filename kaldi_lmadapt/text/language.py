"""The language of a vocabulary, and its number words, which come from Unicode CLDR's rules."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError

# A small vocabulary may have no number words. Earlier languages win a tie.
_COMMON_WORDS = {
    "en": "the and of to that with this have which would please from you it at for on",
    "de": "der die das und ist nicht ein mit auch für bitte ich wir zu den auf sind",
    "fr": "le la les et est des une dans pour avec vous nous je pas du qui sont",
    "es": "el la los las y que es una con para por muy del pero está yo en",
    "pt": "o os que não uma com para muito você são em do da é eu mais também",
    "it": "il la che di non una con per sono della è gli questo anche io molto ho",
    "nl": "het een en van niet dat ik zijn voor met ook wij naar de op hebben maar",
    "ru": "и в не на что это я он как мы вы был с по для очень его",
    "uk": "і в не на що це я він як ми ви був з та для дуже його",
    "pl": "i w nie na to jest się że z do jak ale czy tak dla są bardzo",
    "cs": "a v je na to se že jsem jak ale pro jsou který není velmi také byl",
    "tr": "ve bir bu için ile değil çok ben var daha gibi ama mı olarak lütfen yok şey",
    "sv": "och att det är inte jag som på för med har till av vi ett också mycket",
    "id": "yang dan di ini itu tidak dengan untuk saya dari ke akan kami ada bisa karena sudah",
    "zh": "的 是 我 了 我们 在 不 这 你 他 有 和 去 请 今天 吗 个",
    "ja": "の は を に が と で です ます した ください この ない も から 私 て",
    "ko": "이 그 저 는 은 을 를 에 의 수 것 우리 그리고 있다 합니다 하는 한",
    "th": "ที่ และ ของ ใน เป็น ไม่ มี ได้ ไป มา ครับ ค่ะ ฉัน ผม จะ ให้ การ",
}
_TELLING_NUMBERS = (*range(21), *range(30, 100, 10))
_FULL_SCORE = 17 + len(_TELLING_NUMBERS)
_SMALL_VOCABULARY = 300
# Of a model's probability, for a word of its own language; borrowed words have far less.
_COMMON_WORD_SHARE, _NUMBER_WORD_SHARE = 3e-4, 1e-5
_LEAST_NUMBERS = 2  # to be exceeded by a language that has no list of common words
JOINT = "\N{SOFT HYPHEN}"  # between the parts of `ein|und|zwanzig`, which a model may have apart
_DOTLESS_I = ("tr", "az")


@cache
def _engine(language: str) -> Any:
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.for_language(language)


@cache
def languages() -> list[str]:
    """The codes of the languages whose numbers can be spelled."""
    from unicode_rbnf import RbnfEngine

    return list(dict.fromkeys([*_COMMON_WORDS, *RbnfEngine.get_supported_languages()]))


def language_code(name: str) -> str:
    """The code for `en`, `en-US`, `PT_pt` and the like."""
    wanted = name.lower().replace("-", "_")
    codes = {code.lower(): code for code in languages()} | {"nb": "no", "cn": "zh"}
    if code := codes.get(wanted) or codes.get(wanted.partition("_")[0]):
        return code
    raise LmAdaptError(
        f"there are no number words for the language `{name}`. "
        f"Choose from {', '.join(sorted(languages()))}."
    )


@lru_cache(1 << 16)
def spell_number(number: int | str, language: str, kind: str = "") -> str:
    """A number in words, or "" if the language's rules do not reach it.

    `kind` is a CLDR rule set such as `spellout-ordinal`; by default, the form used in counting.
    """
    from unicode_rbnf.engine import FormatOptions, RbnfError

    engine = _engine(language)
    rules = next(([name] for name in (kind, "spellout-numbering") if name in engine.rulesets), None)
    try:
        return engine.format_number(
            number, ruleset_names=rules, options=FormatOptions.PRESERVE_SOFT_HYPENS
        ).text
    except (RbnfError, ValueError, RecursionError):
        return ""


@cache
def rule_sets(language: str, kind: str) -> list[str]:
    """The names of a language's rules for each gender and case of `cardinal` or `ordinal`."""
    return [
        name.removeprefix("spellout-")
        for name, rules in _engine(language).rulesets.items()
        if name.startswith(f"spellout-{kind}")
        and not rules.is_private
        and not re.search("financial|alternate|native|verbose", name)
    ]


@cache
def script_of(letter: str) -> str:
    """`LATIN`, `CYRILLIC` and so on. Kana count as `HAN`, since a text mixes them."""
    script = unicodedata.name(letter, "?").replace("-", " ").split()[0]
    return "HAN" if script in ("CJK", "IDEOGRAPHIC", "HIRAGANA", "KATAKANA") else script


def has_dotless_i(language: str | None) -> bool:
    """Whether the capital of `ı` is `I`, and that of `i` is `İ`."""
    return language in _DOTLESS_I


def number_words_known(language: str, commonness: Callable[[str, float], float]) -> float:
    """How many of the numbers to twenty and the tens a model has as words."""
    words = (
        re.sub(f"[\u200b{JOINT}]", "", spell_number(number, language))
        for number in _TELLING_NUMBERS
    )
    return sum(commonness(word, _NUMBER_WORD_SHARE) for word in words if word)


def infer_language(commonness: Callable[[str, float], float], script: str, size: int) -> str | None:
    """Of the languages in a script, the one whose common and number words a model uses most.

    Args:
        commonness: how much a word counts, from 0 to 1, given its usual share of the probability.
        script: that of most of the model's probability.
        size: the number of the model's words.
    """
    common = {
        code: sum(commonness(word, _COMMON_WORD_SHARE) for word in words.split())
        for code, words in _COMMON_WORDS.items()
        if script_of(words[0]) == script
    }
    most = max(common.values(), default=0)
    # Loading a language's rules takes time, so the likely ones come first.
    likely = [code for code in common if common[code] > most / 2]
    scores = {code: common[code] + number_words_known(code, commonness) for code in likely}
    is_sure = max(scores.values(), default=0) > len(_TELLING_NUMBERS)
    if not is_sure and (most < 1.5 or size > _SMALL_VOCABULARY):
        codes = [code for code in languages() if script_of(spell_number(3, code)[0]) == script]
        for code in codes:
            score = common.get(code, 0) + number_words_known(code, commonness)
            if len(codes) == 1 or score > (0 if code in common else _LEAST_NUMBERS):
                scores[code] = score
    if scores.get("en") == _FULL_SCORE and list(scores.values()).count(_FULL_SCORE) > 1:
        del scores["en"]  # large vocabularies borrow English words
    return max(scores, key=scores.__getitem__, default=None)

"""The language of a vocabulary, and its number words, which come from Unicode CLDR's rules."""

from __future__ import annotations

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
    "th": "ที่ และ ของ ใน เป็น ไม่ มี ได้ ไป มา ครับ ค่ะ ฉัน ผม จะ ให้ การ",
}
_TELLING_NUMBERS = (*range(21), *range(30, 100, 10))
_FULL_SCORE = 17 + len(_TELLING_NUMBERS)
_SURE, _SMALL_VOCABULARY = 40, 300
_LEAST_NUMBERS = 3  # for a language that has no list of common words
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
    from unicode_rbnf.engine import RbnfError

    engine = _engine(language)
    rules = next(([name] for name in (kind, "spellout-numbering") if name in engine.rulesets), None)
    try:
        return engine.format_number(number, ruleset_names=rules).text
    except (RbnfError, ValueError, RecursionError):
        return ""


def has_dotless_i(language: str | None) -> bool:
    """Whether the capital of `ı` is `I`, and that of `i` is `İ`."""
    return language in _DOTLESS_I


def number_words_known(language: str, has: Callable[[str], bool]) -> int:
    """How many of the numbers to twenty and the tens a vocabulary has as words."""
    words = (spell_number(number, language).replace("\u200b", "") for number in _TELLING_NUMBERS)
    return sum(map(has, filter(None, words)))


def infer_language(has: Callable[[str], bool], size: int) -> str | None:
    """The language of which a vocabulary of some size has the most common and number words."""
    common = {code: sum(map(has, words.split())) for code, words in _COMMON_WORDS.items()}
    most = max(common.values())
    # Loading a language's rules takes time, so the likely ones come first.
    likely = [code for code in common if common[code] > most / 2]
    scores = {code: common[code] + number_words_known(code, has) for code in likely}
    if max(scores.values(), default=0) < _SURE and (most < 2 or size > _SMALL_VOCABULARY):
        for code in languages():
            score = common.get(code, 0) + number_words_known(code, has)
            if score >= (1 if code in common else _LEAST_NUMBERS):
                scores[code] = score
    if scores.get("en") == _FULL_SCORE and list(scores.values()).count(_FULL_SCORE) > 1:
        del scores["en"]  # large vocabularies borrow English words
    return max(scores, key=scores.__getitem__, default=None)

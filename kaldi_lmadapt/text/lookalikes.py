"""A model's word for one that differs only in accents, vowel marks or look-alike letters.

Two words are alike if they have the same skeleton, which comes from Unicode's decompositions and
its list of confusable letters. A mark that one side writes as a rule is not overlooked, though:
French `mange` is not `mangé`, while most Russian texts write `е` for `ё`.
"""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cached_property

from kaldi_lmadapt.text.language import script_of

# Combining classes: overlays, nuktas, Hebrew and Arabic points, and accents. The vowel signs and
# tone marks of Indic and South-East Asian scripts are in other classes, and are never optional.
_OPTIONAL_MARKS = frozenset([1, 7, *range(10, 37), *range(200, 241)])
_UNSEEN = "\N{ARABIC TATWEEL}\N{ZERO WIDTH NON-JOINER}\N{ZERO WIDTH JOINER}"
_OWN_LETTER = "й"  # as in Unicode's collation, where no other letter with a mark stands apart
_WITHOUT_MARKS = ("HAN", "HANGUL")  # scripts whose letters only seem to decompose or be alike
_LEAST_WORDS = 20  # with some letter, before it can be a habit


def _unmarked(letter: str) -> str:
    if letter == _OWN_LETTER or script_of(letter) in _WITHOUT_MARKS:
        return letter
    parts = unicodedata.normalize("NFD", letter)
    kept = (
        c for c in parts if unicodedata.combining(c) not in _OPTIONAL_MARKS and c not in _UNSEEN
    )
    return "".join(kept)


def _prototype(letter: str) -> str:
    """The letters that stand for all those that look like this one."""
    if letter.isascii() or not letter.isalpha() or script_of(letter) in _WITHOUT_MARKS:
        return letter
    from confusable_homoglyphs.confusables import confusables_data

    def alike(text: str) -> list[str]:
        # The data puts direction marks around right-to-left letters.
        entries = confusables_data.get(text) or confusables_data.get(f"\u200e{text}\u200e", ())
        return [entry["c"].strip("\u200e") for entry in entries]

    others = alike(letter)
    if len(others) != 1:  # a prototype lists all its letters, and each of those lists just it
        return letter
    is_pair = len(others[0]) == 1 and len(alike(others[0])) == 1
    prototype = min(letter, others[0]) if is_pair else others[0]
    # The stroke of `ł` is optional, but the dots that tell Arabic letters apart are not.
    return "".join(
        c for c in unicodedata.normalize("NFD", prototype) if not "\u0300" <= c < "\u0370"
    )


class _Skeletons(dict[int, str]):
    """A table for `str.translate` that fills itself."""

    def __missing__(self, code: int) -> str:
        self[code] = "".join(map(_prototype, _unmarked(chr(code))))
        return self[code]


_SKELETONS = _Skeletons()


def _is_marked(letter: str) -> bool:
    """Whether a letter is another with a mark, as `é` and `ł` are, and not just its look-alike."""
    if script_of(letter) == "LATIN":
        return not letter.isascii() and len(letter.translate(_SKELETONS)) == 1
    return _unmarked(letter) != letter


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).replace("İ", "i").casefold()


class Spellings:
    """Some words, by their skeleton."""

    def __init__(self, words: Iterable[str]) -> None:
        self._words = words
        self._habits: dict[str, bool] = {}

    @cached_property
    def by_skeleton(self) -> dict[str, list[str]]:
        words = list(self._words)
        groups: dict[str, list[str]] = {}
        skeletons = _folded("\n".join(words)).translate(_SKELETONS).split("\n")
        for skeleton, word in zip(skeletons, words, strict=False):
            groups.setdefault(skeleton, []).append(word)
        return groups

    def is_habit(self, letter: str) -> bool:
        """Whether many words have a letter, and most of them are never written without it."""
        if letter not in self._habits:
            shape = letter.translate(_SKELETONS)
            groups = (group for skeleton, group in self.by_skeleton.items() if shape in skeleton)
            uses = [{letter in _folded(word) for word in group} for group in groups]
            always = uses.count({True})
            self._habits[letter] = always >= max(_LEAST_WORDS, uses.count({True, False}))
        return self._habits[letter]


def lookalike(
    word: str, model: Spellings, text: Spellings, share: Callable[[str], float]
) -> str | None:
    """The model's word that is nearest to one of a text. Of several, the commonest."""
    typed = _folded(word)
    scripts = {script_of(letter) for letter in typed if letter.isalpha()}
    if scripts.issubset(_WITHOUT_MARKS):
        return None
    candidates = model.by_skeleton.get(typed.translate(_SKELETONS), ())
    distances = {}
    for candidate in candidates:
        known = _folded(candidate)
        if not scripts.issuperset(map(script_of, filter(str.isalpha, known))):
            continue  # Russian `сор` is not English `cop`
        extra = Counter(typed) - Counter(known)
        lacking = Counter(known) - Counter(typed)
        unmarked = set(map(_unmarked, lacking))
        is_meant = any(not c.isascii() and c not in unmarked and model.is_habit(c) for c in extra)
        # A capital often goes without its accent.
        needed = lacking - Counter(known[:1] if word[0].isupper() else "")
        if not word.isupper():
            is_meant |= any(_is_marked(c) and text.is_habit(c) for c in needed)
        if len(scripts) > 1 or not is_meant:
            distances[candidate] = extra.total() + lacking.total()
    return min(distances, key=lambda known: (distances[known], -share(known), known), default=None)

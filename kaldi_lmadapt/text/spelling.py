"""One written token, or a number with the tokens around it, as the words of a model."""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from functools import cache
from itertools import dropwhile

from kaldi_lmadapt.kaldi.marks import END, START, UNKNOWN_SPELLINGS
from kaldi_lmadapt.kaldi.text import split_fields
from kaldi_lmadapt.text import english
from kaldi_lmadapt.text.code_pages import RAW_BYTE, infer_code_page, readable
from kaldi_lmadapt.text.conventions import Conventions, Words
from kaldi_lmadapt.text.numbers import speak_numbers
from kaldi_lmadapt.text.segmentation import UNSPACED, UNSPACED_LETTERS, fewest_units

BREAK = END  # among the words of a token: a sentence ends here
LONGEST_EXPRESSION = 8  # tokens
LONGEST_WORD, SHORT_UNSPACED_WORD = 64, 4  # letters of a new word

_LONGEST_TOKEN = 200

_INVISIBLE = re.compile("[\xad\u200e\u200f\u202a-\u202e\u2060-\u2069\ufe00-\ufe0f\ufeff™®©℠]")
_ESCAPE = re.compile(r"\x1b\[[\d;]*[A-Za-z]|&#?\w{2,8};")
_LOOKALIKES = str.maketrans("’‘ʼ´`‐‑\u200b", "'''''-- ")
_TAG = re.compile(
    r"\[[^\[\]]*\]|<[^\W\d][^<>]*>|</\w+>|\{[^{}]*\}|\+\+\w+\+\+|\(\([^()]*\)\)"
    r"|#nonterm[\w:-]*\w|^#0$|^[%!][A-Z]{3,}$"
)
_ADDRESS = re.compile(r"\w://|^\W*www\.|\w@[\w-]+\.\w|\w\.[a-z]{2,4}/\w")
_CUT_OFF = re.compile(r"\W*[^\W\d_]+(?:'[^\W\d_]*)?-[,.…]*|-[a-z]+[,.]?")
_DIGIT = re.compile(r"\d")
_NEEDS_CONTEXT = re.compile(r"\d|^[\[{]|^<[a-z]")
_GLUED_SENTENCES = re.compile(r"[。]|(?<=[^\0-\x7f])[?!]|(?<=[a-z]{2})[.?!](?=[A-Z][a-z])")
_UNSPACED_RUN = re.compile(f"([{UNSPACED_LETTERS}]+)")
_ELISION = re.compile(r"(?i)(?:[cdjlmnst]|qu|jusqu|lorsqu|puisqu|un|[a-z]*ll|quest)'(?=\w)")


@cache
def _is_word_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN" or character in "\u200c\u200d"


def unescaped(text: str) -> str:
    """Without a terminal's colour codes, and with letters for HTML's entities."""
    return _ESCAPE.sub(lambda found: html.unescape(found[0]) if found[0][0] == "&" else "", text)


def _cleaned(token: str) -> str:
    """Without invisible marks, and with plain forms for full-width letters and ligatures."""
    token = _INVISIBLE.sub("", readable(token)).translate(_LOOKALIKES).replace("№", "No.")
    # Thai and Lao vowels, and fractions, would be taken apart.
    return re.sub("[^\u0e33\u0eb3½¼¾]+", lambda run: unicodedata.normalize("NFKC", run[0]), token)


def _trimmed(word: str, joiners: str) -> str:
    """Without joiners at its edges, or accents that have no letter under them."""
    rest = dropwhile(lambda c: c in joiners or unicodedata.category(c)[0] == "M", word)
    return "".join(rest).rstrip(joiners)


class Spelled(dict[str, float]):
    """Words or phrases that are already as a model should have them, each with a number."""


class Speller:
    """Finds a model's words for written text. A word that the model has is never changed.

    Attributes:
        left_out: each token that could not be spelled, with the reason.
        keep_unspaced: an unknown run of so many Chinese or Japanese letters, or of three times as
            many Thai ones, is one new word, as in a text that is already segmented.
    """

    def __init__(self, vocabulary: Words, language: str | None = None) -> None:
        self.model = Conventions(vocabulary, language)
        self.left_out: dict[str, str] = {}
        self.keep_unspaced = 0
        self._vocabulary, self._find = vocabulary, self.model.find

    def sentence(self, text: str) -> list[str]:
        """The model's words for one utterance or phrase. New words are in its letter case."""
        tokens = split_fields(unescaped(text))
        in_pieces = self.is_in_pieces(tokens)
        words: list[str] = []
        for piece in self._expressions(tokens):
            words += self.as_piece(piece) if in_pieces else self.spell(piece)
        return [word for word in words if word != BREAK]

    def _expressions(self, tokens: Sequence[str]) -> Iterator[str]:
        done = 0
        for at, token in enumerate(tokens):
            if at >= done and self.needs_context(token):
                before, after = self.context(tokens[max(done, at - 1) : at], tokens[at:])
                yield from tokens[done : at - before]
                yield " ".join(tokens[at - before : (done := at + after)])
        yield from tokens[done:]

    def code_page(self, tokens: Iterable[str], name: str) -> str | None:
        """The code page of a text that is not UTF-8, unless the model is not UTF-8 either."""
        raw = [t for t in tokens if not t.isascii() and RAW_BYTE.search(t)]
        if not raw or self.model.is_legacy:
            return None
        probe = copy(self)
        probe.left_out = {}

        def known(token: str) -> int:
            # Any bytes give single letters, so only longer words count for much.
            words = (word for word in probe.spell(token[:60]) if word in self._vocabulary)
            return sum(sum(c > "\x7f" for c in word) * min(len(word), 3) for word in words)

        return infer_code_page(raw, known, name)

    def is_plain_new_word(self, token: str) -> bool:
        """A quick test for the commonest unknown token of a clean text, which stays as it is."""
        if not (token.isascii() and token.isalpha()) or len(token) > LONGEST_WORD:
            return False
        return token == self.model.in_case(token) and not (self.model.subwords or self._find(token))

    def is_in_pieces(self, tokens: Iterable[str]) -> bool:
        """Whether the model has subword units and a text is already cut into such units."""
        marks = self.model.subwords
        return marks is not None and any(map(marks.is_marked, tokens))

    def as_piece(self, token: str) -> list[str]:
        return [self._find(part) or part for part in token.split(" ")]

    def needs_context(self, token: str) -> bool:
        return bool(_NEEDS_CONTEXT.search(token)) and token not in self._vocabulary

    def context(self, before: Sequence[str], tokens: Sequence[str]) -> tuple[int, int]:
        """The extent of the tag or number at `tokens[0]`, as in `[door slams]` or `$5 million`.

        Returns:
            How many tokens of `before` (0 or 1) and of `tokens` (1 or more) belong to it.
        """
        tokens = tokens[:LONGEST_EXPRESSION]
        if closer := {"[": "]", "{": "}", "<": ">"}.get(tokens[0][0]):
            return 0, next((n for n, token in enumerate(tokens, 1) if closer in token), 1)
        if self.model.writes_digits:
            return 0, 1
        is_english = self._is_english
        follows = english.AFTER_NUMBER if is_english else re.compile(r"(?:[%€$]|\d{3}(?:,\d+)?)\W*")
        size = 1
        if is_english and "000" in "".join(tokens[1:]):
            spaced = english.SPACED_THOUSANDS.match(" ".join(tokens).lstrip("($€£"))
            size += spaced[0].count(" ") if spaced else 0
        while size < len(tokens) and tokens[size - 1][-1].isalnum():
            if not follows.fullmatch(tokens[size]):
                break
            size += 1
        return int(is_english and any(map(english.BEFORE_NUMBER.fullmatch, before))), size

    @property
    def _is_english(self) -> bool:
        return (self.model.language or "").startswith("en")

    def spell(self, token: str) -> list[str]:
        """The model's words for a token or expression, with `BREAK` where a sentence ends in it."""
        if token in UNKNOWN_SPELLINGS:
            return [word for word in UNKNOWN_SPELLINGS if word in self._vocabulary][:1]
        marks = self.model.subwords
        if marks is None:
            return self._token(token)
        pieces: list[str] = []
        for word in self._token(token):
            if word == BREAK or (word in self._vocabulary and _TAG.fullmatch(word)):
                pieces.append(word)
            else:
                reason = f"that the model's subword units ({marks}) cannot spell"
                pieces += marks.split(word, self._find) or self._leave_out(word, reason)
        return pieces

    def _leave_out(self, token: str, reason: str) -> list[str]:
        self.left_out[token] = reason
        return []

    def _token(self, token: str) -> list[str]:
        if token.isascii():
            if token.isalpha() and token.lower() not in english.ABBREVIATIONS:
                return self._word(token)
        elif token not in self._vocabulary:
            if RAW_BYTE.search(token) and self.model.is_legacy:
                bare = token.strip("\"'().,:;?!")
                return [self._find(bare) or self._find(readable(bare)) or bare]
            if found := self._find(readable(token)):
                return [found]
            token = _cleaned(token).strip()
        if found := self._find(token):
            return [] if found in (START, END) else [found]
        if found := self._find(token.rstrip(",;:")):
            return [] if found in (START, END) else [found]
        if len(token) > _LONGEST_TOKEN and not UNSPACED.search(token):
            return self._leave_out(token, "that are no words")
        if _TAG.search(token):
            return self._tagged(token)
        if _ADDRESS.search(token) and not UNSPACED.search(token):
            return []
        if len(sentences := _GLUED_SENTENCES.split(token)) > 1:
            return [word for part in sentences for word in [BREAK, *self._spoken(part)]][1:]
        return self._spoken(token)

    def _tagged(self, token: str) -> list[str]:
        """A tag is the model's tag of that name, or nothing."""
        words, done = [], 0
        for tag in _TAG.finditer(token):
            name = tag[0][1:-1]
            forms = (tag[0], f"[{name}]", f"<{name}>", f"{{{name}}}")
            found = next(filter(None, map(self._find, forms)), START)
            words += self._spoken(token[done : tag.start()])
            words += [] if found in (START, END) or re.fullmatch(r"#\d+", found) else [found]
            done = tag.end()
        return words + self._spoken(token[done:])

    def _spoken(self, text: str) -> list[str]:
        if _DIGIT.search(text) and not self.model.writes_digits:
            if " " not in text and (found := self._near(text)):
                return [found]
            if language := self.model.language:
                return self._numeric(text, language)
        elif re.search(r"[%&+=×±½¼¾°]|\.[a-z]{2}", text) and not self._near(text):
            text = english.speak_signs(text) if self._is_english else text
        return [word for part in text.split() for word in self._punctuated(part)]

    def _numeric(self, text: str, language: str) -> list[str]:
        spoken = english.speak_english(text) if self._is_english else speak_numbers(text, language)
        written, words = set(re.findall(r"[^\W\d_]+", text)), []
        for part in re.sub(r"(?<=\w)-(?=\s)|(?<=\s)-", " ", spoken).split():
            if part.strip(".,;:?!") in written or self._find(part):
                words += self._punctuated(part, UNSPACED.search(part) is not None)
            else:
                words += [word for piece in part.split("-") for word in self._number_word(piece)]
        return words

    def _number_word(self, word: str) -> list[str]:
        """A model may have `einundzwanzig`, or `ein und zwanzig`; `percent`, or `per cent`."""
        is_compound = word == "percent" or not (self._is_english or UNSPACED.search(word))
        if is_compound and word.isalpha() and not self._find(word):
            pieces = fewest_units(word, lambda i, j: self._find(word[i:j]) if j > i + 1 else None)
            if all(known for _, known in pieces):
                return [piece for piece, _ in pieces]
        return self._punctuated(word, True)

    def _near(self, token: str) -> str | None:
        """The model's word for a token that has punctuation at its edges, such as `(a.m.),`."""
        inside = [at for at, letter in enumerate(token) if _is_word_letter(letter)]
        if not inside:
            return None
        start, end = inside[0], inside[-1] + 1
        bare, before, after = token[start:end], token[:start], token[end:]
        is_signed = before.endswith("-") or any(sign in before + after for sign in "$€£¥%")
        if is_signed and _DIGIT.search(bare) and not self.model.writes_digits:
            return None
        forms = [bare, bare + "."]
        if after[:1] == "." and "." in bare:
            forms.reverse()
        elif after[:1] != "." and "." not in bare:
            forms.pop()
        if after[:1] in ("+", "#"):
            forms.insert(0, bare + after.rstrip(".,;:?!)\"'"))
        if (before[-1:] == "'") != (after[:1] == "'"):
            forms.insert(0, "'" + bare if before[-1:] == "'" else bare + "'")
        return next(filter(None, map(self._find, forms)), None)

    def _punctuated(self, token: str, segment: bool = False) -> list[str]:
        if found := self._near(token):
            return [found]
        if UNSPACED.search(token):
            return self._unspaced(token, segment)
        if words := self._in_full(token):
            return words
        if _CUT_OFF.fullmatch(token):
            return []
        joiners = "'-_.,:/" if _DIGIT.search(token) else "'-_."
        plain = "".join(c if _is_word_letter(c) or c in joiners else " " for c in token)
        parts = [_trimmed(part, joiners) for part in re.split(r" |--+|\.\.+", plain)]
        if len(parts := list(filter(None, parts))) != 1:
            return [word for part in parts for word in self._punctuated(part)]
        return self._joined(parts[0])

    def _in_full(self, token: str) -> list[str]:
        """`mister` for `Mr.`. A short form that is already written as the model would stays."""
        full = english.ABBREVIATIONS.get(token.strip("\"'().,;:?!“”").lower())
        if not full or (token.isalpha() and token == self.model.in_case(token)):
            return []
        words = [self._find(part) or "" for part in full.split()]
        return words if all(words) and self._is_english else []

    def _joined(self, word: str) -> list[str]:
        """A word that may have hyphens, dots or apostrophes within it."""
        if found := self._find(word):
            return [found]
        if _DIGIT.search(word) and not any(map(str.isalpha, word)):
            if self.model.writes_digits:
                return [self._find(word.replace(",", "")) or word]
            return self._leave_out(word, "of digits in an unknown language; give --language")
        parts = list(filter(None, re.split(r"[-_.]|[,:/]", word)))
        if len(parts) == 1:
            return self._elided(word) if "'" in word else self._word(word)
        initials = "." in word and all(len(part) == 1 for part in parts)
        forms = ["_".join(parts), "-".join(parts)]
        forms += ["._".join(parts) + "."] if initials else []
        closed = self._find("".join(parts))
        if found := next(filter(None, map(self._find, forms)), None):
            return [found]
        if initials:
            # `U.S.` is not `us`, so single letters come first.
            letters = [self._find(part + ".") or self._find(part) for part in parts]
            known = list(filter(None, letters))
            return known if all(letters) else [closed or self.model.in_case(word + ".")]
        words = [piece for part in parts for piece in self._joined(part)]
        all_known = all(piece in self._vocabulary for piece in words)
        if closed and (len(parts[0]) == 1 or not all_known):
            return [closed]
        if (
            all_known
            or self.model.splits_hyphens
            or self.model.subwords
            or re.search("[,:/]", word)
        ):
            return words
        return self._word(word)

    def _elided(self, word: str) -> list[str]:
        """`l'eau` as `l' eau`, or `it's` as `it 's`, where the model has such halves."""
        head, _, tail = word.partition("'")
        is_elision = _ELISION.match(word) and tail.lower() not in ("s", "d", "m", "ll", "re", "ve")
        found = self._find(head + "'") if is_elision else None
        if found and (self._find(tail) or not self._is_english):
            return [found, *self._joined(tail)]
        head, _, tail = word.rpartition("'")
        is_negation = word.lower().endswith("n't") and not self._find("don't")
        if is_negation and (found := self._find("n't")):
            return [*self._joined(head[:-1]), found] if head[:-1] else [found]
        if (found := self._find("'" + tail)) and not self.model.has_ending("'" + tail):
            return [*self._joined(head), found]
        if not self.model.has_ending("'") and (found := self._find(word.replace("'", ""))):
            return [found]
        return self._word(word)

    def _word(self, word: str) -> list[str]:
        if found := self._find(word):
            return [found]
        if not any(map(str.isalnum, word)):
            return []
        if len(word) > LONGEST_WORD:
            return self._leave_out(word, "that are no words")
        return [self.model.in_case(word)]

    def _unspaced(self, token: str, segment: bool) -> list[str]:
        words = []
        for at, run in enumerate(_UNSPACED_RUN.split(token)):
            if at % 2 == 0:
                words += self._punctuated(run) if run else []
                continue
            pieces = fewest_units(run, self._unit_of(run), 12)
            size = len(run) / (1 if run[0] > "\u3000" else 3)
            is_new = size <= SHORT_UNSPACED_WORD and not any(known for _, known in pieces)
            if self.model.subwords or is_new or (size <= self.keep_unspaced and not segment):
                words.append(run)
                continue
            for piece, known in pieces:
                reason = "of unspaced text; set a new word off with spaces"
                words += [piece] if known else self._leave_out(piece, reason)
        return words

    def _unit_of(self, run: str) -> Callable[[int, int], str | None]:
        vocabulary = self._vocabulary
        return lambda start, end: unit if (unit := run[start:end]) in vocabulary else None

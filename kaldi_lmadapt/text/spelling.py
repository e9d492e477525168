"""One written token, or a number with the tokens around it, as the words of a model."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from copy import copy

from kaldi_lmadapt.kaldi.marks import END, START, UNKNOWN_SPELLINGS
from kaldi_lmadapt.kaldi.text import split_fields
from kaldi_lmadapt.text import english
from kaldi_lmadapt.text.characters import cleaned, unescaped
from kaldi_lmadapt.text.code_pages import RAW_BYTE, infer_code_page, readable
from kaldi_lmadapt.text.expressions import expressions
from kaldi_lmadapt.text.language import JOINT
from kaldi_lmadapt.text.number_reader import ROMAN_NUMBER, NumberReader
from kaldi_lmadapt.text.numbers import DIGIT
from kaldi_lmadapt.text.segmentation import UNSPACED, fewest_units
from kaldi_lmadapt.text.words import WordSpeller

BREAK = END  # among the words of a token: a sentence ends here
_LONGEST_TOKEN = 200

_TAG = re.compile(
    r"\[[^\[\]]*\]|<[^\W\d][^<>]*>|</\w+>|\{[^{}]*\}|\+\+\w+\+\+|\(\([^()]*\)\)"
    r"|#nonterm[\w:-]*\w|^#0$|^[%!][A-Z]{3,}$"
)
_ADDRESS = re.compile(r"\w://|^\W*www\.|\w@[\w-]+\.\w|\w\.[a-z]{2,4}/\w")
_GLUED_SENTENCES = re.compile(r"[。]|(?<=[^\0-\x7f])[?!]|(?<=[a-z]{2})[.?!](?=[A-Z][a-z])")


class Spelled(dict[str, float]):
    """Words or phrases that are already as a model should have them, each with a number.

    Attributes:
        typed: for each phrase of a word list, its entry as it was typed, or the left side of
            `written = spoken words`.
        written: the part of `typed` that a transcript should show in place of the phrase: entries
            that give their spoken form, and those whose signs or digits were read out.
    """

    def __init__(self, numbers: Mapping[str, float] | Iterable[tuple[str, float]] = ()) -> None:
        super().__init__(numbers)
        self.typed: dict[str, str] = {}
        self.written: dict[str, str] = {}


class Speller(WordSpeller):
    """Finds a model's words for written text. A word that the model has is never changed."""

    def sentence(self, text: str) -> list[str]:
        """The model's words for one utterance or phrase. New words are in its letter case."""
        tokens = split_fields(unescaped(text))
        in_pieces = self.is_in_pieces(tokens)
        words: list[str] = []
        for piece in expressions(tokens, self.model):
            words += self.as_piece(piece) if in_pieces else self.spell(piece)
        return [word for word in words if word != BREAK]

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

    def is_in_pieces(self, tokens: Iterable[str]) -> bool:
        """Whether the model has subword units and a text is already cut into such units."""
        marks = self.model.subwords
        return marks is not None and any(map(marks.is_marked, tokens))

    def as_piece(self, token: str) -> list[str]:
        return [self._find(part) or part for part in token.split(" ")]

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
            token = cleaned(token).strip()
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
            if found == START and re.fullmatch(r"\{[\w:-]+\}", tag[0]):
                self._leave_out(tag[0], "in braces; if they are slots of templates, fill them in")
            done = tag.end()
        return words + self._spoken(token[done:])

    def _spoken(self, text: str) -> list[str]:
        is_roman = (
            ROMAN_NUMBER.search(text) and self.model.numbers and self.model.numbers.reads_roman
        )
        is_numeric = is_roman or DIGIT.search(text)
        if is_numeric and not self.model.writes_digits:
            if " " not in text and (found := self._near(text)):
                return [found]
            if self.model.numbers:
                return self._inflected(text, self.model.numbers)
            if self.model.is_english:
                return self._number_words(english.speak_english(text), text)
        elif english.SPOKEN_SIGN.search(text) and self.model.is_english:
            found = self._near(text)
            if not (found and english.SPOKEN_SIGN.search(found)):
                text = english.speak_signs(text)
        return [word for part in text.split() for word in self._punctuated(part)]

    def _inflected(self, text: str, reader: NumberReader) -> list[str]:
        """A text with numbers, each in the form that the model finds likeliest in its place."""
        pieces = []
        for written, choices in reader.read(text):
            if choices is None:
                parts = written.strip("-").split()
                pieces.append([[word for part in parts for word in self._punctuated(part)]])
            elif choices:
                choices = choices[:1] if self.model.subwords else choices
                ways = [self._number_words(choice, written) for choice in choices]
                if not written[-1].isdecimal():  # no form of an ordinal is much the usual one
                    ways.sort(key=lambda way: not all(map(self._find, way)))
                pieces.append(ways)
            else:
                self._leave_out(written, "that are numbers in a form that cannot be read")
        words: list[str] = []
        for at, ways in enumerate(pieces):
            after = [word for later in pieces[at + 1 : at + 3] for word in later[0]]
            words += self.model.likelihood.best_form(words[-2:], ways, after[:2])
        return words

    def _number_words(self, spoken: str, text: str) -> list[str]:
        """The model's words for a text whose numbers were read out as `spoken`."""
        written = set(re.findall(r"[^\W\d_]+", text))
        words = []
        for part in re.sub(r"(?<=\w)-(?=\s)|(?<=\s)-", " ", spoken).split():
            if part.strip(".,;:?!") in written or self._find(part):
                words += self._punctuated(part, UNSPACED.search(part) is not None)
            else:
                words += [word for piece in part.split("-") for word in self._number_word(piece)]
        return words

    def _number_word(self, word: str) -> list[str]:
        """A model may have `einundzwanzig`, or `ein und zwanzig`; `percent`, or `per cent`."""
        parts = ["per", "cent"] if word == "percent" else word.split(JOINT)
        whole = "".join(parts)
        if len(parts) == 1 or self._find(whole):
            return self._punctuated(whole, True)
        letters = "".join(map(chr, range(len(parts))))  # a letter for each part

        def unit(start: int, end: int) -> str | None:
            return self._find("".join(parts[start:end]))

        pieces = fewest_units(letters, unit)
        if all(known for _, known in pieces):
            return [piece for piece, _ in pieces]
        words = [word for part in parts for word in self._word(part)]
        return words if all(map(self._find, words)) else self._punctuated(whole, True)

"""One written word, with its punctuation, hyphens and apostrophes, as the words of a model."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.text import english
from kaldi_lmadapt.text.characters import is_word_letter, trimmed
from kaldi_lmadapt.text.conventions import Conventions
from kaldi_lmadapt.text.likelihood import Model, Words
from kaldi_lmadapt.text.lookalikes import Spellings, lookalike
from kaldi_lmadapt.text.morphs import MorphCutter
from kaldi_lmadapt.text.numbers import DIGIT
from kaldi_lmadapt.text.segmentation import UNSPACED, UNSPACED_LETTERS, fewest_units

LONGEST_WORD, SHORT_UNSPACED_WORD = 64, 4  # letters of a new word

_CUT_OFF = re.compile(r"\W*[^\W\d_]+(?:'[^\W\d_]*)?-[,.…]*|-[a-z]+[,.]?")
_UNSPACED_RUN = re.compile(f"([{UNSPACED_LETTERS}]+)")
_ELISION = re.compile(r"(?i)(?:[cdjlmnst]|qu|jusqu|lorsqu|puisqu|un|[a-z]*ll|quest)'(?=\w)")


class WordSpeller:
    """The part of `Speller` that takes a single word, once numbers and tags are dealt with.

    Attributes:
        left_out: each token that could not be spelled, with the reason.
        matched: the model's word for each that differed in marks or look-alike letters.
        cut: the model's stem and endings for each word that was cut.
        keep_unspaced: an unknown run of so many Chinese or Japanese letters, or of three times as
            many Thai ones, is one new word, as in a text that is already segmented.
    """

    def __init__(self, model: Words | Model, language: str | None = None) -> None:
        self.model = Conventions(model, language)
        self.matched: dict[str, str] = {}
        self.cut: dict[str, str] = {}
        self.left_out: dict[str, str] = {}
        self.keep_unspaced = 0
        self._vocabulary = self.model.vocabulary
        self._find = self.model.find
        self._model_spellings = Spellings(self._vocabulary)
        self._text_spellings = Spellings(())
        self._morphs = MorphCutter(self.model)

    def study(self, tokens: Sequence[str]) -> None:
        """Learn from a text's distinct tokens which marks it writes, and whether to cut words."""
        self._text_spellings = Spellings(token.strip(".,;:?!") for token in tokens)
        self._morphs.study(tokens)

    def report_matches(self, name: str) -> None:
        """Name the words that were matched or cut since the last call."""
        for pairs, what in (
            (self.matched, "took %d words for the model's, but for marks or look-alike letters"),
            (self.cut, "the model has stems and endings, and %d words were cut into them"),
        ):
            if pairs:
                shown = examples(f"{word} as {words}" for word, words in pairs.items())
                log.info(f"%s: {what} (%s)", name, len(pairs), shown)
            pairs.clear()

    def _leave_out(self, token: str, reason: str) -> list[str]:
        self.left_out[token] = reason
        return []

    def warn_of_left_out(self, name: str) -> None:
        """Name the tokens that could not be spelled since the last call, by reason."""
        self.report_matches(name)
        for reason in dict.fromkeys(self.left_out.values()):
            tokens = [token for token, why in self.left_out.items() if why == reason]
            log.warning(
                "%s: left out %d tokens (%s) %s.", name, len(tokens), examples(tokens), reason
            )
        self.left_out.clear()

    def _near(self, token: str) -> str | None:
        """The model's word for a token that has punctuation at its edges, such as `(a.m.),`."""
        inside = [at for at, letter in enumerate(token) if is_word_letter(letter)]
        if not inside:
            return None
        start, end = inside[0], inside[-1] + 1
        bare, before, after = token[start:end], token[:start], token[end:]
        is_signed = before.endswith("-") or any(sign in before + after for sign in "$€£¥%")
        if is_signed and DIGIT.search(bare) and not self.model.writes_digits:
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
        joiners = "'-_.,:/" if DIGIT.search(token) else "'-_."
        plain = "".join(c if is_word_letter(c) or c in joiners else " " for c in token)
        parts = [trimmed(part, joiners) for part in re.split(r" |--+|\.\.+", plain)]
        if len(parts := list(filter(None, parts))) != 1:
            return [word for part in parts for word in self._punctuated(part)]
        return self._joined(parts[0])

    def _in_full(self, token: str) -> list[str]:
        """`mister` for `Mr.`. A short form that is already written as the model would stays."""
        full = english.ABBREVIATIONS.get(token.strip("\"'().,;:?!“”").lower())
        if not full or (token.isalpha() and token == self.model.in_case(token)):
            return []
        words = [self._find(part) or "" for part in full.split()]
        return words if all(words) and self.model.is_english else []

    def _joined(self, word: str) -> list[str]:
        """A word that may have hyphens, dots or apostrophes within it."""
        if found := self._find(word) or self._lookalike(word):
            return [found]
        if DIGIT.search(word) and not any(map(str.isalpha, word)):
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
        if found and (self._find(tail) or not self.model.is_english):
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

    def _lookalike(self, word: str) -> str | None:
        model = self.model
        if model.subwords or (word.isascii() and model.is_ascii):
            return None
        found = lookalike(word, self._model_spellings, self._text_spellings, model.likelihood.share)
        if found:
            self.matched[word] = found
        return found

    def _word(self, word: str) -> list[str]:
        if found := self._find(word) or self._lookalike(word):
            return [found]
        if not any(map(str.isalnum, word)):
            return []
        if len(word) > LONGEST_WORD:
            return self._leave_out(word, "that are no words")
        if units := self._morphs.cut(word):
            self.cut[word] = " ".join(units)
        return units or [self.model.in_case(word)]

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

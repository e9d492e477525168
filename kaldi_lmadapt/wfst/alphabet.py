"""The tokens of a CTC model: which is the blank, and how the others spell words."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.kaldi.text import decode, encode
from kaldi_lmadapt.lm.vocabulary import UNKNOWN_SPELLINGS
from kaldi_lmadapt.text.segmentation import UNSPACED

BLANKS = ("<pad>", "[pad]", "<blk>", "<blank>", "<ctc_blank>", "<eps>")
_BLANK_MARKS = ("-", "_", "ε", "")  # which may as well be letters
_SEPARATORS = ("|", "<space>", "▁", " ")
_MARKED = {"▁": r"▁.+", "Ġ": r"Ġ.+", "##": r"##.+", "@@": r".+@@"}
_PIECE_COST = 2.0
# Byte-level tokenizers write the bytes that do not print as the characters from U+0100 on.
_UNPRINTED = (*range(33), *range(127, 161), 173)
_BYTE_CHARACTERS = {byte: 256 + number for number, byte in enumerate(_UNPRINTED)}
_CHARACTER_BYTES = {character: byte for byte, character in _BYTE_CHARACTERS.items()}
_SPECIAL = re.compile(r"<.*>|\[.*\]|")
_DISAMBIGUATION = re.compile(r"#\d+")
_MAX_TOKENS = 1 << 20
_LEAST_BLANK_SHARE = 0.1  # of the frames; in speech, the blank is likeliest in about half

Cut = Callable[[str], Sequence[str]]


class AlignedWord(NamedTuple):
    """A word of a CTC path, with the frames of its first and last tokens, and of what ends it."""

    text: str
    first: int
    last: int
    closed: int


def word_marks(tokens: Iterable[str]) -> str | None:
    """The mark by which word pieces show where words part, or None for other tokens."""
    listed = list(tokens)
    counts = {
        mark: sum(bool(re.fullmatch(form, t)) for t in listed) for mark, form in _MARKED.items()
    }
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


class Alphabet:
    """The columns of a CTC model: a blank, and letters or word pieces.

    Words are parted by a separator, by marks on the pieces, or, as in Chinese, not at all.

    Args:
        columns: the column of each token.
        name: what messages call the list.
        blank: the blank's token or column. By default it is told by its name and by `sample`.
        sample: (frames, tokens) log-posteriors of the model, to check the tokens against.
        separator: the token between words. By default it is told by its name.
        cut: the tokenizer's pieces for a word. By default the commonest pieces are taken.

    Attributes:
        letters: the column of each token that spells: a letter, or a piece with its mark.
        mark: that of word pieces: "▁" or "Ġ" begins a word, "##" goes on, "@@" is gone on from.
        separator: its column, or -1.
        needs_separator: whether one follows each word. Otherwise it is only allowed there.
    """

    def __init__(
        self,
        columns: Mapping[str, int],
        name: str,
        blank: str | int | None = None,
        sample: np.ndarray | None = None,
        separator: str | None = None,
        cut: Cut | None = None,
    ) -> None:
        columns = {t: c for t, c in columns.items() if not _DISAMBIGUATION.fullmatch(t)}
        used = set(columns.values())
        if not used or len(used) < len(columns) or not 0 <= min(used) <= max(used) < _MAX_TOKENS:
            raise LmAdaptError(
                f"{name} does not give each token a column of its own, counted from 0. "
                "Give the acoustic model's tokens.txt or vocab.json."
            )
        self.blank = _blank_column(columns, name, blank, sample)
        self.size = max(*used, self.blank) + 1
        self.mark = word_marks(columns)
        tokens = {token: column for token, column in columns.items() if column != self.blank}
        self.separator = tokens.get(separator or "", -1)
        if self.separator < 0 and not self.mark:
            self.separator = _named(tokens, _SEPARATORS)
        spelling = {
            t: c for t, c in tokens.items() if c != self.separator and not _SPECIAL.fullmatch(t)
        }
        self.letters = spelling if self.mark else _single_letters(spelling, name)
        self.needs_separator = not self.mark and _is_spaced(self.letters, self.separator, name)
        self._columns = columns
        self._cut = cut if self.mark else None
        self._texts = {column: self._text(token) for token, column in self.letters.items()}
        longer = [text for text in self._texts.values() if len(text) > 1]
        self._characters = set("".join(self._texts.values()))
        self._prefers_lower_case = 2 * sum(map(str.islower, longer)) > len(longer)
        self._longest = max(map(len, self._texts.values()))
        self._spellings: dict[str, tuple[int, ...] | None] = {}

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments, besides a name, that make the same tokens and that JSON can hold."""
        names = {column: token for token, column in self._columns.items()}
        return {
            "columns": self._columns,
            "blank": self.blank,
            "separator": names.get(self.separator),
        }

    def _text(self, token: str) -> str:
        """What a token adds to a word."""
        if self.mark == "@@":
            return token.removesuffix("@@")
        return token.removeprefix(self.mark or "")

    def _readable(self, text: str) -> str:
        if self.mark != "Ġ":
            return text
        return decode(text.translate(_CHARACTER_BYTES).encode("latin-1", "replace"))

    def _written(self, word: str) -> str | None:
        """A word in the tokens' characters, in whichever case they have, or None."""
        if self._prefers_lower_case and word.isupper():
            word = word.lower()
        if self.mark == "Ġ":
            word = encode(word).decode("latin-1").translate(_BYTE_CHARACTERS)
        for form in (word, word.lower()):
            if self._characters.issuperset(form):
                return form
        letters = [
            next(filter(self._characters.issuperset, (c, c.upper(), c.lower(), c.casefold())), "")
            for c in word
        ]
        return "".join(letters) if all(letters) else None

    def spell(self, word: str) -> tuple[int, ...] | None:
        """The columns of a word's letters or pieces, or None if they cannot spell it."""
        if not is_word(word) or word in UNKNOWN_SPELLINGS or not (form := self._written(word)):
            return None
        if not self.mark:
            return tuple(map(self.letters.__getitem__, form))
        if word not in self._spellings:
            own = self._cut(self._readable(form)) if self._cut else ()
            is_usable = own and all(piece in self.letters for piece in own)
            self._spellings[word] = (
                tuple(map(self.letters.__getitem__, own)) if is_usable else self._commonest(form)
            )
        return self._spellings[word]

    def _commonest(self, form: str) -> tuple[int, ...] | None:
        """The likeliest pieces by Zipf's law, since a list has the commonest first."""
        text = self.mark + form if self.mark in ("▁", "Ġ") else form
        best: list[tuple[float, tuple[int, ...]] | None] = [(0.0, ()), *[None] * len(text)]
        for start in range(len(text)):
            if not (so_far := best[start]):
                continue
            for end in range(start + 1, min(start + self._longest + 1, len(text)) + 1):
                piece = text[start:end]
                if self.mark == "##" and start:
                    piece = f"##{piece}"
                elif self.mark == "@@" and end < len(text):
                    piece += "@@"
                if (column := self.letters.get(piece)) is not None:
                    cost = so_far[0] + _PIECE_COST + math.log(column + 2)
                    best[end] = min(best[end] or (math.inf, ()), (cost, (*so_far[1], column)))
        return best[-1][1] if best[-1] else None

    def _runs(self, path: np.ndarray) -> Iterator[tuple[int, int, int]]:
        """The column, first frame and last frame of each token in a path of (frames,) columns."""
        firsts = np.flatnonzero(np.diff(path, prepend=-1))
        lasts = np.append(firsts[1:], len(path))[: len(firsts)] - 1
        kept = path[firsts] != self.blank
        return zip(
            path[firsts][kept].tolist(), firsts[kept].tolist(), lasts[kept].tolist(), strict=True
        )

    @cached_property
    def _edges(self) -> tuple[set[int], set[int]]:
        """The columns that begin a word, and those that end one."""
        marked = {c for token, c in self.letters.items() if token != self._texts[c]}
        plain = self._texts.keys() - marked
        if self.mark:
            return {"##": (plain, set()), "@@": (set(), plain)}.get(self.mark, (marked, set()))
        return (set() if self.needs_separator else plain), set()

    def words_in(self, path: np.ndarray) -> list[AlignedWord]:
        """The words that a path of (frames,) columns spells. With nothing to part them, letters."""
        begins, ends = self._edges
        words: list[AlignedWord] = []
        is_open = False
        for column, first, last in self._runs(path):
            if column not in self._texts:
                words[-1:] = [words[-1]._replace(closed=first)] if is_open else words[-1:]
            elif is_open and column not in begins:
                words[-1] = AlignedWord(
                    words[-1].text + self._texts[column], words[-1].first, last, last
                )
            else:
                words.append(AlignedWord(self._texts[column], first, last, last))
            is_open = column in self._texts and column not in ends
        return [word._replace(text=self._readable(word.text)) for word in words if word.text]

    def frames_of(self, words: Sequence[str], path: np.ndarray) -> list[tuple[int, int]]:
        """The frames of the first and last tokens of each word, in a path that spells them."""
        runs = [run for run in self._runs(path) if self._texts.get(run[0])]
        frames = []
        position = 0
        for word in words:
            left = self._written(word) or ""
            # With no separator, the graph lets one token end a word and begin the next.
            if position and not (
                runs[position:] and left.startswith(self._texts[runs[position][0]])
            ):
                position -= 1
            first = position
            while left and position < len(runs):
                left = left[len(self._texts[runs[position][0]]) :]
                position += 1
            if position == first:
                raise LmAdaptError(f"the alignment does not spell {word}. Give our own lattices.")
            frames.append((runs[first][1], runs[position - 1][2]))
        return frames


def _single_letters(tokens: Mapping[str, int], name: str) -> dict[str, int]:
    letters = {token: column for token, column in tokens.items() if len(token) == 1}
    longer = [token for token in tokens if len(token) > 1]
    if len(longer) > len(letters):
        raise LmAdaptError(
            f"{name} has phone tokens, or pieces with no mark of where words part "
            f"({examples(longer)}). Use a model of letters or of pieces marked with ▁, ## or @@, "
            "or give lattices."
        )
    if longer:
        log.warning(
            "%s: no word is spelled with the tokens of several letters (%s)", name, examples(longer)
        )
    if not letters:
        raise LmAdaptError(f"{name} has no single letters. Give the acoustic model's tokens.")
    return letters


def _is_spaced(letters: Mapping[str, int], separator: int, name: str) -> bool:
    """Whether a model of letters puts a separator after each word."""
    if 2 * sum(bool(UNSPACED.match(letter)) for letter in letters) > len(letters):
        return False
    if separator < 0:
        log.warning(
            "%s has no word separator (|, <space>, ▁ or a space), so only the language model "
            "parts the words. If there is one, rename it.",
            name,
        )
    return separator >= 0


def _named(columns: Mapping[str, int], names: tuple[str, ...]) -> int:
    """The column of the first of some names, in any letter case, or -1."""
    lowered = {token.lower(): column for token, column in columns.items()}
    return next((lowered[name] for name in names if name in lowered), -1)


def _given_column(columns: Mapping[str, int], name: str, blank: str | int) -> int:
    if blank in columns:
        return columns[str(blank)]
    if re.fullmatch(r"[0-9]{1,7}", str(blank)) and int(blank) <= max(columns.values()) + 1:
        return int(blank)
    raise LmAdaptError(
        f"the blank {blank} is neither a token nor a column of {name}. Give --blank one of those."
    )


def _blank_column(
    columns: Mapping[str, int], name: str, given: str | int | None, sample: np.ndarray | None
) -> int:
    """The blank that was given, else the one that the posteriors show, else the one so named."""
    blank = _named(columns, BLANKS) if given is None else _given_column(columns, name, given)
    last = max(*columns.values(), blank)
    # Some toolkits keep the blank in a last column that they do not list.
    if sample is not None and len(sample) and last < sample.shape[1] <= last + 2:
        shares = np.bincount(sample.argmax(axis=1), minlength=last + 1) / len(sample)
        top, tokens = int(shares.argmax()), {column: token for token, column in columns.items()}
        if blank < 0 or shares[blank] < _LEAST_BLANK_SHARE * shares[top]:
            token = tokens.get(top, "<unlisted>")
            finding = f"{token}, in column {top}, is likeliest in {shares[top]:.0%} of the frames"
            is_special = bool(_SPECIAL.fullmatch(token)) and token.lower() not in _SEPARATORS
            if given is None and (is_special or token in _BLANK_MARKS):
                log.warning("%s: %s, so it is the blank. --blank overrides this.", name, finding)
                return top
            if blank >= 0:
                log.warning(
                    "%s: the blank, in column %d, is seldom likeliest, while %s. If the "
                    "transcripts are poor, check the token list and --blank.",
                    *(name, blank, finding),
                )
    if blank < 0:
        raise LmAdaptError(
            f"{name} has no blank ({', '.join(BLANKS)}). Give its token or column as --blank."
        )
    return blank

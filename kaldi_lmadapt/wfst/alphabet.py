"""The tokens of a character CTC model: reading their list, and telling which is the blank."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName, display_name
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields
from kaldi_lmadapt.lm.vocabulary import UNKNOWN_SPELLINGS

BLANKS = ("<pad>", "[pad]", "<blk>", "<blank>", "<ctc_blank>", "<eps>")
_BLANK_MARKS = ("-", "_", "ε", "")  # which may as well be letters
_SEPARATORS = ("|", "<space>", "▁", " ")
_SPECIAL = re.compile(r"<.*>|\[.*\]|")
_SUBWORD = re.compile(r"[▁Ġ].+|##.+|.+@@")
_DISAMBIGUATION = re.compile(r"#\d+")
_MAX_TOKENS = 1 << 20
_LEAST_BLANK_SHARE = 0.1  # of the frames; in speech, the blank is likeliest in about half


def read_tokens(name: FileName) -> dict[str, int]:
    """The column of each token, from `token column` lines, a token on each line, or vocab.json."""
    lines, shown = list(numbered_lines(name)), display_name(name)
    if lines and re.match(r'\s*[\[{]\s*"', "".join(line for _, line in lines[:2])):
        return _json_tokens("\n".join(line for _, line in lines), shown)
    rows = [(place, split_fields(line)) for place, line in lines]
    numbered = any(len(fields) > 1 for _, fields in rows)
    columns: dict[str, int] = {}
    for place, fields in rows:
        if numbered and not (len(fields) <= 2 and re.fullmatch(r"[0-9]{1,7}", fields[-1])):
            raise LmAdaptError(
                f"{place}: expected `token column`, found `{' '.join(fields)[:60]}`. "
                "Give the acoustic model's tokens.txt or vocab.json."
            )
        token = " " if numbered and len(fields) == 1 else fields[0]
        if token in columns:
            raise LmAdaptError(f"{place}: the token {token} is repeated. Remove one line.")
        columns[token] = int(fields[-1]) if numbered else len(columns)
    return columns


def _json_tokens(text: str, shown: str) -> dict[str, int]:
    try:
        tokens = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise LmAdaptError(f"{shown} is not valid JSON ({error}). Copy it again.") from None
    if isinstance(tokens, list) and all(isinstance(token, str) for token in tokens):
        return {token: column for column, token in enumerate(tokens)}
    if isinstance(tokens, dict) and all(type(column) is int for column in tokens.values()):
        return tokens
    raise LmAdaptError(
        f"{shown} does not map tokens to columns. Give a vocab.json of one language."
    )


class AlignedWord(NamedTuple):
    """A word of a CTC path, with the frames of its first and last tokens, and of what ends it."""

    text: str
    first: int
    last: int
    closed: int


class Alphabet:
    """The columns of a CTC model: a blank, a word separator and letters.

    Args:
        columns: the column of each token.
        name: what messages call the list.
        blank: the blank's token or column. By default it is told by its name and by `sample`.
        sample: (frames, tokens) log-posteriors of the model, to check the blank against.
    """

    def __init__(
        self,
        columns: Mapping[str, int],
        name: str,
        blank: str | int | None = None,
        sample: np.ndarray | None = None,
    ) -> None:
        columns = {t: c for t, c in columns.items() if not _DISAMBIGUATION.fullmatch(t)}
        used = set(columns.values())
        if not used or len(used) < len(columns) or not 0 <= min(used) <= max(used) < _MAX_TOKENS:
            raise LmAdaptError(
                f"{name} does not give each token a column of its own, counted from 0. "
                "Give the acoustic model's tokens.txt or vocab.json."
            )
        _refuse_subwords(columns, name)
        self.blank = _blank_column(columns, name, blank, sample)
        self.size = max(*used, self.blank) + 1
        tokens = {token: column for token, column in columns.items() if column != self.blank}
        self.separator = _named(tokens, _SEPARATORS)
        self.letters = {t: c for t, c in tokens.items() if len(t) == 1 and c != self.separator}
        if self.separator < 0:
            raise LmAdaptError(
                f"{name} has no word separator (|, <space>, ▁ or a space). "
                "Rename the token that ends words to one of those."
            )
        if not self.letters:
            raise LmAdaptError(f"{name} has no single letters. Give a character model's tokens.")

    def spell(self, word: str) -> tuple[int, ...] | None:
        """The columns of a word's letters, in whichever case the model has, or None."""
        if is_word(word) and word not in UNKNOWN_SPELLINGS:
            for form in (word, word.upper(), word.lower()):
                if all(map(self.letters.__contains__, form)):
                    return tuple(map(self.letters.__getitem__, form))
        return None

    def words_in(self, path: np.ndarray) -> list[AlignedWord]:
        """The words that a path spells, given its (frames,) columns."""
        letters = {column: letter for letter, column in self.letters.items()}
        words = []
        text = ""
        first = last = 0
        for frame in np.flatnonzero(path != self.blank).tolist():
            if (column := int(path[frame])) in letters:
                first = first if text else frame
                last = frame
                text += letters[column] if not frame or column != path[frame - 1] else ""
            elif text:
                words.append(AlignedWord(text, first, last, frame))
                text = ""
        return [*words, AlignedWord(text, first, last, len(path) - 1)] if text else words


def _named(columns: Mapping[str, int], names: tuple[str, ...]) -> int:
    """The column of the first of some names, in any letter case, or -1."""
    lowered = {token.lower(): column for token, column in columns.items()}
    return next((lowered[name] for name in names if name in lowered), -1)


def _refuse_subwords(columns: Mapping[str, int], name: str) -> None:
    pieces = [token for token in columns if len(token) > 1 and not _SPECIAL.fullmatch(token)]
    if any(map(_SUBWORD.fullmatch, pieces)) or 2 * len(pieces) > len(columns):
        raise LmAdaptError(
            f"{name} has subword (BPE) or phone tokens ({examples(pieces)}), and the embedded "
            "decoder spells words in single letters. Use a character model, or give lattices."
        )
    if pieces:
        log.warning(
            "%s: no word is spelled with the tokens of several letters (%s)", name, examples(pieces)
        )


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

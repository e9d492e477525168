"""Reading and writing pronunciation lexicons."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName, display_name
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields, write_lines

Phones = tuple[str, ...]
Entries = dict[str, list[Phones]]

_POSITION = re.compile(r"(?<=.)_[BEIS]$")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_COMMENT = re.compile(r"^;;;.*|^#+\s.*|\s#\s.*|\x1b\[[\d;]*m")
_MOST_NUMBERS = 4  # the pronunciation's probability, and three of silence


@dataclass(frozen=True)
class Lexicon:
    """A system's words with their pronunciations, and its phones without position marks."""

    entries: Entries
    phones: frozenset[str]
    name: str


def without_position(phone: str) -> str:
    """`AH` for `AH_B`."""
    return _POSITION.sub("", phone)


def with_positions(phones: Phones) -> Phones:
    """The phones as a system with position-dependent phones names them."""
    if len(phones) == 1:
        return (f"{phones[0]}_S",)
    return (f"{phones[0]}_B", *(f"{phone}_I" for phone in phones[1:-1]), f"{phones[-1]}_E")


def headword(field: str) -> str:
    """The word of a dictionary entry: `the` for `the(2)`."""
    return _VARIANT.sub("", field) if field.endswith(")") else field


def is_comment(line: str) -> bool:
    return line.startswith(";;;")


def _fields(line: str) -> list[str]:
    line = _COMMENT.sub("", line) if "#" in line or ";" in line or "\x1b" in line else line
    fields = split_fields(line)
    return line.split() if len(fields) == 1 else fields  # pasted with no-break spaces


def _count_numbers(fields: list[str], all_have_one: bool) -> int:
    """How many fields are probabilities. Some phone sets have phones such as `2` and `9`."""
    numbers = list(takewhile(_NUMBER.fullmatch, fields[:_MOST_NUMBERS]))
    if len(numbers) == _MOST_NUMBERS and not all(map(str.isdecimal, numbers)):
        return _MOST_NUMBERS
    if all_have_one:
        return 1 + len(list(takewhile(lambda field: not field.isdecimal(), numbers[1:])))
    return len(list(takewhile(lambda field: not field.isdecimal(), numbers)))


def lexicon_lines(name: FileName) -> Iterator[tuple[str, str, Phones]]:
    """The place, word and phones on each line, as Kaldi, CMUdict and the MFA write them.

    `word(2)` is a variant of `word`, and probabilities are skipped. A line may have no phones.
    """
    lines = [(place, fields) for place, line in numbered_lines(name) if (fields := _fields(line))]
    all_have_one = all(
        len(fields) > 2 and _NUMBER.fullmatch(fields[1]) and float(fields[1].replace(",", ".")) <= 1
        for _, fields in lines
    )
    for place, (word, *fields) in lines:
        count = _count_numbers(fields, all_have_one) if fields and fields[0][0] <= "9" else 0
        if count and float(fields[0].replace(",", ".")) > 1:
            raise LmAdaptError(f"{place}: the probability is {fields[0]}. Give one from 0 to 1.")
        yield place, headword(word), tuple(fields[count:])


def add_entry(entries: Entries, word: str, phones: Phones) -> None:
    if phones not in (known := entries.setdefault(word, [])):
        known.append(phones)


def _file_in(folder: Path) -> Path:
    for name in "phones/align_lexicon.txt", "lexicon.txt", "lexiconp.txt":
        if (folder / name).is_file():
            return folder / name
    raise LmAdaptError(
        f"{folder} has neither phones/align_lexicon.txt nor lexicon.txt. "
        "Give a lang directory, a dictionary directory or a lexicon file."
    )


def read_lexicon(name: FileName) -> Lexicon:
    """Read a lang directory, a dictionary directory, lexicon.txt or lexiconp.txt.

    Position marks such as `_B` are taken off the phones, if every phone has one.
    """
    if os.path.isdir(name):
        name = _file_in(Path(name))
    repeats_word = os.path.basename(name) == "align_lexicon.txt"
    if repeats_word:  # where a word such as 0.5 would pass for a probability
        rows = (split_fields(line) for _, line in numbered_lines(name))
        lines = [(fields[0], tuple(fields[2:])) for fields in rows]
    else:
        lines = [(word, phones) for _, word, phones in lexicon_lines(name)]
    # With --unk-fst, the unknown word is spelled `#1 #2 #3`, which are no phones.
    lines = [(w, phones) for w, phones in lines if phones and is_word(w) and is_word(phones[0])]
    if not lines:
        raise LmAdaptError(
            f"{display_name(name)} has no pronunciations. Give `word phone phone ...` lines."
        )
    used = {phone for _, phones in lines for phone in phones}
    marked = all(map(_POSITION.search, used))
    listed = Path(name).with_name("nonsilence.txt") if repeats_word else None
    if listed and listed.is_file():
        used.update(line for _, line in numbered_lines(listed))
    plain = {phone: without_position(phone) if marked else phone for phone in used}
    entries: Entries = {}
    for word, phones in lines:
        add_entry(entries, word, tuple(map(plain.__getitem__, phones)))
    return Lexicon(entries, frozenset(plain.values()), display_name(name))


def write_lexicon(entries: Mapping[str, Sequence[Phones]], name: FileName) -> None:
    """Write `word phone phone ...` lines."""
    write_lines((" ".join([word, *phones]) for word in entries for phones in entries[word]), name)

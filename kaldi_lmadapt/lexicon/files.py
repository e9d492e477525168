"""Pronunciation lexicons in Kaldi's files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName, display_name
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields, write_lines
from kaldi_lmadapt.text.lexicon import lexicon_entries

Phones = tuple[str, ...]
Entries = dict[str, list[Phones]]

_POSITION = re.compile(r"(?<=.)_[BEIS]$")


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


def lexicon_lines(name: FileName) -> Iterator[tuple[str, str, Phones]]:
    """The place, word and phones of each line of a lexicon.txt, a lexiconp.txt or CMUdict."""
    return ((place, word, entry.phones) for place, word, entry in lexicon_entries(name))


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
    lines = [(word, phones) for word, phones in lines if phones and is_word(word)]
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

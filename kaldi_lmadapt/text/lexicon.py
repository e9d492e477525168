"""Pronouncing dictionaries."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_COMMENT = re.compile(r"^;;;.*|^#+\s.*|\s#\s.*|\x1b\[[\d;]*m")
_MOST_NUMBERS = 4  # the pronunciation's probability, and three of silence


class Pronunciation(NamedTuple):
    """The phones of a word, and their probability among the word's pronunciations."""

    phones: tuple[str, ...]
    probability: float = 1.0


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


def lexicon_entries(name: FileName) -> Iterator[tuple[str, str, Pronunciation]]:
    """The place, word and pronunciation on each line, as Kaldi, CMUdict and the MFA write them.

    `word(2)` is a variant of `word`, and the probabilities of silence are skipped. A line may have
    no phones.
    """
    lines = [(place, fields) for place, line in numbered_lines(name) if (fields := _fields(line))]
    all_have_one = all(
        len(fields) > 2 and _NUMBER.fullmatch(fields[1]) and float(fields[1].replace(",", ".")) <= 1
        for _, fields in lines
    )
    for place, (word, *fields) in lines:
        count = _count_numbers(fields, all_have_one) if fields and fields[0][0] <= "9" else 0
        probability = float(fields[0].replace(",", ".")) if count else 1.0
        if probability > 1:
            raise LmAdaptError(f"{place}: the probability is {fields[0]}. Give one from 0 to 1.")
        yield place, headword(word), Pronunciation(tuple(fields[count:]), probability)

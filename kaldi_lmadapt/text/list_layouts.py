"""The layouts of a word list: lines, columns and JSON."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Mapping
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.marks import UNKNOWN_SPELLINGS
from kaldi_lmadapt.kaldi.text import split_fields
from kaldi_lmadapt.text import manifests
from kaldi_lmadapt.text.conventions import Words

_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_PHRASE_TITLES = "phrase word term hotword hot_word keyword text name entry".split()
_WEIGHT_TITLES = "weight boost score factor boosting_score count".split()
_SEPARATORS = "\t;|,"
_COMMENT = re.compile(r"#+(?:\s|$)|//|```|\"?sep=.\"?$")
_BROKEN_CELL = re.compile(r'(?m)(?<![^\n\t;|,])"[^"\n]*\n[^"\n]*"(?=[\t;|,]|\r?$)')
# In a column of its own, these are weights gone wrong and not more words.
_BAD_WEIGHT = re.compile(r"(?i)nan|[-+]?inf(?:inity)?|n/?a|#[A-Z/0]+[!?]?|\d[\d ,.']*")
_BULLET = re.compile(r"^(?:[-*•]|\d{1,3}[.)])\s+")
_NUMBER_WITH_COMMA = re.compile(
    r"(?<![\w.])(?:\d+(?:,\d{3})+(?= )|(?<=[\s:=(,])\d+,\d+(?=\)?$|\)?, ))"
)
_MARKED_WEIGHT = re.compile(rf"(.*?\S)(?:\s+[:=]\s*|(?<=\D)[:=]\s*|[:=]\s+)({_NUMBER})")
_BRACKETED_WEIGHT = re.compile(rf"(.*?\S)\s*\(({_NUMBER})\)")

Entry = tuple[str, str, str | None]  # the place, the phrase, and its weight as written


def is_number(text: str) -> bool:
    return bool(re.fullmatch(_NUMBER, text))


def _title(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().lower()).removesuffix("s")


def _json_entries(value: Any, place: str) -> Iterator[Entry]:
    if isinstance(value, str):
        if value not in UNKNOWN_SPELLINGS:  # Vosk's grammars list [unk]
            yield place, value, None
    elif isinstance(value, list):
        if len(value) == 2 and isinstance(value[0], str) and isinstance(value[1], int | float):
            yield place, value[0], str(value[1])
        else:
            for item in value:
                yield from _json_entries(item, place)
    elif isinstance(value, Mapping):
        items = {_title(key): item for key, item in value.items()}
        phrases = next((items[t] for t in (*_PHRASE_TITLES, "value") if t in items), None)
        weight = next((str(items[t]) for t in _WEIGHT_TITLES if items.get(t) is not None), None)
        if isinstance(phrases, str | list | Mapping):
            for _, phrase, own in _json_entries(phrases, place):
                yield place, phrase, own or weight
            return
        for key, item in value.items():
            if isinstance(item, list | Mapping):
                yield from _json_entries(item, place)
            else:
                yield place, key, None if item is None else str(item)
    else:
        raise LmAdaptError(f"{place}: expected a phrase, found `{value}`. Put it in quotes.")


def _cells(line: str, separator: str) -> list[str]:
    row = next(csv.reader([line.replace("\r", " ")], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in row]


def _header(lines: list[tuple[str, str]]) -> tuple[int, str, int, int | None] | None:
    """The header's index, the separator, and the columns of the phrase and the weight."""
    for at, (_, line) in enumerate(lines[:10]):
        for separator in _SEPARATORS:
            titles = list(map(_title, _cells(line, separator)))
            phrase = next((titles.index(t) for t in _PHRASE_TITLES if t in titles), None)
            weight = next((titles.index(t) for t in _WEIGHT_TITLES if t in titles), None)
            below = [_cells(row, separator) for _, row in lines[at + 1 : at + 20]]
            if phrase is None or len(titles) < 2 or (not below and weight is None):
                continue
            if weight is not None or (at == 0 and all(len(row) == len(titles) for row in below)):
                others = (i for i in range(len(titles)) if i != phrase and len(titles) == 2)
                numeric = (i for i in others if all(is_number(row[i]) for row in below))
                return at, separator, phrase, next(numeric, None) if weight is None else weight
    return None


def _line_cells(line: str) -> tuple[str, list[str]]:
    """The separator and the cells of a line in a list that has no header."""
    separator = next((mark for mark in _SEPARATORS if len(_cells(line, mark)) > 1), ",")
    if separator != ",":
        return separator, list(filter(None, _cells(line, separator)))
    # Commas within numbers are hidden from the CSV reader.
    hidden = _NUMBER_WITH_COMMA.sub(lambda number: number[0].replace(",", "\udbff"), line)
    return separator, [cell.replace("\udbff", ",") for cell in _cells(hidden, ",") if cell]


def _line_entries(place: str, line: str, vocabulary: Words, listing: bool) -> Iterator[Entry]:
    """`listing`: commas and semicolons separate phrases, and are not part of one."""
    line = _BULLET.sub("", line)
    separator, cells = _line_cells(line)
    if len(cells) == 2 and is_number(cells[0]) and not is_number(cells[1]):
        cells.reverse()
    has_columns = len(cells) == 2 or (len(cells) > 2 and separator == "\t")
    weight = cells[-1].lstrip(": ") if has_columns else ""
    if is_number(weight) or _BAD_WEIGHT.fullmatch(weight):
        yield place, " ".join(cells[:-1]), weight
        return
    if listing and len(cells) > 2 and any(map(is_number, cells)):
        raise LmAdaptError(
            f"{place}: cannot tell the phrase and the weight in `{line[:60]}`. "
            "Add a header row such as `phrase,weight`, or keep just those two columns."
        )
    for cell in [" ".join(cells)] if separator == "\t" or not listing else cells:
        *words, last = split_fields(cell) or [""]
        if match := _MARKED_WEIGHT.fullmatch(cell) or _BRACKETED_WEIGHT.fullmatch(cell):
            yield place, match[1], match[2]
        elif words and is_number(last) and last not in vocabulary and line[-1] != '"':
            yield place, " ".join(words), " " + last
        elif last:
            yield place, cell, None


def list_entries(text: str, name: str, vocabulary: Words) -> Iterator[Entry]:
    """The phrases of a list in any layout. A weight that only a space set off keeps that space."""
    if manifests.is_json(text, name.rpartition(".")[2]) or re.match(r'\s*\[\s*\[\s*"', text):
        for offset, value in manifests.json_values(text, name):
            yield from _json_entries(value, f"{name}:{text.count(chr(10), 0, offset) + 1}")
        return
    text = _BROKEN_CELL.sub(lambda cell: re.sub(r"\r?\n", " ", cell[0]), text)
    numbered = ((f"{name}:{n}", line.strip(" \r")) for n, line in enumerate(text.split("\n"), 1))
    lines = [
        (place, line)
        for place, line in numbered
        if line.strip(_SEPARATORS + ' "') and not _COMMENT.match(line)
    ]
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    if header := _header(lines):
        at, separator, phrase, weight = header
        log.info("%s: took `%s` for a header", *lines[at])
        width = len(_cells(lines[at][1], separator))
        for place, line in lines[at + 1 :]:
            cells = _cells(line, separator)
            if weight == width - 1 and is_number(joined := ",".join(cells[weight:])):
                cells[weight:] = [joined]  # a decimal comma without quotes
            if any(cells[width:]):
                raise LmAdaptError(f"{place}: found more than {width} columns. Mend the line.")
            cells += [""] * width
            if line != lines[at][1]:
                yield place, cells[phrase], None if weight is None else cells[weight] or None
        return
    listing = 2 * sum(len(_line_cells(line)[1]) > 1 for _, line in lines) > len(lines)
    entries = [
        entry
        for place, line in lines
        for entry in _line_entries(place, line.strip(), vocabulary, listing)
    ]
    if len(lines) > 1:
        first = [entry for entry in entries if entry[0] == lines[0][0]]
        titles = [_title(word) for _, phrase, _ in first for word in phrase.split()]
        one_column = len(titles) == 1 and titles[0] in ("phrase", "hotword", "keyword", "term")
        one_column |= titles == ["word"] and first[0][2] is None
        rest = entries[len(first) :]
        two_cells = len(_line_cells(lines[0][1])[1]) == 2 or set(titles[-1:]) & set(_WEIGHT_TITLES)
        all_weighted = all(w for _, _, w in rest) and not any(w for _, _, w in first)
        if one_column or (two_cells and all_weighted):
            log.info("%s: took `%s` for a header", *lines[0])
            entries = rest
    yield from entries

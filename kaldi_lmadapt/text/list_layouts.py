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
from kaldi_lmadapt.text.likelihood import Words

_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_PHRASE_TITLES = "phrase word term hotword hot_word keyword text name entry written".split()
_SPOKEN_TITLES = "spoken spoken_form sounds_like soundslike".split()
_WEIGHT_TITLES = "weight boost score factor boosting_score count".split()
_SEPARATORS = "\t;|,"
_COMMENT = re.compile(r"#+(?:\s|$)|//|```|\"?sep=.\"?$")
_RULE = re.compile(r"[|: ]*[-=_*]{3}[-=_*|: ]*")
# A comment, or the threshold and label that sherpa's keyword files have after a weight.
_REMARK = re.compile(rf"\s+#\s.*|(?P<weight>\s:{_NUMBER})(?:\s+[#@]\S+)+$")
_TITLE_WORDS = {*"list hotword hot keyword word phrase term vocabulary glossary".split()}
_MOST_TITLE_LINES = 3
_BROKEN_CELL = re.compile(r'(?m)(?<![^\n\t;|,])"[^"\n]*\n[^"\n]*"(?=[\t;|,]|\r?$)')
# In a column of its own, these are weights gone wrong and not more words.
_BAD_WEIGHT = re.compile(r"(?i)nan|[-+]?inf(?:inity)?|n/?a|#[A-Z/0]+[!?]?|\d[\d ,.']*")
_BULLET = re.compile(r"^(?:[-*•]|\d{1,3}[.)])\s+")
_NUMBER_WITH_COMMA = re.compile(
    r"(?<![\w.])(?:\d+(?:,\d{3})+(?= )|(?<=[\s:=(,])\d+,\d+(?=\)?$|\)?, ))"
)
_MARKED_WEIGHT = re.compile(rf"(.*?\S)(?:\s+[:=]\s*|(?<=\D)[:=]\s*|[:=]\s+)({_NUMBER})")
_BRACKETED_WEIGHT = re.compile(rf"(.*?\S)\s*\(({_NUMBER})\)")

Line = tuple[str, str]  # the place and the text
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
            for _, phrase, inner_weight in _json_entries(phrases, place):
                yield place, phrase, inner_weight or weight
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


def _header(lines: list[Line]) -> tuple[int, str, int, int | None] | None:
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


def _has_weight_column(line: str) -> bool:
    cells = _line_cells(line)[1]
    return len(cells) == 2 and is_number(cells[1].lstrip(": "))


def _without_row_numbers(lines: list[Line]) -> list[Line]:
    """A first column that counts 1, 2, 3 or 0, 1, 2 holds no weights."""
    rows = [re.fullmatch(r"(\d{1,9}) *[\t;|,] *(\D.*)", line) for _, line in lines]
    numbers = [int(row[1]) for row in rows if row]
    if len(lines) < 3 or numbers not in ([*range(len(lines))], [*range(1, len(lines) + 1)]):
        return lines
    log.info("%s: took the first column for row numbers", lines[0][0])
    return [(place, row[2]) for (place, _), row in zip(lines, rows, strict=True) if row]


def _unclear_columns(place: str, line: str) -> LmAdaptError:
    return LmAdaptError(
        f"{place}: cannot tell the phrase and the weight in `{line[:60]}`. "
        "Add a header row such as `phrase,weight`, or keep just those two columns."
    )


def _line_entries(
    place: str, line: str, vocabulary: Words, listing: bool, weighted: bool = False
) -> Iterator[Entry]:
    """The entries of a line in a list that has no header.

    `listing`: commas and semicolons separate phrases, and are not part of one.
    `weighted`: the list's second column holds weights.
    """
    line = _BULLET.sub("", line.strip())
    separator, cells = _line_cells(line)
    if len(cells) == 2 and is_number(cells[0]) and not is_number(cells[1]):
        cells.reverse()
    has_columns = len(cells) == 2 or (len(cells) > 2 and separator == "\t")
    weight = cells[-1].lstrip(": ") if has_columns else ""
    has_weight = is_number(weight) or bool(_BAD_WEIGHT.fullmatch(weight))
    has_weight = has_weight or (weighted and len(cells) == 2 and (listing or separator == "\t"))
    parts = cells[:-1] if has_weight else cells
    # Tabs may stand for the spaces of a phrase, but then for all of them.
    if separator == "\t" and parts[1:] and (" " in "".join(parts) or is_number(parts[0])):
        raise _unclear_columns(place, line)
    if has_weight:
        yield place, " ".join(parts), weight or cells[-1]
        return
    if listing and len(cells) > 2 and any(map(is_number, cells)):
        raise _unclear_columns(place, line)
    if separator == "\t" or not listing:
        cells = [(" " if separator == "\t" else f"{separator} ").join(cells)]
    for cell in cells:
        *words, last = split_fields(cell) or [""]
        if match := _MARKED_WEIGHT.fullmatch(cell) or _BRACKETED_WEIGHT.fullmatch(cell):
            yield place, match[1], match[2]
        elif words and is_number(last) and last not in vocabulary and line[-1] != '"':
            yield place, " ".join(words), " " + last
        elif words and re.fullmatch(r":\w.*", last):
            yield place, " ".join(words), last[1:]
        elif last:
            yield place, cell, None


def _title_lines(lines: list[Line], gaps: list[int], vocabulary: Words) -> int:
    """How many lines at the top are a title. `gaps` are the lines after a blank one or a rule."""

    def has_weight(line: Line) -> bool:
        if len(_line_cells(line[1])[1]) > 1:
            return any(is_number(cell.lstrip(": ")) for cell in _line_cells(line[1])[1])
        return any(weight for _, _, weight in _line_entries(*line, vocabulary, False))

    first = lines[0][1].strip(_SEPARATORS + " ")
    is_plain = len(_line_cells(first)[1]) == 1 and not (first[0] == '"' or _BULLET.match(first))
    if len(lines) < 2 or not is_plain or has_weight(lines[0]):
        return 0
    if len(gaps) == 1 and gaps[0] <= min(_MOST_TITLE_LINES, len(lines) - 2):
        above, below = lines[: gaps[0]], lines[gaps[0] :]
        if len(above) == 1 or (all(map(has_weight, below)) and not any(map(has_weight, above))):
            return len(above)
    named = [_title(word) in _TITLE_WORDS for word in first.split()]
    is_named = len(named) > 1 and (all(named) or (any(named) and all(map(has_weight, lines[1:]))))
    return int(first.endswith(":") or is_named)


def _is_header(lines: list[Line]) -> bool:
    """Whether the first line names columns in words that `_header` does not know."""
    cells = _line_cells(lines[0][1])[1]
    is_text = len(cells) == 2 and not re.search(r"\d", lines[0][1])
    rest = (_line_cells(line)[1] for _, line in lines[1:])
    has_numbers = all(len(row) == 2 and any(is_number(c.lstrip(": ")) for c in row) for row in rest)
    return len(lines) > 1 and is_text and not _BAD_WEIGHT.fullmatch(cells[1]) and has_numbers


def _headerless_entries(lines: list[Line], gaps: list[int], vocabulary: Words) -> list[Entry]:
    lines = [(place, _REMARK.sub(r"\g<weight>", line)) for place, line in lines]
    titles = _title_lines(lines, gaps, vocabulary)
    titles += _is_header(lines[titles:])
    for place, line in lines[:titles]:
        log.warning(
            "%s: took `%s` for a title. If it is a phrase, give it a weight.", place, line[:60]
        )
    lines = _without_row_numbers(lines[titles:])
    in_columns = [line for _, line in lines if len(_line_cells(line)[1]) > 1]
    listing = 2 * len(in_columns) > len(lines)
    weighted = 2 * sum(map(_has_weight_column, in_columns)) >= max(len(in_columns), 1)
    entries = [e for line in lines for e in _line_entries(*line, vocabulary, listing, weighted)]
    if len(lines) > 1:
        first = [entry for entry in entries if entry[0] == lines[0][0]]
        names = [_title(word) for _, phrase, _ in first for word in phrase.split()]
        one_column = len(names) == 1 and names[0] in ("phrase", "hotword", "keyword", "term")
        one_column |= names == ["word"] and first[0][2] is None
        rest = entries[len(first) :]
        all_weighted = all(w for _, _, w in rest) and not any(w for _, _, w in first)
        if one_column or (all_weighted and set(names[-1:]) & set(_WEIGHT_TITLES)):
            log.info("%s: took `%s` for a header", *lines[0])
            return rest
    return entries


def _content_lines(text: str, name: str) -> tuple[list[Line], list[int]]:
    """The lines with words, and the indexes of those that follow a blank line or a rule."""
    lines: list[Line] = []
    gaps = set()
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip(" \r")
        if not line.strip(_SEPARATORS + ' "') or _RULE.fullmatch(line):
            gaps.add(len(lines))
        elif not _COMMENT.match(line):
            lines.append((f"{name}:{number}", line))
    return lines, sorted(gaps - {0, len(lines)})


def list_entries(text: str, name: str, vocabulary: Words) -> Iterator[Entry]:
    """The phrases of a list in any layout. A weight that only a space set off keeps that space."""
    if manifests.is_json(text, name.rpartition(".")[2]) or re.match(r'\s*\[\s*\[\s*"', text):
        for offset, value in manifests.json_values(text, name):
            yield from _json_entries(value, f"{name}:{text.count(chr(10), 0, offset) + 1}")
        return
    text = _BROKEN_CELL.sub(lambda cell: re.sub(r"\r?\n", " ", cell[0]), text)
    lines, gaps = _content_lines(text, name)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    if header := _header(lines):
        at, separator, phrase, weight = header
        log.info("%s: took `%s` for a header", *lines[at])
        titles = list(map(_title, _cells(lines[at][1], separator)))
        spoken = next((titles.index(t) for t in _SPOKEN_TITLES if t in titles), None)
        width = len(titles)
        for place, line in lines[at + 1 :]:
            cells = _cells(line, separator)
            if weight == width - 1 and is_number(joined := ",".join(cells[weight:])):
                cells[weight:] = [joined]  # a decimal comma without quotes
            if any(cells[width:]):
                raise LmAdaptError(f"{place}: found more than {width} columns. Mend the line.")
            cells += [""] * width
            if spoken is not None and cells[spoken]:
                cells[phrase] += f" = {cells[spoken]}"
            if line != lines[at][1]:
                yield place, cells[phrase], None if weight is None else cells[weight] or None
    elif lines:
        yield from _headerless_entries(lines, gaps, vocabulary)

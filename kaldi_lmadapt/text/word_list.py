"""Lists of hotwords and phrases, with or without weights."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.marks import UNKNOWN_SPELLINGS
from kaldi_lmadapt.kaldi.streams import FileName, display_name, open_input
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.kaldi.text import decode, line_chunks, split_fields
from kaldi_lmadapt.text import manifests
from kaldi_lmadapt.text.code_pages import recoded, transcoded
from kaldi_lmadapt.text.conventions import Words
from kaldi_lmadapt.text.options import DEFAULT_OPTIONS, TextOptions
from kaldi_lmadapt.text.spelling import LONGEST_WORD, Spelled, Speller, unescaped

DEFAULT_WEIGHT = 10.0
LEAST_WEIGHT, MOST_WEIGHT = 1e-6, 1e6

_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_PHRASE_TITLES = "phrase word term hotword hot_word keyword text name entry".split()
_WEIGHT_TITLES = "weight boost score factor boosting_score count".split()
_SEPARATORS = "\t;|,"
_COMMENT = re.compile(r"#+(?:\s|$)|//|```|\"?sep=.\"?$")
_BULLET = re.compile(r"^(?:[-*•]|\d{1,3}[.)])\s+")
_NUMBER_WITH_COMMA = re.compile(
    r"(?<![\w.])(?:\d+(?:,\d{3})+(?= )|(?<=[\s:=(,])\d+,\d+(?=\)?$|\)?, ))"
)
_MARKED_WEIGHT = re.compile(rf"(.*?\S)(?:\s+[:=]\s*|(?<=\D)[:=]\s*|[:=]\s+)({_NUMBER})")
_BRACKETED_WEIGHT = re.compile(rf"(.*?\S)\s*\(({_NUMBER})\)")

Entry = tuple[str, str, str | None]  # the place, the phrase, and its weight as written


def _is_number(text: str) -> bool:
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
            if phrase is None or len(titles) < 2 or not below:
                continue
            if weight is not None or (at == 0 and all(len(row) == len(titles) for row in below)):
                others = (i for i in range(len(titles)) if i != phrase and len(titles) == 2)
                numeric = (i for i in others if all(_is_number(row[i]) for row in below))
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
    if len(cells) == 2 and _is_number(cells[0]) and not _is_number(cells[1]):
        cells.reverse()
    has_columns = len(cells) == 2 or (len(cells) > 2 and separator == "\t")
    if has_columns and _is_number(weight := cells[-1].lstrip(": ")):
        yield place, " ".join(cells[:-1]), weight
        return
    if listing and len(cells) > 2 and any(map(_is_number, cells)):
        raise LmAdaptError(
            f"{place}: cannot tell the phrase and the weight in `{line[:60]}`. "
            "Add a header row such as `phrase,weight`, or keep just those two columns."
        )
    for cell in [" ".join(cells)] if separator == "\t" or not listing else cells:
        *words, last = split_fields(cell) or [""]
        if match := _MARKED_WEIGHT.fullmatch(cell) or _BRACKETED_WEIGHT.fullmatch(cell):
            yield place, match[1], match[2]
        elif words and _is_number(last) and last not in vocabulary and line[-1] != '"':
            yield place, " ".join(words), " " + last
        elif last:
            yield place, cell, None


def _entries(text: str, name: str, vocabulary: Words) -> Iterator[Entry]:
    if manifests.is_json(text, name.rpartition(".")[2]) or re.match(r'\s*\[\s*\[\s*"', text):
        for offset, value in manifests.json_values(text, name):
            yield from _json_entries(value, f"{name}:{text.count(chr(10), 0, offset) + 1}")
        return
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
            if weight == width - 1 and _is_number(joined := ",".join(cells[weight:])):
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


def _weight(written: str, place: str, decimal_commas: bool) -> float:
    written = written.strip()
    if re.fullmatch(rf"[1-9]\d{{0,2}}[,{'.' * decimal_commas}]\d{{3}}", written):
        raise LmAdaptError(
            f"{place}: the weight {written} can be read in two ways. "
            f"Write {re.sub('[.,]', '', written)} or {written.replace(',', '.')}0."
        )
    weight = float(written.replace(",", ".").replace("−", "-")) if _is_number(written) else 0
    if not LEAST_WEIGHT <= weight <= MOST_WEIGHT:
        raise LmAdaptError(
            f"{place}: the weight is {written[:40]}. Give how many times likelier the phrase "
            f"should be, from {LEAST_WEIGHT:g} to {MOST_WEIGHT:g}."
        )
    return weight


def _is_total(entries: list[Entry]) -> bool:
    """Whether the last line is a spreadsheet's sum of the others."""
    if len(entries) < 3 or not re.fullmatch(r"(?i)(?:grand )?total:?|sum", entries[-1][1]):
        return False
    *weights, total = (_weight(own, place, False) if own else 0 for place, _, own in entries)
    return total > 0 and math.isclose(sum(weights), total)


def _report_weights(entries: list[Entry], name: str) -> None:
    weighted = [(phrase, weight) for _, phrase, weight in entries if weight]
    if weighted:
        shown = examples(f"{weight.strip()} for {phrase}" for phrase, weight in weighted)
        log.info("%s: took %d numbers as weights (%s)", name, len(weighted), shown)
    unmarked = [phrase + weight for phrase, weight in weighted if re.fullmatch(r" \d+", weight)]
    if unmarked and (len(weighted) < len(entries) or len(entries) == 1):
        log.warning(
            "%s: the last number of %d lines was taken as a weight (%s). If it is part of the "
            "phrase, put the phrase in double quotes or add a weight after it.",
            *(name, len(unmarked), examples(unmarked)),
        )


def spelled_phrase(phrase: str, speller: Speller) -> list[str]:
    """A phrase in a model's words. Unspaced text that they cannot cover is one new word."""
    speller.left_out.clear()
    speller.keep_unspaced = 0
    words = speller.sentence(phrase)
    if speller.left_out:
        speller.left_out.clear()
        speller.keep_unspaced = LONGEST_WORD
        words = speller.sentence(phrase)
    for token, reason in speller.left_out.items():
        raise LmAdaptError(f"`{phrase[:60]}`: `{token[:60]}` is among the tokens {reason}.")
    return words


def read_word_list(
    name: FileName,
    vocabulary: Words | None = None,
    weight: float = DEFAULT_WEIGHT,
    options: TextOptions = DEFAULT_OPTIONS,
) -> Spelled:
    """Read hotwords as sherpa, Vosk, a spreadsheet or a person writes them.

    Args:
        name: the file.
        vocabulary: the words of the model to whose spelling the phrases are brought.
        weight: for phrases that have none. A last number after a space is a weight unless it is
            a word of the model.
        options: of these, `normalize`, `language` and `encoding` count.

    Returns:
        The weight of each phrase.
    """
    shown = display_name(name)
    with open_input(name) as stream:
        text = decode(b"".join(transcoded(line_chunks(stream, shown), options.encoding, shown)))
    speller = None
    if vocabulary is not None and options.normalize:
        speller = Speller(vocabulary, options.language)
        if code_page := speller.code_page(re.split(r"[ \t\r\n]+", text), shown):
            text = re.sub(r"[^ \t\r\n]+", lambda token: recoded(token[0], code_page), text)
    text = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), unescaped(text))
    text = re.sub("[\xa0\u2000-\u200a\u202f\u3000]", " ", text)
    text = text.translate(str.maketrans("、“”", ',""'))
    entries = list(_entries(text, shown, () if vocabulary is None else vocabulary))
    if not entries:
        raise LmAdaptError(f"{shown} is empty. Put a word or phrase on each line.")
    decimal_commas = any("," in own for _, _, own in entries if own)
    if _is_total(entries):
        log.info("%s: took the last line for a total", entries.pop()[0])
    phrases, changed = Spelled(), []
    for place, phrase, own in entries:
        words = split_fields(phrase := re.sub("[\n\ud800-\udc7f\udd00-\udfff]", " ", phrase))
        if speller and all(map(is_word, words)):
            try:
                words = spelled_phrase(phrase, speller)
            except LmAdaptError as error:
                raise LmAdaptError(f"{place}: {error}") from None
        if not words or not all(map(is_word, words)):
            raise LmAdaptError(
                f"{place}: expected words, and no marks such as <s> or #0, found `{phrase[:60]}`. "
                "Mend or remove the line."
            )
        spelled, value = " ".join(words), _weight(own, place, decimal_commas) if own else weight
        if phrases.get(spelled, value) != value:
            log.warning("%s: `%s` is listed again, and this weight counts", place, spelled)
        phrases[spelled] = value
        changed += [f"{phrase} as {spelled}"] if words != phrase.split() else []
    _report_weights(entries, shown)
    if changed:
        log.info("%s: matched %d phrases to the model (%s)", shown, len(changed), examples(changed))
    return phrases

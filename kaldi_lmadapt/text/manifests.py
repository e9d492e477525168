"""The transcripts in JSON, JSON lines, CSV and TSV."""

from __future__ import annotations

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.text.sentences import has_stop

# The best first.
TEXT_FIELDS = (
    *("text", "transcript", "transcription", "sentence", "normalized_text", "raw_text", "txt"),
    *("wrd", "words", "utterance", "caption", "content", "body"),
)
_SEPARATORS = "\t,;|"
_AUDIO = re.compile(r"(?i)\.(wav|flac|mp3|ogg|opus|m4a|sph)$")
_ID_OR_NUMBER = re.compile(r"\S*\d\S*")
_MOST_TITLE_ROWS = 10
_DEEPEST = 100  # levels of JSON, which is walked by recursion
_BETWEEN_VALUES = re.compile(r"(?:[\s,]+|(?:#|//|```).*)*")


def _past_comments(text: str, start: int) -> int:
    match = _BETWEEN_VALUES.match(text, start)
    return match.end() if match else start


def is_json(head: str, suffix: str) -> bool:
    head = head[_past_comments(head, 0) :]
    if suffix in ("json", "jsonl", "ndjson") and head.lstrip()[:1] in "{[":
        return True
    return bool(re.match(r'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*"[^"\n]*"\s*[,\]]', head))


def _is_too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(_DEEPEST):
        inner = (
            v.values() if isinstance(v, dict) else v for v in level if isinstance(v, dict | list)
        )
        if not (level := list(chain.from_iterable(inner))):
            return False
    return True


def _too_deep(text: str, start: int, name: str) -> LmAdaptError:
    line = text.count("\n", 0, start) + 1
    return LmAdaptError(f"{name}:{line}: the JSON is nested too deeply. Keep to {_DEEPEST} levels.")


def json_values(text: str, name: str) -> Iterator[tuple[int, Any]]:
    """Each of the JSON values in a text, with its offset."""
    decoder, end = json.JSONDecoder(strict=False), 0
    while (start := _past_comments(text, end)) < len(text):
        try:
            value, end = decoder.raw_decode(text, start)
        except RecursionError:
            raise _too_deep(text, start, name) from None
        except ValueError as error:
            line = getattr(error, "lineno", text.count("\n", 0, start) + 1)
            raise LmAdaptError(
                f"{name}:{line}: not valid JSON ({getattr(error, 'msg', 'too large')}). "
                "Mend the line, or give --text-format=plain."
            ) from None
        if end - start > 2 * _DEEPEST and _is_too_deep(value):
            raise _too_deep(text, start, name)
        yield start, value


def _key(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def _texts_in(value: Any, fields: tuple[str, ...], in_field: bool = True) -> list[str]:
    if isinstance(value, str):
        # An escape may stand for half of a surrogate pair, which is no letter.
        return [re.sub("[\ud800-\udc7f\udd00-\udfff\0]", " ", value)] if in_field else []
    if isinstance(value, list):
        return [text for item in value for text in _texts_in(item, fields, in_field)]
    if not isinstance(value, dict):
        return []
    items = {_key(key): item for key, item in value.items()}
    if texts := _texts_in(items.get("segments"), fields, False):
        return texts
    for field in fields:
        if field in items and (items[field] is None or isinstance(items[field], int | float)):
            return ["" if items[field] is None else str(items[field])]
        if texts := _texts_in(items.get(field), fields):
            return [" ".join(texts)] if field == "words" else texts
    return _texts_in(list(value.values()), fields, False)


def json_texts(text: str, name: str, field: str | None) -> Iterator[str]:
    """The text field of each record, however deep it lies."""
    fields, found, lacking = (_key(field),) if field else TEXT_FIELDS, False, []
    keys: dict[str, Any] = {}
    for offset, value in json_values(text, name):
        texts = _texts_in(value, fields)
        if not texts:
            lacking.append(offset)
            record = value[0] if isinstance(value, list) and value else value
            keys = keys or (record if isinstance(record, dict) else {})
        found = found or bool(texts)
        yield from texts
    if not found:
        raise LmAdaptError(
            f"{name} is JSON with no field `{fields[0]}`. "
            f"Name the one that holds the words with --text-field ({examples(keys, 12)})."
        )
    if lacking:
        line = text.count("\n", 0, lacking[0]) + 1
        log.warning("%s:%d: passed over %d records with no text", name, line, len(lacking))


def _has_quoting(text: str, separator: str) -> bool:
    """TSV manifests leave quotation marks as they are, and may never close one."""
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True)
    try:
        return not any("\n" in cell and separator in cell for row in rows for cell in row)
    except csv.Error:
        return False


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Rows that are not empty, with their line numbers."""
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    quoted = separator in ",;" or ('"' in text and _has_quoting(text, separator))
    quoting: Any = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    lines = io.StringIO(text.replace("\0", " "), newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, quoting=quoting)
    for row in reader:
        if any(cells := [cell.strip() for cell in row]):
            yield reader.line_num, cells


def _headed(head: str, fields: tuple[str, ...]) -> tuple[str, int, int, int] | None:
    """The separator, the header's line, the text's column, and the number of columns."""
    for separator in _SEPARATORS:
        for number, row in islice(_rows(head, separator), _MOST_TITLE_ROWS):
            names = list(map(_key, row))
            field = next((field for field in fields if field in names), None)
            if field and len(row) > 1 and all(name.count("_") < 4 for name in names):
                return separator, number, names.index(field), len(row)
    return None


def _unheaded(head: str, surely: bool) -> tuple[str, int, int, int] | None:
    """The same for rows that have a file name or ids. The text is the column with most words."""
    for separator in _SEPARATORS:
        rows = [row for _, row in islice(_rows(head, separator), 50)]
        width, alike = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        if width < 2 or alike < 0.8 * len(rows):
            continue
        rows = [row for row in rows if len(row) == width]
        columns = list(zip(*(rows[1:] or rows), strict=True))
        has_audio = any(all(map(_AUDIO.search, column)) for column in columns)
        has_ids = all(map(_ID_OR_NUMBER.fullmatch, columns[0]))
        if (
            surely
            or has_audio
            or (has_ids and separator in "\t|" and width + (separator == "|") > 2)
        ):
            words = [sum(len(cell.split()) for cell in column) for column in columns]
            column = max(range(width), key=lambda at: (words[at], at))
            if not any(re.search(r"[^\W\d]", c) and not _AUDIO.search(c) for c in columns[column]):
                column = -1
            coded = [at for at in range(width) if all(map(_ID_OR_NUMBER.fullmatch, columns[at]))]
            titled = any(at != column and not re.search(r"\d|\.\w", rows[0][at]) for at in coded)
            return separator, next(_rows(head, separator))[0] if titled else 0, column, width
    return None


def is_table(head: str, suffix: str) -> bool:
    if suffix in ("csv", "tsv"):
        return True
    head = head.rpartition("\n")[0]
    if layout := _headed(head, TEXT_FIELDS):
        rows = [row for number, row in _rows(head, layout[0]) if number > layout[1]]
        header = head.split("\n")[layout[1] - 1 : layout[1]]
        fits = sum(len(row) >= layout[3] for row in rows) > 0.8 * len(rows)
        return fits and not any(map(has_stop, map(str.rstrip, header)))
    return bool(_unheaded(head, False))


def table_texts(text: str, name: str, field: str | None) -> Iterator[str]:
    """The text column of a table."""
    text = re.sub(r'\A"?sep=."?\r?(?=\n)', "", text)
    head = "\n".join(text.split("\n", 200)[:200])
    layout = _headed(head, (_key(field),) if field and not field.isdecimal() else TEXT_FIELDS)
    if layout is None and (field is None or field.isdecimal()):
        layout = _unheaded(head, True)
        if layout and field is None and layout[2] < 0:
            raise LmAdaptError(f"{name} has no column of words. Name one with --text-field.")
        if layout and field is None:
            log.info("%s: took column %d for the text; see --text-field", name, layout[2] + 1)
    if layout is None:
        lines = [line.strip() for line in text.split("\n") if line.strip()]
        titled = bool(lines) and _key(lines[0].strip('"')) in (*TEXT_FIELDS, _key(field or ""))
        if field not in (None, "1") and not titled:
            raise LmAdaptError(
                f"{name} has no column `{field}`; it starts with `{head.strip()[:60]}`. "
                "Give --text-field the name or number of a column."
            )
        yield from lines[titled:]
        return
    separator, header_line, column, width = layout
    if field and field.isdecimal() and not 0 <= (column := int(field) - 1) < width:
        raise LmAdaptError(f"{name} has {width} columns. Give --text-field from 1 to {width}.")
    header = [row for number, row in islice(_rows(head, separator), 20) if number == header_line]
    short = []
    for number, row in _rows(text, separator):
        if number <= header_line or row in header:
            continue
        if len(row) <= column:
            short.append(number)
        elif column == width - 1:
            yield f"{separator} ".join(filter(None, row[column:]))
        elif any(row[width:]):
            raise LmAdaptError(
                f"{name}:{number}: found {len(row)} columns and not {width}. "
                f"Put quotation marks around a text that has `{separator}` in it."
            )
        else:
            yield row[column]
    if short:
        log.warning("%s:%d: passed over %d rows with no text column", name, short[0], len(short))

"""ARPA files."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, TypeVar

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName, is_plain_file, open_output
from kaldi_lmadapt.kaldi.text import decode, encode, line_chunks, split_fields
from kaldi_lmadapt.lm.assemble import ConflictingNgram, ModelBuilder
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel, require_finite
from kaldi_lmadapt.lm.trie import MAX_ORDER
from kaldi_lmadapt.lm.vocabulary import END, START, Vocabulary, as_bytes_array
from kaldi_lmadapt.parallel import blocks, ordered_map

T = TypeVar("T")

_COUNT = re.compile(rb"ngram[ \t]+(\d{1,9})[ \t]*=[ \t]*(\d{1,18})", re.IGNORECASE)
_SECTION = re.compile(rb"\\(\d{1,9})-grams:", re.IGNORECASE)
_FST_ARC = re.compile(rb"\d+\s+\d+\s+\S+(\s+\S+)?(\s+[-+.\de]+)?")
_MAX_PREAMBLE_LINES = 100_000
_LINES_AT_ONCE = 1 << 15
_FAULTS = {
    "logprob": "the line does not start with a log-probability. Mend or remove it",
    "positive": "the log-probability is above 0. Mend or remove the line",
    "few": "expected {order} words after the log-probability. Mend or remove the line",
    "many": "expected {order} words and at most a backoff weight. Mend or remove the line",
    "backoff": "expected {order} words and then a number. Mend or remove the line",
    "word": "one of these words has no unigram line. Add one, or remove the n-gram",
}


class _Sections:
    """An ARPA file cut at its headings, the lines that start with a backslash."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self.name = name
        self.line = 1  # the first line not yet parsed
        self.heading: bytes | None = None
        self._chunks = line_chunks(stream, name, "an ARPA file")
        self._chunk, self._at = b"", 0

    def body(self) -> Iterator[memoryview]:
        """The text up to the next heading, which is left in `heading`: None at the end."""
        self.heading = None
        while self._at < len(self._chunk) or self._refill():
            chunk, begin = self._chunk, self._at
            slash = chunk.find(b"\\", begin)
            while slash >= 0:
                start, end = chunk.rfind(b"\n", 0, slash) + 1, chunk.find(b"\n", slash) + 1
                if not chunk[start:slash].strip():
                    yield memoryview(chunk)[begin:start]
                    self.heading, self._at = chunk[slash:end].strip(), end
                    return
                slash = chunk.find(b"\\", end)
            self._at = len(chunk)
            yield memoryview(chunk)[begin:]

    def _refill(self) -> bool:
        self._chunk, self._at = next(self._chunks, b""), 0
        return bool(self._chunk)

    def lines(self) -> Iterator[bytes]:
        """The lines up to the next heading."""
        for piece in self.body():
            for line in bytes(piece).split(b"\n")[:-1]:
                yield line.strip()
                self.line += 1

    def error(self, message: str, offset: int = 0) -> LmAdaptError:
        return LmAdaptError(f"{self.name}:{self.line + offset}: {message}.")


def _not_arpa(name: str, first_lines: list[bytes]) -> LmAdaptError:
    arcs = [line for line in first_lines if len(line.split()) > 2]
    if not first_lines:
        what = "empty. Check the job that wrote it."
    elif arcs and all(map(_FST_ARC.fullmatch, arcs)):
        what = "an FST in text form. Make it binary with `fstcompile`, and give that with --words."
    else:
        what = "plain text. To make a model of text, use `train`."
    return LmAdaptError(f"{name} has no \\data\\ line, so it is not ARPA; it seems to be {what}")


def _read_header(sections: _Sections) -> dict[int, int]:
    first_lines: list[bytes] = []
    while (sections.heading or b"").lower() != b"\\data\\":
        for line in sections.lines():
            if line and len(first_lines) < 20:
                first_lines.append(line)
            if line in (b"iARPA", b"qARPA"):
                raise sections.error(
                    f"this is IRSTLM's {decode(line)} format, whose numbers are not ARPA's. "
                    "Convert it with `compile-lm --text=yes`"
                )
            if sections.line > _MAX_PREAMBLE_LINES:
                break
        if sections.heading is None:
            raise _not_arpa(sections.name, first_lines)
        sections.line += 1
    counts = {}
    for line in filter(None, sections.lines()):
        if not (match := _COUNT.fullmatch(line)):
            raise sections.error(f"expected `ngram N=count`, found `{decode(line[:60])}`. Mend it")
        counts[int(match[1])] = int(match[2])
    return counts


def _read_ngrams(
    sections: _Sections, index: _native.WordIndex, order: int, use: Callable[..., T]
) -> Iterator[T]:
    """`use(ngrams, logprobs, backoffs)` for each piece of a section, on threads after unigrams."""

    def parse(piece: memoryview) -> tuple[T | str, int]:
        try:
            *columns, line_count = _native.parse_ngrams(index, as_bytes_array(piece), order)
        except _native.Fault as fault:
            code, line = fault.args
            lines = bytes(piece).split(b"\n")
            if code == "word":  # this fault counts n-grams, and so no blank lines
                line = [n for n, content in enumerate(lines) if content.strip(b" \t\r")][line]
            text = decode(lines[line].strip()[:80])
            return f"`{text}`: {_FAULTS[code].format(order=order)}", line
        return use(columns[0].reshape(-1, order), *columns[1:]), line_count

    for result, lines in (map if order == 1 else ordered_map)(parse, sections.body()):
        if isinstance(result, str):
            raise sections.error(result, lines)
        sections.line += lines
        yield result


def _read_unigrams(sections: _Sections, index: _native.WordIndex) -> tuple[ModelBuilder, int]:
    pieces = list(_read_ngrams(sections, index, 1, lambda *columns: columns))
    _require_heading(sections)
    if not len(index):
        raise sections.error("the model has no unigrams. Check the job that wrote it")
    ids, logprobs, backoffs = map(np.concatenate, zip(*pieces, strict=True))
    vocabulary = Vocabulary.from_index(index)
    unigrams = _without_false_end(sections.name, vocabulary, ids[:, 0], logprobs, backoffs)
    return ModelBuilder(sections.name, vocabulary, *unigrams), len(ids)


def _require_heading(sections: _Sections) -> bytes:
    if sections.heading is None:
        raise sections.error("the file stops before \\end\\, so it is cut off. Copy it again", -1)
    return sections.heading


def _next_order(sections: _Sections, done: int) -> int | None:
    """The order that the current heading announces, or None for the end of the model."""
    heading = _require_heading(sections)
    if done and heading.lower() == b"\\end\\":
        return None
    match = _SECTION.fullmatch(heading)
    if not match or int(match[1]) <= done or (not done and int(match[1]) != 1):
        found = decode(heading[:40])
        raise sections.error(f"expected \\{done + 1}-grams: but found `{found}`. Mend the heading")
    if int(match[1]) > MAX_ORDER:
        raise sections.error(f"orders above {MAX_ORDER} are not supported. Use a lower order")
    sections.line += 1
    return int(match[1])


def _without_false_end(name: str, vocabulary: Vocabulary, *columns: np.ndarray) -> list[np.ndarray]:
    """Unigram ids, log-probabilities and backoffs, less a `</s>` line that copies that of `<s>`."""
    ids, logprobs, _ = columns
    ends = ids == vocabulary.end
    false = ends & np.isin(logprobs, [0, LOG_ZERO, *logprobs[ids == vocabulary.start]])
    if not false.any() or not (ends & ~false).any():
        return list(columns)
    log.warning(
        "%s: %s has two unigram lines; ignored the one at %g, which copies that of %s",
        *(name, END, logprobs[false][0], START),
    )
    return [column[~false] for column in columns]


def _read_past_end(sections: _Sections) -> None:
    """Read to the last byte, so that nothing is dropped unsaid and a checksum is checked."""
    first = None
    while sections.heading is not None:
        sections.line += 1
        for line in sections.lines():
            first = first or (line and (sections.line, line))
        heading = sections.heading or b""
        if heading.lower() == b"\\data\\" or _SECTION.fullmatch(heading):
            raise sections.error(
                f"`{decode(heading)}` follows \\end\\, so the file has more than one model. "
                "Keep one, or put them in separate files and join them with `mix`"
            )
        first = first or (heading and (sections.line, heading))
    if first:
        number, text = first[0], decode(first[1][:60])
        log.warning("%s:%d: ignored what follows \\end\\: `%s`", sections.name, number, text)


def _parse(sections: _Sections) -> BackoffModel:
    promised, index, name = _read_header(sections), _native.WordIndex(), sections.name
    _next_order(sections, 0)
    builder, unigrams = _read_unigrams(sections, index)
    found = {1: unigrams}
    while order := _next_order(sections, max(found)):
        for _ in range(max(found) + 1, order):
            with builder.next_level(0):
                pass
        with builder.next_level(promised.get(order, 0)) as level:
            for located in _read_ngrams(sections, index, order, level.locate):
                level.add(located)
            _require_heading(sections)
        found[order] = level.size
    model = builder.finish(report_backoffs=True)
    for order in sorted({*promised, *found}):
        if promised.get(order, 0) != found.get(order, 0):
            log.warning(
                "%s: the header promises %d %d-grams; using the %d that the file has",
                *(name, promised.get(order, 0), order, found.get(order, 0)),
            )
    _read_past_end(sections)
    return model


def _lines_of(stream: IO[bytes], words: list[str]) -> list[int]:
    """Where an n-gram is listed. Lines are not kept, so this reads the file again."""
    if not is_plain_file(stream):
        return []
    stream.seek(0)
    numbers, heading, last_word = [], b"", encode(words[-1])
    for number, line in enumerate(stream, 1):
        if line.lstrip().startswith(b"\\"):
            heading = line.strip()
        elif last_word in line and heading == b"\\%d-grams:" % len(words):
            listed = split_fields(decode(line))[1 : len(words) + 1]
            numbers += [number] if listed == words else []
    return numbers


def parse_arpa(stream: IO[bytes], name: str) -> BackoffModel:
    """Read an ARPA model from an open stream; `name` is for messages."""
    try:
        return _parse(_Sections(stream, name))
    except ConflictingNgram as error:
        if lines := _lines_of(stream, error.words):
            message = f"{name}:{lines[-1]}: {error} The other is line {lines[0]}."
        raise LmAdaptError(message if lines else f"{name}: {error}") from None


def _format_block(model: BackoffModel, level: int, block: slice) -> np.ndarray:
    backoffs = np.zeros(0, np.float32)
    if level < model.order:
        # SRILM wants a weight on every context, even if it is 0.
        childless = np.diff(model.trie.first_child[level][block.start : block.stop + 1]) == 0
        backoffs = model.backoff[level][block]
        backoffs = np.where(childless & (backoffs == 0), np.float32("nan"), backoffs)
    logprobs = np.minimum(model.logprob[level][block], 0)
    ngrams = model.trie.ngrams(level, block)
    return _native.format_ngrams(model.vocabulary.index, ngrams, logprobs, backoffs)


def write_arpa(model: BackoffModel, name: FileName) -> None:
    """Write a model as ARPA, in the strict layout that KenLM, Kaldi and SRILM all read."""
    require_finite(model)
    with open_output(name) as stream:
        stream.write(b"\\data\\\n")
        stream.writelines(b"ngram %d=%d\n" % pair for pair in enumerate(model.sizes, 1))
        for level, size in enumerate(model.sizes, 1):
            stream.write(b"\n\\%d-grams:\n" % level)
            for text in ordered_map(
                partial(_format_block, model, level), blocks(size, _LINES_AT_ONCE)
            ):
                stream.write(text.data)
        stream.write(b"\n\\end\\\n")

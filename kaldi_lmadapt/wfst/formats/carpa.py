"""Kaldi's G.carpa, the model that `lattice-lmrescore-const-arpa` reads.

The body is one array of 32-bit cells. An n-gram with children or a backoff weight, and every
unigram, has a record: log-probability, backoff weight, number of children, then a label and a link
for each child, by label. An even link is the log-probability of a child with no record. An odd one
is twice the distance to the child's record plus one or, negated, likewise an index into a table of
far addresses. Logarithms are natural, and the tables count addresses from 1.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName, open_output, release_pages
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.tables import BadEntry
from kaldi_lmadapt.lm.assemble import ModelBuilder
from kaldi_lmadapt.lm.corpus import concatenated_ranges
from kaldi_lmadapt.lm.model import LN10, BackoffModel
from kaldi_lmadapt.lm.scratch import ArrayWriter, drop_pages
from kaldi_lmadapt.lm.trie import MAX_ORDER, row_blocks
from kaldi_lmadapt.lm.vocabulary import END, START
from kaldi_lmadapt.parallel import blocks
from kaldi_lmadapt.wfst.grammar import checked_labels
from kaldi_lmadapt.wfst.labelled import (
    END_ID,
    START_ID,
    Level,
    vocabulary_of_labels,
)

MAGIC = b"\0B<ConstArpaLm> "
MAX_DISTANCE = 2**30 - 1
_RECORD = 3  # cells before the children
_INFO = struct.Struct("<bibibibi")
_SECTIONS = (  # name, format of the length, type of the items
    (b"LmStates", "<bq", "<i4"),
    (b"LmUnigram", "<bi", "<i8"),
    (b"LmOverflow", "<bi", "<i8"),
)


@dataclass
class _Nodes:
    """The n-grams of one order, sorted by context and then by label."""

    parents: np.ndarray
    labels: np.ndarray
    logprobs: np.ndarray
    backoffs: np.ndarray


def _as_cells(log10_values: np.ndarray) -> np.ndarray:
    return (log10_values.astype(np.float64) * LN10).astype("<f4").view("<i4")


def _runs_of_words(model: BackoffModel, labels: np.ndarray) -> list[np.ndarray]:
    """The labelled words in order of label, in runs that begin about a block of n-grams each."""
    bounds = np.arange(len(labels) + 1)
    sizes = np.ones(len(labels), np.int64)
    for offsets in model.trie.first_child[1:]:
        bounds = offsets[bounds]
        sizes += np.diff(bounds)
    words = np.flatnonzero(labels > 0)
    words = words[np.argsort(labels[words])]
    return [words[rows] for rows in row_blocks(np.append(0, np.cumsum(sizes[words])))]


def _sorted_nodes(model: BackoffModel, labels: np.ndarray, words: np.ndarray) -> list[_Nodes]:
    """The n-grams that begin with these words, and have no word without a label."""
    trie, levels = model.trie, list[_Nodes]()
    kept, parents = words, np.zeros(len(words), np.int32)
    for level in range(1, model.order + 1):
        if level > 1:
            firsts = trie.first_child[level - 1][kept]
            counts = trie.first_child[level - 1][kept + 1] - firsts
            parents = np.repeat(np.arange(len(kept), dtype=np.int32), counts)
            kept = concatenated_ranges(firsts, counts)
        last_labels = labels[trie.words[level][kept]]
        order = np.argsort(parents.astype(np.int64) << 32 | last_labels, kind="stable")
        order = order[last_labels[order] > 0]
        kept = kept[order]
        backoffs = model.backoff[level][kept] if level < model.order else np.zeros(len(kept))
        cells = _as_cells(model.logprob[level][kept]), _as_cells(backoffs + 0.0)
        levels.append(_Nodes(parents[order], last_labels[order], *cells))
        drop_pages()
    return levels


def _lay_out(levels: list[_Nodes], far_before: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells of some words' n-grams, the address of each word in them, and the far addresses.

    Records are in depth-first order, which keeps distances short.
    """
    counts, sizes, spans = [], [], []
    parents = below = np.zeros(0, np.int64)
    for nodes in reversed(levels):
        count = np.bincount(parents, minlength=len(nodes.labels))
        has_record = (count > 0) | (nodes.backoffs != 0) | (nodes is levels[0])
        size = np.where(has_record, _RECORD + 2 * count, 0)
        parents, below = nodes.parents, size + np.bincount(parents, below, len(size)).astype(int)
        counts.append(count)
        sizes.append(size)
        spans.append(below)

    cells, far = np.empty(below.sum(), "<i4"), np.zeros(0, "<i8")
    above = above_size = np.zeros(1, np.int64)
    for nodes in levels:
        count, size, span = counts.pop(), sizes.pop(), spans.pop()
        eldest = np.searchsorted(nodes.parents, np.arange(len(above)))[nodes.parents]
        before = np.cumsum(span) - span
        distances = above_size[nodes.parents] + before - before[eldest]
        addresses, has_record = above[nodes.parents] + distances, size > 0
        for cell, column in enumerate((nodes.logprobs, nodes.backoffs, count)):
            cells[addresses[has_record] + cell] = column[has_record]
        if nodes is levels[0]:
            unigrams = addresses + 1
        else:
            links = np.where(has_record, 2 * distances + 1, nodes.logprobs & ~1)
            too_far = np.flatnonzero(has_record & (distances > MAX_DISTANCE))
            links[too_far] = -(2 * (far_before + len(far) + np.arange(len(too_far))) + 1)
            far = np.append(far, addresses[too_far] + 1)
            slots = above[nodes.parents] + _RECORD + 2 * (np.arange(len(links)) - eldest)
            cells[slots], cells[slots + 1] = nodes.labels, links
        above, above_size = addresses, size
    return cells, unigrams, far


def _sections(model: BackoffModel, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    cells = ArrayWriter(
        "<i4", 2 * sum(model.sizes) + _RECORD * sum(model.sizes[:-1] or model.sizes)
    )
    unigrams = np.zeros(labels.max() + 1, "<i8")
    far = np.zeros(0, "<i8")
    for words in _runs_of_words(model, labels):
        piece, addresses, far_addresses = _lay_out(_sorted_nodes(model, labels, words), len(far))
        unigrams[labels[words]] = cells.size + addresses
        far = np.append(far, cells.size + far_addresses)
        cells.append(piece)
    return cells.finish(), unigrams, far


def write_carpa(
    model: BackoffModel, symbols: SymbolTable, name: FileName, *, oov: str | None = None
) -> None:
    """Write G.carpa as `utils/build_const_arpa_lm.sh` would.

    Words that `symbols` lacks are dropped, with one warning. `oov` is the symbol for the model's
    unknown word, as which Kaldi scores the words that the model lacks.
    """
    start, end = symbols.labels.get(START), symbols.labels.get(END)
    if not start or not end:
        raise LmAdaptError(
            f"{symbols.name} lacks {START} or {END}, which G.carpa needs. Add them with new ids, "
            "or use the words.txt of a lang directory."
        )
    vocabulary = model.vocabulary
    labels = checked_labels(model, symbols, oov)
    labels[vocabulary.start], labels[vocabulary.end] = start, end
    unknown = vocabulary.id(oov) if oov and oov in vocabulary else vocabulary.unknown
    unknown_label = labels[unknown] if unknown >= 0 and labels[unknown] else -1
    sections = _sections(model, labels)
    with open_output(name) as stream:
        info = _INFO.pack(4, start, 4, end, 4, unknown_label, 4, model.order)
        stream.write(MAGIC + b"<LmInfo> %s</LmInfo> " % info)
        for (section, length, _), array in zip(_SECTIONS, sections, strict=True):
            width = struct.calcsize(length) - 1
            stream.write(b"<%s> %s" % (section, struct.pack(length, width, len(array))))
            stream.writelines(array[block].data for block in blocks(len(array)))
            stream.write(b"</%s> " % section)
        stream.write(b"</ConstArpaLm> ")


def _parse_sections(data: memoryview) -> tuple[tuple[int, ...], list[np.ndarray]]:
    at = len(MAGIC)

    def take(size: int) -> memoryview:
        nonlocal at
        if not 0 <= size <= len(data) - at:
            raise BadEntry("it is cut off")
        at += size
        return data[at - size : at]

    def expect(token: bytes) -> None:
        if take(len(token)) != token:
            raise BadEntry(f"{token.decode().strip()} is not where it belongs")

    expect(b"<LmInfo> ")
    info, arrays = _INFO.unpack(take(_INFO.size))[1::2], []
    expect(b"</LmInfo> ")
    for section, length, dtype in _SECTIONS:
        expect(b"<%s> " % section)
        _, count = struct.unpack(length, take(struct.calcsize(length)))
        arrays.append(np.frombuffer(take(count * np.dtype(dtype).itemsize), dtype))
        expect(b"</%s> " % section)
    return info, arrays


def _gather(array: np.ndarray, indices: np.ndarray) -> np.ndarray:
    if len(indices) and not 0 <= indices.min() <= indices.max() < len(array):
        raise BadEntry("a link or a word in it leads nowhere")
    return array[indices]


@dataclass(frozen=True)
class _Piece(Level):
    """Some n-grams of one order, with the address of each one's record, or -1."""

    addresses: np.ndarray


class _Records:
    """The body of a file, read a block at a time. `ids` has the word id of each label."""

    def __init__(self, cells: np.ndarray, far: np.ndarray, ids: np.ndarray) -> None:
        self._cells = cells
        self._far = far
        self._ids = ids
        self._room = 0  # for children in this pass; damaged links could lead round for ever

    def ngrams_at(
        self, ngrams: np.ndarray, addresses: np.ndarray, links: np.ndarray | None = None
    ) -> _Piece:
        """N-grams with their values, which for one without a record is its link."""
        has_record = np.ones(len(ngrams), bool) if links is None else links & 1 == 1
        logprobs = np.zeros(len(ngrams), "<i4") if links is None else links
        backoffs = np.zeros(len(ngrams), "<i4")
        logprobs[has_record] = _gather(self._cells, addresses[has_record])
        backoffs[has_record] = _gather(self._cells, addresses[has_record] + 1)
        return _Piece(ngrams, logprobs.view("<f4"), backoffs.view("<f4"), addresses)

    def descendants(self, piece: _Piece, length: int) -> Iterator[_Piece]:
        """The n-grams of a length that begin with those of a piece."""
        width = piece.ngrams.shape[1]
        if width == length:
            yield piece
            return
        if width == 1:
            self._room = len(self._cells) // 2
        rows = np.flatnonzero(piece.addresses >= 0)
        counts = _gather(self._cells, piece.addresses[rows] + 2)
        self._room -= int(counts.sum())
        if counts.min(initial=0) < 0 or self._room < 0:
            raise BadEntry("its records are damaged")
        for run in row_blocks(np.append(0, np.cumsum(counts))):
            yield from self.descendants(self._children(piece, rows[run], counts[run]), length)

    def _children(self, piece: _Piece, rows: np.ndarray, counts: np.ndarray) -> _Piece:
        parents = np.repeat(piece.addresses[rows], counts)
        slots = parents + _RECORD + 2 * concatenated_ranges(np.zeros_like(counts), counts)
        words = _gather(self._ids, _gather(self._cells, slots))
        if (words < 0).any():
            raise BadEntry("it has a word that is not among its unigrams")
        ngrams = np.column_stack([np.repeat(piece.ngrams[rows], counts, axis=0), words])
        links = _gather(self._cells, slots + 1)
        has_record = links & 1 == 1
        addresses = np.where(has_record, parents + links // 2, -1)
        is_far = has_record & (links < 0)
        addresses[is_far] = _gather(self._far, -links[is_far].astype(np.int64) // 2) - 1
        return self.ngrams_at(ngrams, addresses, links)


def _parse(data: memoryview, name: str, symbols: SymbolTable, oov: str | None) -> BackoffModel:
    (start, end, unknown, order), (cells, unigrams, far) = _parse_sections(data)
    if not 1 <= order <= MAX_ORDER:
        raise BadEntry(f"its order is {order}")
    if (symbols.labels.get(START), symbols.labels.get(END)) != (start, end):
        raise LmAdaptError(
            f"{name} has {START} and {END} as ids {start} and {end}, and {symbols.name} does not. "
            "Give the words.txt of the same lang directory."
        )
    labels = np.flatnonzero(unigrams)
    words = np.setdiff1d(labels, [start, end])
    vocabulary, ids = vocabulary_of_labels(
        words, symbols, name, oov or symbols.symbols.get(unknown)
    )
    ids[start], ids[end] = START_ID, END_ID

    records = _Records(cells, far, ids)
    first = records.ngrams_at(ids[labels, None], unigrams[labels] - 1)
    release_pages(data)
    builder = ModelBuilder(name, vocabulary, first.ngrams[:, 0], *first.weights(name))
    for length in range(2, order + 1):
        with builder.next_level(0) as level:
            for piece in records.descendants(first, length):
                level.add(level.locate(piece.ngrams, *piece.weights(name)))
                release_pages(data)
            drop_pages()
    return builder.finish()


def parse_carpa(
    data: memoryview, name: str, symbols: SymbolTable, oov: str | None = None
) -> BackoffModel:
    try:
        return _parse(data, name, symbols, oov)
    except BadEntry as error:
        raise LmAdaptError(
            f"{name}: cannot read the G.carpa: {error}. Copy or create the file again."
        ) from None

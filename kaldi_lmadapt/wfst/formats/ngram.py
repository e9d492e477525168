"""OpenFst's `ngram` type: a backoff model as an acceptor, at about half the size of a `const` one.

Arcs store no target. The states form a tree whose parent links are the backoff arcs, numbered
breadth first, and each state is labelled with the oldest word of its history. State 0 is the empty
history, and state 1, with label 0, is `<s>`. A word leads to the longest history that has a state.

After the header come the numbers of states S, word arcs F and final states N, as uint64, and then:

    bits    2S + 1      `10`, then for each state a 1 for each child and a 0
    bits    F + S + 1   `0`, then for each state a 1 for each word arc and a 0
    bits    S           whether each state is final
    int32   S + 1, F    the labels of the states, and of the word arcs
    float   S + 1, N, F + 1   the costs of backing off, of ending, and of the word arcs

Each run of bits is padded to 64. Reference: Sorensen and Allauzen, "Unary data structures for
language models", 2011.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.tables import BadEntry
from kaldi_lmadapt.lm.corpus import concatenated_ranges
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.trie import MAX_ORDER, offsets_from_sizes
from kaldi_lmadapt.wfst.formats.fst import EXPANDED, INPUT_SORTED, OUTPUT_SORTED
from kaldi_lmadapt.wfst.grammar import grammar_fst, state_histories
from kaldi_lmadapt.wfst.labelled import (
    END_ID,
    START_ID,
    Level,
    model_of_levels,
    vocabulary_of_labels,
)

VERSION = 4
_ACCEPTOR = 0x10000
PROPERTIES = EXPANDED | _ACCEPTOR | INPUT_SORTED | OUTPUT_SORTED
_COUNTS = struct.Struct("<QQQ")
_DAMAGED = "its states are damaged"


def _packed_bits(bits: np.ndarray) -> bytes:
    return np.packbits(bits, bitorder="little").tobytes().ljust(-(-len(bits) // 64) * 8, b"\0")


def _unary(sizes: np.ndarray) -> bytes:
    """For each size, that many ones and a zero."""
    ends = np.cumsum(sizes + 1)
    bits = np.ones(ends[-1], bool)
    bits[ends - 1] = False
    return _packed_bits(bits)


def _offsets_of_unary(bits: np.ndarray, states: int) -> np.ndarray:
    """The number of ones before each zero."""
    zeros = np.flatnonzero(~bits)
    if len(zeros) != states + 1 or bits[-1]:
        raise BadEntry(_DAMAGED)
    return (zeros - np.arange(len(zeros))).astype(np.int32)


def _ascend_in_runs(offsets: np.ndarray, labels: np.ndarray) -> bool:
    rising = np.ones(len(labels) + 1, bool)
    rising[1:-1] = labels[1:] > labels[:-1]
    rising[offsets] = True
    return bool(rising.all())


@dataclass(frozen=True)
class NgramFst:
    """The arrays of an `ngram` file. `first_child` and `first_arc` have an entry past the end."""

    first_child: np.ndarray
    state_labels: np.ndarray
    backoff_costs: np.ndarray
    final_costs: np.ndarray
    first_arc: np.ndarray
    arc_labels: np.ndarray
    arc_costs: np.ndarray

    @classmethod
    def parse(cls, body: memoryview) -> NgramFst:
        """Read what follows the header."""
        at = 0

        def take(dtype: str, count: int) -> np.ndarray:
            nonlocal at
            start, at = at, at + count * np.dtype(dtype).itemsize
            if at > len(body):
                raise BadEntry("it is cut off")
            return np.frombuffer(body[start:at], dtype).copy()  # the file does not align them

        def bits(count: int) -> np.ndarray:
            packed = take("u1", -(-count // 64) * 8)
            return np.unpackbits(packed, count=count, bitorder="little").view(bool)

        states, arcs, finals = take("<u8", 3).tolist()
        first_child = _offsets_of_unary(bits(2 * states + 1), states)
        first_arc = _offsets_of_unary(bits(arcs + states + 1), states)
        is_final = bits(states)
        state_labels, arc_labels = take("<i4", states + 1)[:-1], take("<i4", arcs)
        if (
            states < 2
            or (first_child[0], first_arc[0], state_labels[1], is_final.sum()) != (1, 0, 0, finals)
            or arc_labels.min(initial=1) < 1
            or not _ascend_in_runs(first_child, state_labels)
            or not _ascend_in_runs(first_arc, arc_labels)
        ):
            raise BadEntry(_DAMAGED)
        backoffs, final_costs = take("<f4", states + 1)[:-1], np.full(states, np.inf, np.float32)
        final_costs[is_final] = take("<f4", finals)
        arc_costs = take("<f4", arcs + 1)[:-1]
        return cls(
            first_child, state_labels, backoffs, final_costs, first_arc, arc_labels, arc_costs
        )

    def pack(self) -> list[bytes]:
        """What follows the header, in pieces."""
        is_final, spare = self.final_costs != np.inf, bytes(4)
        return [
            _COUNTS.pack(len(is_final), len(self.arc_labels), np.count_nonzero(is_final)),
            _unary(np.diff(self.first_child, prepend=0)),
            _unary(np.diff(self.first_arc, prepend=0)),
            _packed_bits(is_final),
            self.state_labels.astype("<i4").tobytes() + spare,
            self.arc_labels.tobytes(),
            self.backoff_costs.tobytes() + spare,
            self.final_costs[is_final].tobytes(),
            self.arc_costs.tobytes() + spare,
        ]

    @classmethod
    def of_model(cls, model: BackoffModel, labels: np.ndarray) -> NgramFst:
        """`labels` has the label of each of the model's words, or 0 to drop it."""
        model = model.with_order(max(model.order, 2))  # the type needs a state for <s>
        trie, fst = model.trie, grammar_fst(model, labels, backoff_label=0)
        # Each level's states in their new order, as G.fst numbers them; their labels and parents.
        old_states, state_labels, parents = [np.zeros(1, np.int64)], [np.full(1, -1)], []
        new_states, count, oldest = np.zeros(1, np.int32), 1, labels
        for level, histories in enumerate(state_histories(model, labels)[1:], 1):
            oldest = trie.of_parents(level, oldest) if level > 1 else oldest
            level_parents, level_labels = (
                new_states[trie.suffix[level][histories]],
                oldest[histories],
            )
            order = np.argsort(level_parents.astype(np.int64) << 32 | level_labels)
            new_states = np.full(trie.size(level), -1, np.int32)
            new_states[histories[order]] = np.arange(count, count + len(order))
            old_states.append(count + order)
            state_labels.append(level_labels[order])
            parents.append(level_parents)
            count += len(order)
        states = np.concatenate(old_states)
        firsts = fst.offsets[states] + (states > 0)  # the backoff arc sorts first
        backoff_costs = np.append(np.float32("inf"), fst.arcs["weight"][firsts[1:] - 1])
        sizes = fst.offsets[states + 1] - firsts
        arcs = concatenated_ranges(firsts, sizes)
        return cls(
            1 + offsets_from_sizes(np.bincount(np.concatenate(parents), minlength=count)),
            np.concatenate(state_labels),
            backoff_costs,
            fst.finals[states],
            offsets_from_sizes(sizes),
            fst.arcs["ilabel"][arcs],
            fst.arcs["weight"][arcs],
        )

    def _levels(self) -> list[slice]:
        """The states whose histories have 0, 1, 2... words."""
        levels = [slice(0, 1)]
        while (start := levels[-1].stop) < len(self.state_labels):
            levels.append(slice(start, int(self.first_child[start])))
            if levels[-1].stop <= start or len(levels) > MAX_ORDER:
                raise BadEntry(_DAMAGED)
        return levels

    def _arc_backoffs(self, levels: list[slice], parents: np.ndarray) -> np.ndarray:
        """For each word arc, the log backoff weight of its n-gram, or 0 if that has no state."""
        contexts, newest = np.zeros(len(parents), np.int32), self.state_labels.copy()
        for states in levels[2:]:
            newest[states] = newest[parents[states]]
            contexts[states] = _native.find_children(
                self.first_child,
                self.state_labels,
                contexts[parents[states]],
                self.state_labels[states],
            )
        arcs = _native.find_children(self.first_arc, self.arc_labels, contexts[2:], newest[2:])
        if (arcs < 0).any():
            raise BadEntry("one of its histories cannot be reached")
        backoffs = np.zeros(len(self.arc_labels), np.float32)
        backoffs[arcs] = 0 - self.backoff_costs[2:]
        return backoffs

    def model(self, name: str, symbols: SymbolTable, oov: str | None) -> BackoffModel:
        """The model that gives each sentence its cost, with backoff arcs as failure arcs."""
        vocabulary, ids = vocabulary_of_labels(np.unique(self.arc_labels), symbols, name, oov)
        ids[0] = START_ID
        sizes = np.diff(self.first_child, prepend=0)
        parents = np.repeat(np.arange(-1, len(sizes) - 1, dtype=np.int32), sizes)
        state_levels = self._levels()
        backoffs = self._arc_backoffs(state_levels, parents)
        histories, levels, above = np.zeros((1, 0), np.int32), [], 0
        for states in state_levels:
            if states.start:
                oldest = ids[self.state_labels[states]]
                histories = np.column_stack([oldest, histories[parents[states] - above]])
            above, offsets = states.start, self.first_arc[states.start : states.stop + 1]
            arcs = slice(offsets[0], offsets[-1])
            ends = np.flatnonzero(self.final_costs[states] != np.inf)
            rows = np.repeat(np.arange(len(histories), dtype=np.int32), np.diff(offsets))
            none = np.zeros(len(ends), np.float32)
            parts = [
                (rows, ids[self.arc_labels[arcs]], self.arc_costs[arcs], backoffs[arcs]),
                (ends, np.full(len(ends), END_ID, np.int32), self.final_costs[states][ends], none),
            ]
            if not states.start:
                zero = np.zeros(1, np.int32)
                parts.append((zero, zero + START_ID, zero, 0 - self.backoff_costs[1:2]))
            rows, words, costs, weights = map(np.concatenate, zip(*parts, strict=True))
            levels.append(Level(np.column_stack([histories[rows], words]), 0 - costs, weights))
        if not len(levels[-1].ngrams) and not levels[-2].backoffs.any():
            levels.pop()
        return model_of_levels(vocabulary, levels, name)

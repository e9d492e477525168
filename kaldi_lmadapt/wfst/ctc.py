"""The decoding graph for a CTC model, T ∘ det(L ∘ G), written straight from arrays.

Each state of G becomes the root of a tree of its words' spellings. An edge pays what the cheapest
word below it costs beyond what is paid already. Once a single word is left, the edge outputs it and
joins a tail, which all arcs with that word and target share. For a state with the arcs CAT/2 and
COW/5, and the separator `|`:

    root ─C/2─► • ─A:CAT/0─► • ─T─► • ─|─► root of CAT's target
                └─O:COW/3──► • ─W─► • ─|─► root of COW's target

An input label is a column of the posteriors plus one. Word pieces take the place of letters, and
where no separator must follow a word, an epsilon does.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lm.scratch import ArrayWriter
from kaldi_lmadapt.lm.trie import offsets_from_sizes
from kaldi_lmadapt.parallel import blocks
from kaldi_lmadapt.wfst.alphabet import Alphabet
from kaldi_lmadapt.wfst.formats.fst import Fst, make_arcs, read_fst, write_const_fst


@dataclass(frozen=True)
class _Lexicon:
    """Word label w is spelled `tokens[ends[w] - lengths[w]:ends[w]]`; a separator or 0 is last."""

    tokens: np.ndarray
    ends: np.ndarray
    lengths: np.ndarray  # 0 for a label that cannot be spelled
    ranks: np.ndarray  # in the order of the spellings

    @classmethod
    def of(cls, symbols: SymbolTable, alphabet: Alphabet) -> _Lexicon:
        spellings: list[tuple[int, ...]] = [()] * symbols.label_count
        end = alphabet.separator if alphabet.needs_separator else -1
        for word, label in symbols.labels.items():
            if letters := alphabet.spell(word):
                spellings[label] = (*letters, end)
        lengths = np.fromiter(map(len, spellings), np.int32)
        ranks = np.argsort(sorted(range(len(spellings)), key=spellings.__getitem__))
        tokens = np.fromiter(chain.from_iterable(spellings), np.int32) + 1
        return cls(tokens, np.cumsum(lengths), lengths, ranks)


class _SpelledGrammar:
    """det(L ∘ G). The first nodes are the states of G, and the others lie inside words."""

    def __init__(self, grammar: Fst, lexicon: _Lexicon) -> None:
        self._grammar = grammar
        self._lexicon = lexicon
        self.node_count = len(grammar.finals)
        self.sources: list[np.ndarray] = []
        self.edges: list[np.ndarray] = []
        sources, words = grammar.sources(), grammar.arcs["olabel"]
        backoffs = grammar.arcs[words == 0]
        self._add(sources[words == 0], make_arcs(0, 0, backoffs["weight"], backoffs["target"]))
        kept = np.flatnonzero(lexicon.lengths[words])
        kept = kept[np.argsort(sources[kept].astype(np.int64) << 32 | lexicon.ranks[words[kept]])]
        if len(kept):
            self._add_tails(*self._add_trees(sources[kept], grammar.arcs[kept]))

    def fst(self) -> Fst:
        """All the nodes and edges. It takes the lists over, so it can be called only once."""
        finals = np.full(self.node_count, np.inf, np.float32)
        finals[: len(self._grammar.finals)] = self._grammar.finals
        sources = np.concatenate(self.sources)
        edges = np.concatenate(self.edges)
        del self.sources, self.edges
        return replace(Fst.from_arcs(finals, sources, edges), start=self._grammar.start)

    def _add(self, sources: np.ndarray, edges: np.ndarray) -> None:
        self.sources.append(sources.astype(np.int32))
        self.edges.append(edges)

    def _new_nodes(self, count: int) -> np.ndarray:
        self.node_count += count
        return np.arange(self.node_count - count, self.node_count, dtype=np.int32)

    def _add_trees(self, nodes: np.ndarray, arcs: np.ndarray) -> list[np.ndarray]:
        """Grow all trees, a letter at a time, from arcs in order of source and spelling.

        Returns:
            The edges that output a word, which still point at states of G: their sources, the
            edges, and the number of tokens that each has left to spell.
        """
        lexicon, exits = self._lexicon, []
        paid, left = np.zeros(len(arcs), np.float32), lexicon.lengths[arcs["olabel"]]
        while len(arcs):
            tokens = lexicon.tokens[lexicon.ends[arcs["olabel"]] - left]
            left = left - 1
            # Words of the same spelling part at their separator.
            differs = (nodes[1:] != nodes[:-1]) | (tokens[1:] != tokens[:-1]) | (left[1:] == 0)
            firsts = np.flatnonzero(np.append(True, differs))
            sizes = np.diff(firsts, append=len(arcs))
            alone, shared = firsts[sizes == 1], firsts[sizes > 1]
            edges = arcs[alone]
            edges["ilabel"], edges["weight"] = tokens[alone], edges["weight"] - paid[alone]
            exits.append((nodes[alone], edges, left[alone]))
            cheapest = np.minimum.reduceat(arcs["weight"], firsts)[sizes > 1]
            children = self._new_nodes(len(shared))
            self._add(
                nodes[shared], make_arcs(tokens[shared], 0, cheapest - paid[shared], children)
            )
            arcs, left = np.delete(arcs, alone), np.delete(left, alone)
            nodes, paid = (np.repeat(values, sizes[sizes > 1]) for values in (children, cheapest))
        return [np.concatenate(column) for column in zip(*exits, strict=True)]

    def _add_tails(self, sources: np.ndarray, exits: np.ndarray, left: np.ndarray) -> None:
        """Lead each exit through the rest of its word. A tail's nodes count back from its end."""
        keys = exits["target"].astype(np.int64) << 32 | exits["olabel"]
        keys, tail_of_exit = np.unique(keys, return_inverse=True)
        lengths = np.zeros(len(keys), np.int32)
        np.maximum.at(lengths, tail_of_exit, left)
        lasts = self.node_count + np.cumsum(lengths) - lengths
        exits["target"] = np.where(left, lasts[tail_of_exit] + left - 1, exits["target"])
        self._add(sources, exits)
        nodes, keys = self._new_nodes(int(lengths.sum())), np.repeat(keys, lengths)
        from_end = nodes - np.repeat(lasts, lengths)
        tokens = self._lexicon.tokens[self._lexicon.ends[keys & 0xFFFFFFFF] - 1 - from_end]
        self._add(nodes, make_arcs(tokens, 0, 0, np.where(from_end, nodes - 1, keys >> 32)))


class _CtcRules:
    """Lets the tokens of a spelled grammar repeat, and blanks come between them.

    A node inside a word becomes two states: after its letter, and after a blank. Only the second
    may go on with the same letter. Between words, blanks and separators repeat freely. The states
    are the roots, then those after a letter, then those after a blank.
    """

    def __init__(self, spelled: Fst, root_count: int, alphabet: Alphabet) -> None:
        self._spelled = spelled
        self._root_count = root_count
        self._alphabet = alphabet
        self._node_count = len(spelled.finals)
        self._inner_count = self._node_count - root_count
        self._entered_by = np.zeros(self._node_count, np.int32)
        self._entered_by[spelled.arcs["target"]] = spelled.arcs["ilabel"]

    def _edges(self, nodes: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A run of nodes, the source of each edge that leaves them, and those edges."""
        numbers = np.arange(nodes.start, nodes.stop, dtype=np.int32)
        sizes = np.diff(self._spelled.offsets[nodes.start : nodes.stop + 1])
        return numbers, numbers.repeat(sizes), self._spelled.arcs_of(nodes)

    def _runs(self) -> Iterator[list[tuple[np.ndarray, np.ndarray]]]:
        """For run after run of states, groups of arcs with their sources. Each state has a loop."""
        blank = self._alphabet.blank + 1
        separator = self._alphabet.separator + 1
        for rows in blocks(self._root_count):
            roots, sources, edges = self._edges(rows)
            labels = [blank, separator] if separator else [blank]
            yield [*((roots, make_arcs(label, 0, 0, roots)) for label in labels), (sources, edges)]
        inner = [
            slice(rows.start + self._root_count, rows.stop + self._root_count)
            for rows in blocks(self._inner_count)
        ]
        for rows in inner:
            after_letter, sources, edges = self._edges(rows)
            is_direct = edges["ilabel"] != self._entered_by[sources]
            yield [
                (after_letter, make_arcs(blank, 0, 0, after_letter + self._inner_count)),
                (after_letter, make_arcs(self._entered_by[rows], 0, 0, after_letter)),
                (sources[is_direct], edges[is_direct]),
            ]
        for rows in inner:
            nodes, sources, edges = self._edges(rows)
            after_blank = nodes + self._inner_count
            has_token = edges["ilabel"] != 0  # a blank after a word is the root's
            yield [
                (after_blank, make_arcs(blank, 0, 0, after_blank)),
                (sources[has_token] + self._inner_count, edges[has_token]),
            ]

    def graph(self) -> Fst:
        """The decoding graph. Its arcs are made in blocks, and may be on disk."""
        arcs = ArrayWriter(_native.FST_ARC, 3 * self._node_count + 2 * len(self._spelled.arcs))
        sizes = []
        for groups in self._runs():
            sources, run = (np.concatenate(column) for column in zip(*groups, strict=True))
            arcs.append(run[np.argsort(sources, kind="stable")])
            sizes.append(np.bincount(sources - sources[0]).astype(np.int32))
        finals = np.pad(self._spelled.finals, (0, self._inner_count), constant_values=np.inf)
        offsets = offsets_from_sizes(np.concatenate(sizes))
        return Fst(self._spelled.start, finals, offsets, arcs.finish())


def build_graph(grammar: Path, symbols: SymbolTable, alphabet: Alphabet, output: Path) -> None:
    """Compose a G.fst with the spellings of its words and the CTC rules."""
    fst = read_fst(grammar)
    spelled = _SpelledGrammar(fst, _Lexicon.of(symbols, alphabet)).fst()
    write_const_fst(_CtcRules(spelled, len(fst.finals), alphabet).graph(), output)

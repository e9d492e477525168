"""The states and arcs that give a graph new words, and leave each of its old paths as it is.

Each junction gets one epsilon arc into a tree of the new words' phones. After a word's last phone
comes an *exit*: a state with copies of the arcs of the junctions that follow that phone, an
optional silence, and the way into the new words again. With right contexts, a phone has one HMM for
each class of next phones, and an exit has only the arcs of its class.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.wfst.lexicon.contexts import Contexts
from kaldi_lmadapt.wfst.lexicon.graph import GRAFT_MARK, PhoneGraph
from kaldi_lmadapt.wfst.lexicon.recover import Junction, Survey

_EDGE = 0  # the phone beyond an utterance's end

Phones = frozenset[int]


class Arc(NamedTuple):
    ilabel: int
    olabel: int
    weight: float
    target: int


class NewWord(NamedTuple):
    """One pronunciation. `cost` is that of the word with no silence after it, HMMs apart."""

    label: int
    phones: tuple[int, ...]
    cost: float


@dataclass(frozen=True)
class Graft:
    """Further states, which count on from the graph's own, and further arcs.

    Attributes:
        finals: the final cost of each new state.
        sources: the state, old or new, that each arc leaves, in rising order.
        arcs: those of a state are in order of output label.
        next_labels: for each new state, the labels that can be output next; None for any.
    """

    finals: np.ndarray
    sources: np.ndarray
    arcs: np.ndarray
    next_labels: list[set[int] | None]


@dataclass(eq=False)
class _Prefix:
    """The new words that begin with some phones, the last of which is `phone`."""

    phone: int
    words: list[NewWord] = field(default_factory=list)
    ending: list[NewWord] = field(default_factory=list)
    longer: dict[int, _Prefix] = field(default_factory=dict)

    def add(self, word: NewWord) -> None:
        prefix = self
        for phone in word.phones:
            prefix = prefix.longer.setdefault(phone, _Prefix(phone))
            prefix.words.append(word)
        prefix.ending.append(word)


def _taken(arcs: Iterable[Arc], label: int, cost: float) -> list[Arc]:
    """The arcs with an output label and a further cost."""
    return [Arc(arc.ilabel, label, arc.weight + cost, arc.target) for arc in arcs]


class _Builder:
    def __init__(
        self,
        graph: PhoneGraph,
        survey: Survey,
        contexts: Contexts,
        words: Sequence[NewWord],
        backoff: int,
    ) -> None:
        self._graph = graph
        self._survey = survey
        self._contexts = contexts
        self._backoff = backoff
        self._root = _Prefix(_EDGE)
        for word in words:
            self._root.add(word)
        self._arcs: dict[int, list[Arc]] = defaultdict(list)
        self._finals: list[float] = []
        self._next_labels: list[set[int] | None] = []
        self._exits: dict[tuple[int, Phones], int] = {}
        self._unfinished_exits: list[tuple[int, Phones]] = []
        # Each of these makes its states, or does its search, once for the same arguments.
        self._entrance = cache(self._new_entrance)
        self._inner_phone = cache(self._new_inner_phone)
        self._last_phone = cache(self._new_last_phone)
        self._next_phones = cache(self._find_next_phones)
        self._donor = cache(self._find_donor)
        self._ways_on = cache(self._find_ways_on)
        self._firsts = self._next_phones(graph.fst.start, len(graph.fst.finals))
        self._firsts |= {_EDGE, *self._root.longer}
        self._donors: dict[int, dict[int, Junction]] = defaultdict(dict)
        for junction in survey.junctions:
            if junction.state < graph.original:
                for first in self._next_phones(junction.state, graph.original):
                    self._donors[first].setdefault(junction.left, junction)

    def build(self) -> Graft:
        graph = self._graph
        self._finals[self._new_state(None) - len(graph.fst.finals)] = float(GRAFT_MARK)
        stand_ins = {first: self._stand_in(first) for first in self._root.longer}
        for junction in self._survey.junctions:
            allowed = self._next_phones(junction.state, graph.original)
            firsts = frozenset(first for first, old in stand_ins.items() if old in allowed)
            if firsts and not self._arcs[junction.state]:
                self._arcs[junction.state] = self._way_in(junction.left, firsts, junction.excess)
        while self._unfinished_exits:
            self._finish_exit(*self._unfinished_exits.pop())
        states = sorted(self._arcs)
        arcs = [arc for s in states for arc in sorted(self._arcs[s], key=lambda arc: arc.olabel)]
        return Graft(
            np.array(self._finals, np.float32),
            np.repeat(states, [len(self._arcs[state]) for state in states]),
            np.array(arcs, _native.FST_ARC),
            self._next_labels,
        )

    def _new_state(self, next_labels: set[int] | None) -> int:
        self._finals.append(np.inf)
        self._next_labels.append(next_labels)
        return len(self._graph.fst.finals) + len(self._finals) - 1

    def _find_next_phones(self, state: int, limit: int) -> Phones:
        return frozenset(np.flatnonzero(self._graph.native.next_phones(state, limit)).tolist())

    def _stand_in(self, first: int) -> int:
        """The first phone of many old words, before which those with this one may begin too."""
        likeness = self._contexts.right_likeness[first]
        return max(self._survey.common_firsts, key=lambda common: likeness[common])

    def _classes(self, left: int, phone: int, rights: Iterable[int]) -> dict[tuple, Phones]:
        """For each HMM that a phone has after `left`, the next phones that give it."""
        classes = defaultdict(set)
        for right in sorted(rights):
            classes[self._contexts.states(left, phone, right)].add(right)
        return {states: frozenset(members) for states, members in classes.items()}

    def _hmm(self, states: tuple[int, ...], labels: set[int] | None, after: list[Arc]) -> list[Arc]:
        """The arcs into a new HMM of these transition states, which `after` leave.

        As in Kaldi's graphs, a state's self-loop comes after each of its other transitions.
        """
        graph, model = self._graph, self._graph.model
        ways: list[list[Arc]] = [[] for _ in states]
        reached = []
        for hmm_state, state in enumerate(states):
            for id_, target in enumerate(model.targets(state), model.first_ids[state]):
                if target != hmm_state:
                    node = self._new_state(labels)
                    ways[hmm_state].append(Arc(id_, 0, float(graph.transitions["cost"][id_]), node))
                    reached.append((node, state, target))
        for node, state, target in reached:
            self._arcs[node] += [*ways, after][target]
            if state in graph.loops:
                loop_id, cost = graph.loops[state]
                self._arcs[node].append(Arc(loop_id, 0, cost, node))
        return ways[0]

    def _way_in(self, left: int, firsts: Phones, cost: float) -> list[Arc]:
        """The arc into the new words with these first phones."""
        state, least = self._entrance(left, firsts)
        return [Arc(0, 0, cost + least, state)]

    def _new_entrance(self, left: int, firsts: Phones) -> tuple[int, float]:
        """A state where some new words begin, and the cost that the arc into it must have."""
        prefixes = [self._root.longer[first] for first in sorted(firsts)]
        words = [word for prefix in prefixes for word in prefix.words]
        least = min(word.cost for word in words)
        state = self._new_state({word.label for word in words})
        for prefix in prefixes:
            self._arcs[state] += self._ways_through(left, prefix, False, least)
        return state, least

    def _ways_through(self, left: int, prefix: _Prefix, labelled: bool, paid: float) -> list[Arc]:
        """The arcs into a prefix's last phone. Labels and costs come as early as they are known."""
        arcs = []
        for states, rights in self._classes(left, prefix.phone, prefix.longer).items():
            inner, label, least = self._inner_phone(prefix, states, rights)
            arcs += _taken(inner, 0 if labelled else label, least - paid)
        followers = self._firsts if prefix.ending else ()
        for states, rights in self._classes(left, prefix.phone, followers).items():
            last = self._last_phone(prefix.phone, states, rights)
            for word in prefix.ending:
                arcs += _taken(last, 0 if labelled else word.label, word.cost - paid)
        return arcs

    def _new_inner_phone(
        self, prefix: _Prefix, states: tuple[int, ...], rights: Phones
    ) -> tuple[list[Arc], int, float]:
        """The arcs into a phone that others follow; their label if only one word can; its cost."""
        prefixes = [prefix.longer[right] for right in sorted(rights)]
        words = [word for longer in prefixes for word in longer.words]
        labels = {word.label for word in words}
        least = min(word.cost for word in words)
        known = len(labels) == 1
        after = [
            arc for each in prefixes for arc in self._ways_through(prefix.phone, each, known, least)
        ]
        arcs = self._hmm(states, None if known else labels, after)
        return arcs, words[0].label if known else 0, least

    def _new_last_phone(self, phone: int, states: tuple[int, ...], rights: Phones) -> list[Arc]:
        """The arcs into a silence, or into a word's last phone, that these phones may follow."""
        if (phone, rights) not in self._exits:
            self._exits[phone, rights] = self._new_state(None)
            self._unfinished_exits.append((phone, rights))
        return self._hmm(states, None, [Arc(0, 0, 0, self._exits[phone, rights])])

    def _finish_exit(self, left: int, rights: Phones) -> None:
        survey, state = self._survey, self._exits[left, rights]
        arcs = self._arcs[state]
        if _EDGE in rights:
            self._finals[state - len(self._graph.fst.finals)] = survey.final_cost
        if self._backoff:
            arcs.append(Arc(0, self._backoff, 0, state))
        if survey.silence in rights - {_EDGE}:
            followers = self._firsts - {survey.silence}
            for states, after in self._classes(left, survey.silence, followers).items():
                silence = self._last_phone(survey.silence, states, after)
                arcs += _taken(silence, 0, survey.silence_cost)
        if firsts := rights & self._root.longer.keys():
            arcs += self._way_in(left, frozenset(firsts), 0)
        copies: dict[Arc, None] = {}
        for right in sorted(rights - {_EDGE, survey.silence}):
            # Words that were added before begin where their first phone's stand-in does.
            for first, added in (right, False), (self._stand_in(right), True):
                if first in self._donors:
                    ways = self._ways_on(self._donor(left, first))
                    copies |= dict.fromkeys(ways.get((right, added), ()))
        arcs += copies

    def _find_donor(self, left: int, first: int) -> Junction:
        """The junction before a first phone whose own left phone is most like this one."""
        likeness = self._contexts.left_likeness[left]
        return max(self._donors[first].values(), key=lambda junction: likeness[junction.left])

    def _find_ways_on(self, junction: Junction) -> Mapping[tuple[int, bool], list[Arc]]:
        """A junction's arcs without its excess, by first phone and by whether they were added."""
        graph, ways = self._graph, defaultdict(list)
        own = graph.fst.arcs_of(slice(junction.state, junction.state + 1))
        for arc in map(Arc._make, own.tolist()):
            if arc.target == junction.state or arc.olabel == self._backoff != 0:
                continue
            added = arc.target >= graph.original
            if 0 < arc.ilabel < len(graph.transitions):
                firsts = frozenset([int(graph.transitions["phone"][arc.ilabel])])
            else:
                limit = len(graph.fst.finals) if added else graph.original
                firsts = self._next_phones(arc.target, limit)
            for first in firsts:
                ways[first, added].append(arc._replace(weight=arc.weight - junction.excess))
        return ways


def build_graft(
    graph: PhoneGraph, survey: Survey, contexts: Contexts, words: Sequence[NewWord], backoff: int
) -> Graft:
    """The paths of some new words. `backoff` is the label of `#0`, or 0 if no arc outputs it."""
    with graph.walking():
        return _Builder(graph, survey, contexts, words, backoff).build()

"""What a finished graph still shows of the lexicon and the grammar that it was built from.

A *junction* is a state between two words from which any word can follow at its unigram cost, as
far as the phonetic context allows. It is told by trying a few words, the *probes*, from each state.
That needs no knowledge of where determinization has moved labels and weights, so it serves for
HCLr.fst and HCLG.fst alike.
"""

from __future__ import annotations

import hashlib
import zipfile
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import NamedTuple, TypeVar

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.storage.cache import kept_for_user
from kaldi_lmadapt.wfst.lexicon.graph import CannotAddWords, PhoneGraph
from kaldi_lmadapt.wfst.lexicon.phones import BEGIN, END, SINGLETON, PhoneTable

_CACHE_VERSION = 1
_LEAST_RECOVERED = 0.9  # of the graph's words
_PROBES = 8  # for each first phone
_LEAST_PROBES = 3  # fewer words could all be listed after some history, which is no junction
_SHORTEST_PROBE = 2  # with right contexts, a word's epsilons come before its last phone
_SAMPLE = 200  # words whose costs give the typical one

T = TypeVar("T")
Word = tuple[int, list[int]]  # a label and phones


def _kept_arrays(
    kind: str, graph: PhoneGraph, inputs: object, compute: Callable[[], Sequence[np.ndarray]]
) -> list[np.ndarray]:
    """The results of a walk over a graph, from the user's cache if it was made before."""

    def make(path: Path) -> None:
        log.info("recovering the %s of %s", kind, graph.path)
        with graph.walking():
            np.savez(path, *compute())

    key = hashlib.sha256(graph.digest + repr(inputs).encode()).hexdigest()[:20]
    with kept_for_user(f"{kind}-{_CACHE_VERSION}-{key}.npz", make) as path:
        try:
            with np.load(path) as arrays:
                return [arrays[name] for name in arrays.files]
        except (ValueError, EOFError, zipfile.BadZipFile):
            raise LmAdaptError(f"{path} is damaged. Remove it, and it is made again.") from None


class FirstWords(NamedTuple):
    """The paths from a graph's start through one word, without the words that were added to it."""

    labels: np.ndarray
    sources: np.ndarray  # the state that the first phone leaves
    costs: np.ndarray
    starts: np.ndarray  # in `phones`
    ends: np.ndarray
    phones: np.ndarray

    def pronunciations(
        self, words: Mapping[int, str], names: Mapping[int, T]
    ) -> dict[str, list[tuple[T, ...]]]:
        """The words of some labels, with their phones by these names, cheapest first."""
        rows = np.flatnonzero(np.isin(self.labels, np.fromiter(words, np.int64, len(words))))
        rows = rows[np.lexsort([self.costs[rows], self.labels[rows]])]
        name_of = np.array([names.get(phone) for phone in range(self.phones.max() + 1)], object)
        named = tuple(name_of[self.phones].tolist())
        entries: dict[str, list[tuple[T, ...]]] = {}
        columns = (column[rows].tolist() for column in (self.labels, self.starts, self.ends))
        for label, start, end in zip(*columns, strict=True):
            variants = entries.setdefault(words[label], [])
            if (phones := named[start:end]) not in variants:
                variants.append(phones)
        return entries

    def probes(self, costliest_first: bool) -> list[Word]:
        """Words to probe with: for each first phone, a few that leave the widest state.

        In HCLG.fst that is the unigram state, and its costliest words follow few histories.
        """
        is_long = self.ends - self.starts >= _SHORTEST_PROBE
        if not is_long.any():
            return []
        rows = np.flatnonzero(
            is_long & (self.sources == np.bincount(self.sources[is_long]).argmax())
        )
        shuffled = np.random.default_rng(0).permutation(rows)
        if costliest_first:
            shuffled = shuffled[np.argsort(-self.costs[shuffled], kind="stable")]
        firsts = self.phones[self.starts[shuffled]]
        chosen = np.concatenate([shuffled[firsts == p][:_PROBES] for p in np.unique(firsts)])
        return self._words(chosen)

    def sample(self) -> list[Word]:
        """Words taken at random."""
        return self._words(np.random.default_rng(0).permutation(len(self.labels))[:_SAMPLE])

    def _words(self, rows: np.ndarray) -> list[Word]:
        return [
            (int(self.labels[row]), self.phones[self.starts[row] : self.ends[row]].tolist())
            for row in rows
        ]


def first_words(
    graph: PhoneGraph, table: PhoneTable, backoff: int, disambiguation: list[int]
) -> FirstWords:
    """Recover a graph's lexicon. `backoff` is the label of `#0`, or 0 if no arc outputs it."""
    begins = table.mask(BEGIN, SINGLETON)
    ends = table.mask(END, SINGLETON)

    def walk() -> tuple[np.ndarray, ...]:
        expected = np.setdiff1d(graph.checked_labels(disambiguation), [backoff])
        paths = graph.native.first_words(begins, ends, backoff)
        found = len(np.unique(paths[0]))
        if not found or found < _LEAST_RECOVERED * len(expected):
            raise graph.mismatch(
                f"only {found} of its {len(expected)} words begin and end as word_boundary.int says"
            )
        return paths

    inputs = begins.tolist(), ends.tolist(), backoff, disambiguation
    labels, sources, costs, offsets, phones = _kept_arrays("lexicon", graph, inputs, walk)
    columns = labels, sources, costs, offsets[:-1], offsets[1:]
    labels, sources, costs, starts, stops = (column[sources < graph.original] for column in columns)
    return FirstWords(labels, sources, costs, starts, stops, phones)


def probes_among(graph: PhoneGraph, words: Sequence[Word]) -> list[Word]:
    """For each first phone, the costliest of those of a lexicon's words that the graph can say."""
    fst = graph.fst
    added = set(fst.arcs[fst.offsets[graph.original] :]["olabel"].tolist())
    costs: dict[int, list[tuple[float, Word]]] = defaultdict(list)
    with graph.walking():
        for label, phones in words:
            is_wanted = len(phones) >= _SHORTEST_PROBE and len(costs[phones[0]]) < _SAMPLE
            if is_wanted and label not in added:
                cost = graph.native.cost(fst.start, label, phones, False)
                costs[phones[0]] += [(-cost, (label, phones))] if cost < np.inf else []
    return [word for group in costs.values() for _, word in sorted(group)[:_PROBES]]


class Junction(NamedTuple):
    """A state, the phone before it, and what each word costs more there than at the widest one."""

    state: int
    left: int
    excess: float


@dataclass(frozen=True)
class Survey:
    """Where words meet in a graph, and in which contexts it has each transition state.

    Costs leave out the HMMs, and are those of the widest junction.

    Attributes:
        junctions: the widest first.
        common_firsts: the phones that begin enough words for every junction before them to show.
        pairs: (pairs, 2) a left phone and a transition state.
        rights: (pairs, phones) whether each phone follows that pair.
        silence: the optional silence, or 0.
        word_cost: of a typical word with no silence after it.
        silence_cost: what a silence adds to that.
        final_cost: of ending the utterance.
    """

    junctions: list[Junction]
    common_firsts: list[int]
    pairs: np.ndarray
    rights: np.ndarray
    silence: int
    word_cost: float
    silence_cost: float
    final_cost: float

    @property
    def no_silence_cost(self) -> float:
        """The lexicon's part of `word_cost`: that of choosing to go on without a silence."""
        return float(np.logaddexp(0, -self.silence_cost)) if self.silence else 0


def _junctions(rows: np.ndarray, costs: np.ndarray, common_firsts: set[int]) -> list[Junction]:
    by_state: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
    for (state, left, first), cost in zip(rows.tolist(), costs.tolist(), strict=True):
        by_state[state, left][first] = cost
    # The start, whose left phone is 0, may have taken in the unigram state, and has other costs.
    ranked = sorted(by_state.items(), key=lambda item: (-len(item[1]), not item[0][1], item[0]))
    junctions = []
    for (state, left), own in ranked:
        widest = ranked[0][1]
        if own.keys() & widest.keys() & common_firsts:
            excess = median(own[first] - widest[first] for first in own.keys() & widest.keys())
            junctions.append(Junction(state, left, excess))
    return junctions


def _finite_median(values: np.ndarray, default: float = 0) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else default


def survey(graph: PhoneGraph, probes: list[Word], sample: list[Word]) -> Survey:
    """Find a graph's junctions with `probes`. `sample` has words whose costs are typical."""
    native, start = graph.native, graph.fst.start
    pairs, rights, rows, costs = _kept_arrays(
        "contexts", graph, probes, lambda: native.survey(probes, graph.original)
    )
    counts = Counter(phones[0] for _, phones in probes)
    least = min(_LEAST_PROBES, max(counts.values(), default=0))
    common_firsts = {first for first, count in counts.items() if count >= least}
    junctions = _junctions(rows.reshape(-1, 3), costs, common_firsts)
    if not any(junction.state < graph.original for junction in junctions):
        raise CannotAddWords(
            "a graph in which any word can follow any other, as in an n-gram model"
        )

    def sample_costs(state: int, after: list[int]) -> np.ndarray:
        at_once = state != start
        return np.array([native.cost(state, i, phones + after, at_once) for i, phones in sample])

    with graph.walking(), np.errstate(invalid="ignore"):
        alone = {phone: native.cost(start, 0, [phone], False) for phone in graph.model.hmms}
        silence = next((phone for phone, cost in alone.items() if cost < np.inf), 0)
        plain = sample_costs(junctions[0].state, [])
        silence_cost = _finite_median(sample_costs(junctions[0].state, [silence]) - plain)
        start_excess = _finite_median(sample_costs(start, []) - plain)
    # With right contexts no junction need be final, and an utterance of silence tells the cost.
    guess = alone[silence] - silence_cost - start_excess if silence else 0
    endings = [graph.fst.finals[junction.state] - junction.excess for junction in junctions]
    final_cost = _finite_median(np.array(endings), guess)
    return Survey(
        junctions=junctions,
        common_firsts=sorted(common_firsts),
        pairs=pairs.reshape(-1, 2),
        rights=rights.reshape(-1, graph.model.phone_count).astype(bool),
        silence=silence,
        word_cost=_finite_median(plain - final_cost),
        silence_cost=silence_cost,
        final_cost=final_cost,
    )

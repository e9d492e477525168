"""The search of one lattice: which words the model should score next, and in which history.

The lattice's states are split by their last few words, so that each arc has an n-gram. A history
stands for the whole prefix of the likeliest path into it, which is one node of a `TokenTree`. The
search goes in rounds. An n-gram without a score has an estimate, and is scored once the paths
through it are likely enough. The idea is that of Xu et al. (2018), "A pruned RNNLM
lattice-rescoring algorithm for automatic speech recognition", in batches.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.pruning import sublattice
from kaldi_lmadapt.neural.expectations import Place
from kaldi_lmadapt.neural.settings import NeuralSettings
from kaldi_lmadapt.neural.spelling import TokenSpeller
from kaldi_lmadapt.neural.tree import TokenTree

ROUNDS = 10
_STEPWISE_ROUNDS = 6  # in these a path grows by one word, so that a poor one is soon dropped
_FLATTENING = 0.6  # posteriors use this share of the costs, since new scores will move them
_KEPT = 3e-4  # arcs with a lower posterior are pruned
_CONTESTED = 5e-3  # n-grams with a lower posterior, or as near to 1, leave the model unused
_SCORED = 0.03  # after the first round, the posterior that earns an n-gram its score
_LISTENED = 0.1  # the posterior for which a rival history is read only for its expected counts
_TOKENS_PER_WORD = 5  # the most that the search may add to the best path's tokens
_SPARE_WORDS = 5  # so that a short utterance has a budget too
_MAX_ARCS = 200_000
_UNKNOWN_COST = 11.0  # of <unk> and noises: that of a rare word
_LATER_TOKEN_COST = 1.5  # the estimate for each token of a word but its first
_UNSCORED_HANDICAP = 1.0  # so that no path wins on an estimate

Callback = Callable[[np.ndarray], None]


@dataclass(frozen=True, eq=False)
class ScoredLattice:
    """A lattice with a neural cost beside each arc's own, or with None if it was left alone."""

    lattice: Lattice
    neural_costs: np.ndarray | None = None

    def weighted(self, settings: NeuralSettings) -> Lattice:
        """The lattice with the neural costs in its graph costs."""
        if self.neural_costs is None:
            return self.lattice
        arcs = self.lattice.arcs
        return self.lattice.plus_graph_costs(
            (settings.graph_weight - 1) * arcs["graph"]
            + settings.weight * self.neural_costs
            + settings.word_penalty * (arcs["word"] != 0)
        )


def _pruned(lattice: Lattice, costs: np.ndarray, threshold: float) -> Lattice:
    kept = _native.arc_posteriors(lattice.arcs, _FLATTENING * costs) >= threshold
    kept[_native.best_path(lattice.arcs, costs)] = True
    return sublattice(lattice, kept)


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, inverse = np.unique(rows, axis=0, return_inverse=True)
    return distinct, inverse.ravel()


class LatticeSearch:
    """The state of the search of one lattice that has a path.

    Args:
        scale, penalty: the acoustic scale and word penalty that the lattice will be read with.
        prune: whether hopeless arcs may be dropped.
    """

    def __init__(
        self,
        lattice: Lattice,
        symbols: SymbolTable,
        speller: TokenSpeller,
        settings: NeuralSettings,
        scale: float,
        penalty: float,
        prune: bool = True,
    ) -> None:
        self._given, self._settings, self._weights = lattice, settings, (scale, penalty)
        labels = np.union1d(lattice.arcs["word"], [0])
        self._labels = labels
        spelled = symbols.spell(labels[1:].tolist())
        ngrams = self._expand(labels, prune)
        self._ngrams, self._ngram_of_arc = _distinct_rows(ngrams)
        histories, self._history = _distinct_rows(self._ngrams[:, :-1])
        self._first_ngram = np.searchsorted(self._history, np.arange(len(histories) + 1))
        ids = {row: i for i, row in enumerate(map(tuple, histories.tolist()))}
        self._next_history = [ids.get(tuple(row), -1) for row in self._ngrams[:, 1:].tolist()]

        # Word 0 is the start, and the last word is the end.
        self._word = self._ngrams[:, -1]
        self._tokens = [(), *map(speller.word, spelled), speller.end]
        self.words = {spelled[i - 1] for i in set(self._word.tolist()) if i <= len(spelled)}
        self._lengths = np.array([len(tokens) for tokens in self._tokens])
        self._first_tokens = np.array([tokens[0] if tokens else 0 for tokens in self._tokens])

        self._costs = np.where(self._lengths[self._word] == 0, _UNKNOWN_COST, np.nan)
        self._first_costs = np.full(len(self._ngrams), np.nan)
        self._word_peaks = np.zeros(len(self._tokens))
        self._word_sums = np.zeros(len(self._tokens))
        self._nodes: dict[int, int] = {}
        self._read = np.zeros(len(histories), bool)
        self._best, _, self._doubt = self._weigh(self._lattice)
        self.is_sure = not (self._doubt > _CONTESTED / settings.effort).any()
        self._budget = settings.effort * _TOKENS_PER_WORD * (len(self._best) + _SPARE_WORDS)

    def _expand(self, labels: np.ndarray, prune: bool) -> np.ndarray:
        """Sets the split lattice and its arcs that have an n-gram, and gives those n-grams."""
        ids = np.zeros(labels[-1] + 1, np.int32)
        ids[labels] = np.arange(len(labels))
        no_floors = np.zeros(len(ids), np.float32)
        lattice, width = self._given, self._settings.history
        threshold = _KEPT / self._settings.effort
        while True:
            if prune:
                lattice = _pruned(lattice, lattice.costs(*self._weights), threshold)
            limit = _MAX_ARCS + 2 * len(lattice.arcs)
            try:
                arcs, self._arcs, words, _ = _native.expand_histories(
                    lattice.arcs, ids, no_floors, 0, len(labels), width, None, limit
                )
            except _native.Fault:
                threshold, prune = threshold * 4, True
            else:
                self._lattice = replace(lattice, arcs=arcs)
                return words.reshape(-1, width + 1)

    def _weigh(self, lattice: Lattice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The best path's n-grams; each n-gram's expected count, and its distance from theirs."""
        costs, size = lattice.costs(*self._weights), len(self._ngrams)
        path = _native.best_path(lattice.arcs, costs)
        best = self._ngram_of_arc[np.isin(self._arcs, path)]
        posteriors = _native.arc_posteriors(lattice.arcs, _FLATTENING * costs)[self._arcs]
        expected = np.bincount(self._ngram_of_arc, posteriors, size)
        return best, expected, np.abs(expected - np.bincount(best, minlength=size))

    def best_tokens(self) -> list[tuple[int, ...]]:
        """The tokens of each word of the best path before rescoring, and of its end."""
        return [self._tokens[word] for word in self._word[self._best].tolist()]

    def attach(self, nodes: list[int]) -> None:
        """Take the tree's node before each item of `best_tokens`."""
        for history, node in zip(self._history[self._best].tolist(), nodes, strict=True):
            self._nodes.setdefault(history, node)

    @property
    def nodes(self) -> Iterable[int]:
        """The tree's nodes of the histories that have one."""
        return self._nodes.values()

    @cached_property
    def _endings(self) -> list[np.ndarray]:
        """For each shorter length, longest first, a number for each n-gram's last words."""
        width = self._ngrams.shape[1]
        return [_distinct_rows(self._ngrams[:, first:])[1] for first in range(1, width)]

    def _estimates(self) -> np.ndarray:
        """Each n-gram's cost. An unscored one borrows from those that end in the same words."""
        costs, known = self._costs.copy(), ~np.isnan(self._costs)
        later = _LATER_TOKEN_COST * (self._lengths[self._word] - 1)
        costs = np.where(known, costs, self._first_costs + later)
        for groups in self._endings:
            counts = np.bincount(groups, known)
            means = np.bincount(groups, np.nan_to_num(self._costs)) / np.maximum(counts, 1)
            costs = np.where(np.isnan(costs) & (counts[groups] > 0), means[groups], costs)
        # A word that has no score at all: between its mean and its best over the histories read.
        typical = self._word_peaks * self._word_sums / max(self._read.sum(), 1)
        unseen = -0.5 * np.log(np.maximum(typical, 1e-30))
        return np.where(np.isnan(costs), unseen[self._word] + later, costs)

    def _scored(self, ngram_costs: np.ndarray) -> ScoredLattice:
        costs = np.zeros(len(self._lattice.arcs))
        costs[self._arcs] = ngram_costs[self._ngram_of_arc]
        return ScoredLattice(self._lattice, costs)

    def requests(self, tree: TokenTree, round_number: int) -> Iterator[tuple[int, Callback]]:
        """The nodes whose predictions this round needs, each with the function that takes them."""
        if self.is_sure:
            return
        effort = self._settings.effort
        if round_number == 0:
            contested = self._best[self._doubt[self._best] > _CONTESTED / effort / 2]
            rivals = np.flatnonzero(self._doubt > _CONTESTED / effort)
            for ngram in contested.tolist():
                yield from self._score(tree, ngram)
            for history in self._nodes.keys() & self._history[rivals].tolist():
                yield from self._read_history(history)
            return
        best, expected, doubt = self._weigh(
            self._scored(self._estimates()).weighted(self._settings)
        )
        doubt[best] *= 4  # every rival is measured against these
        wanted = np.flatnonzero(np.isnan(self._costs) & (doubt > _SCORED / effort))
        if not len(wanted):
            return
        entry = self._entries(expected)
        reached = set(self._nodes)
        for ngram in wanted[np.argsort(-expected[wanted], kind="stable")].tolist():
            chain = self._way_to(int(self._history[ngram]), entry)
            is_near = not chain or self._history[chain[-1]] in reached
            if chain is None or self._budget <= 0:
                continue
            if is_near or round_number > _STEPWISE_ROUNDS:
                size = len(tree.depths)
                self._walk(tree, chain)
                for step in (*chain, ngram):
                    yield from self._score(tree, step)
                self._budget -= len(tree.depths) - size

    def _entries(self, expected: np.ndarray) -> dict[int, int]:
        """The likeliest n-gram that leads to each history."""
        order = np.argsort(expected, kind="stable").tolist()
        return {self._next_history[ngram]: ngram for ngram in order}

    def _walk(self, tree: TokenTree, chain: list[int]) -> None:
        """Give a node to the history after each of these n-grams."""
        for step in chain:
            node = self._nodes[int(self._history[step])]
            self._nodes[self._next_history[step]] = tree.extend(
                node, self._tokens[self._word[step]]
            )

    def _way_to(self, history: int, entry: dict[int, int]) -> list[int] | None:
        """The n-grams that lead to a history from one with a node; None if they form a loop."""
        chain: list[int] = []
        while history not in self._nodes:
            if entry[history] in chain:
                return None
            chain.append(entry[history])
            history = int(self._history[chain[-1]])
        return chain[::-1]

    def _read_history(self, history: int) -> Iterator[tuple[int, Callback]]:
        if not self._read[history]:
            self._read[history] = True
            yield self._nodes[history], partial(self._take_first_tokens, history)

    def _score(self, tree: TokenTree, ngram: int) -> Iterator[tuple[int, Callback]]:
        history, tokens = int(self._history[ngram]), self._tokens[self._word[ngram]]
        yield from self._read_history(history)
        if len(tokens) > 1 and np.isnan(self._costs[ngram]):
            self._costs[ngram] = np.nan_to_num(self._first_costs[ngram])
            node = self._nodes[history]
            for token, following in pairwise(tokens):
                node = tree.extend(node, [token])
                yield node, partial(self._take_token, ngram, following)

    def _take_first_tokens(self, history: int, logprobs: np.ndarray) -> None:
        """One prediction scores every one-token word that leaves a history, and starts the rest."""
        of_words = logprobs[self._first_tokens]
        self._word_peaks = np.maximum(self._word_peaks, np.exp(of_words))
        self._word_sums += np.exp(of_words)
        rows = slice(*self._first_ngram[history : history + 2])
        first, lengths = -of_words[self._word[rows]], self._lengths[self._word[rows]]
        self._first_costs[rows] = first
        begun = self._costs[rows] + first * (lengths > 1)
        self._costs[rows] = np.where(lengths == 1, first, begun)

    def _take_token(self, ngram: int, token: int, logprobs: np.ndarray) -> None:
        self._costs[ngram] -= logprobs[token]

    def places(self, tree: TokenTree, rivals: bool) -> Iterator[Place]:
        """The histories of the best path, or with `rivals` those of all the likely paths.

        They are weighed with the neural costs so far. One that is not read yet must be worth it.
        """
        expected = np.bincount(self._best, minlength=len(self._ngrams)).astype(np.float64)
        if rivals:
            lattice = self._scored(self._estimates()).weighted(self._settings)
            _, expected, _ = self._weigh(lattice if self._read.any() else self._lattice)
        weights = np.bincount(self._history, expected)
        entry = self._entries(expected)
        least = np.where(self._read, _CONTESTED, _LISTENED / self._settings.effort)
        least[self._history[self._best]] = _CONTESTED
        for history in np.flatnonzero(weights > least).tolist():
            if (chain := self._way_to(history, entry)) is not None:
                self._walk(tree, chain)
                words = self._ngrams[self._first_ngram[history], :-1].clip(0)
                labels = [0, *self._labels[words].tolist()][-2:]
                yield Place(self._nodes[history], labels, weights[history])

    def result(self) -> ScoredLattice:
        """The lattice with its neural costs so far."""
        if self.is_sure:
            return ScoredLattice(self._given)
        estimates = self._estimates()
        best, _, doubt = self._weigh(self._scored(estimates).weighted(self._settings))
        guessed = np.isnan(self._costs)
        guessed[best[doubt[best] < _SCORED]] = False  # all the likely paths share these
        return self._scored(estimates + _UNSCORED_HANDICAP * guessed)

"""The set of n-grams that a model or a table of counts lists, as sorted arrays.

Level n holds the n-grams, sorted by context and then by word. Level 0 is the empty history, and
level 1 has every word, in order of id. The set is closed: the context (all but the last word)
and the suffix (all but the first) of every n-gram are listed too.

For example, take the words a, b and c (ids 0, 1, 2), the bigrams `a b`, `a c` and `b c`, and the
trigram `a b c`:

    level 1       a     b     c
    words         0     1     2
    first_child   0     2     3     3     a has the bigrams 0 and 1, b has 2, and c has none

    level 2       a b   a c   b c
    words         1     2     2           only the last word is stored
    suffix        1     2     2           the unigrams b, c and c
    first_child   0     1     1     1

    level 3       a b c
    words         2
    suffix        2                       the bigram `b c`

`a b c` is found by a binary search for b among the children of a, and then for c among those of
`a b`. Backing off follows `suffix`. A model keeps its values in arrays parallel to `words`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.scratch import ArrayWriter, set_aside
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.parallel import BLOCK, for_each_block, ordered_map

MAX_ORDER = 32
MAX_NGRAMS_PER_ORDER = 2**31 - 1


def check_level_size(size: int) -> None:
    if size > MAX_NGRAMS_PER_ORDER:
        raise LmAdaptError("one order has over 2^31 n-grams. Prune the model or split the text.")


def offsets_from_sizes(sizes: np.ndarray) -> np.ndarray:
    """Where consecutive runs of these sizes start, and where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int32)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def inserted(values: np.ndarray, at: np.ndarray, new: np.ndarray | float) -> np.ndarray:
    """`np.insert` into one of a level's arrays."""
    return set_aside(np.insert(values[:], at, new))


def run_sums(offsets: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum of each run of values. The runs cover them all, and may be empty."""
    sums, filled = np.zeros(len(offsets) - 1), offsets[1:] > offsets[:-1]
    sums[filled] = np.add.reduceat(values, offsets[:-1][filled], dtype=np.float64)
    return sums


def row_blocks(offsets: np.ndarray, least: int = 0) -> list[slice]:
    """Runs of rows that hold about a block of items each, or about `least` if that is more."""
    step = max(BLOCK, least)
    cuts = np.searchsorted(offsets, np.arange(step, offsets[-1], step, dtype=offsets.dtype))
    edges = sorted({0, *cuts.tolist(), len(offsets) - 1})
    return list(map(slice, edges, edges[1:]))


@dataclass(frozen=True)
class SortedPairs:
    """Pairs of a parent and a word, sorted, with repeats side by side in their first order.

    Pairs whose parent is -1 are left out.
    """

    first_child: np.ndarray
    words: np.ndarray
    positions: np.ndarray

    @classmethod
    def of(cls, parents: np.ndarray, words: np.ndarray, parent_count: int) -> SortedPairs:
        check_level_size(len(parents))
        offsets, keys = _native.bucket_pairs(parents, words, parent_count)
        runs = [offsets[rows.start : rows.stop + 1] for rows in row_blocks(offsets)]
        list(ordered_map(lambda run: _native.sort_buckets(run, keys), runs))
        halves = keys.view(np.int32)
        return cls(offsets, halves[1::2], halves[0::2])

    def run_starts(self) -> np.ndarray:
        """Whether each pair differs from the one before it."""
        starts = np.ones(len(self.words) + 1, bool)
        np.not_equal(self.words[1:], self.words[:-1], out=starts[1:-1])
        starts[self.first_child] = True
        return starts[:-1]

    def distinct(
        self, starts: np.ndarray, visit: Callable[[np.ndarray, np.ndarray], object]
    ) -> tuple[np.ndarray, np.ndarray]:
        """`first_child` and `words` without repeats, given `run_starts`, a block at a time.

        `visit` gets each block's positions, and the index of each among the distinct pairs.
        """
        first_child = ArrayWriter(np.int32, len(self.first_child))
        words = ArrayWriter(np.int32, int(np.count_nonzero(starts)))
        for rows in row_blocks(self.first_child):
            block = slice(*self.first_child[[rows.start, rows.stop]])
            ranks = words.size + offsets_from_sizes(starts[block])
            first_child.append(ranks[self.first_child[rows] - block.start])
            words.append(self.words[block][starts[block]])
            if block.stop > block.start:
                visit(self.positions[block], ranks[1:] - 1)
        first_child.append(np.array([words.size]))
        return first_child.finish(), words.finish()


@dataclass(frozen=True, eq=False)
class NgramTrie:
    """Lists indexed by level. `first_child` has no entry for the top level."""

    vocabulary: Vocabulary
    words: list[np.ndarray]
    first_child: list[np.ndarray]
    suffix: list[np.ndarray]

    @classmethod
    def of_words(cls, vocabulary: Vocabulary) -> NgramTrie:
        size = len(vocabulary)
        return cls(
            vocabulary,
            [np.full(1, -1, np.int32), np.arange(size, dtype=np.int32)],
            [np.array([0, size], np.int32)],
            [np.zeros(1, np.int32), np.zeros(size, np.int32)],
        )

    @property
    def order(self) -> int:
        return len(self.words) - 1

    def size(self, level: int) -> int:
        return len(self.words[level])

    def child_counts(self, level: int) -> np.ndarray:
        return np.diff(self.first_child[level])

    def _contexts(self, level: int, block: slice) -> tuple[slice, Callable[..., np.ndarray]]:
        """The contexts of a block of a level, and a function from their values to its n-grams'."""
        start, stop, _ = block.indices(self.size(level))
        if start >= stop:
            return slice(0, 0), np.copy
        offsets = self.first_child[level - 1]
        first, last = np.searchsorted(offsets, np.array([start, stop - 1], np.int32), "right")
        offsets = offsets[first - 1 : last + 1]
        return slice(first - 1, last), lambda values: _native.spread(offsets, values, start, stop)

    def parents(self, level: int, block: slice = slice(None)) -> np.ndarray:
        """The context of each n-gram in a block of a level."""
        rows, spread = self._contexts(level, block)
        return spread(np.arange(rows.start, rows.stop, dtype=np.int32))

    def of_parents(self, level: int, values: np.ndarray, block: slice = slice(None)) -> np.ndarray:
        """`values[parents(level, block)]`, without the indices."""
        rows, spread = self._contexts(level, block)
        return spread(values[rows])

    def families(self, level: int, rows: slice) -> tuple[np.ndarray, slice]:
        """The children of a run of histories: offsets from 0, and their block of the next level."""
        offsets = self.first_child[level][rows.start : rows.stop + 1]
        return offsets - offsets[0], slice(int(offsets[0]), int(offsets[-1]))

    def sum_children(self, level: int, values: np.ndarray) -> np.ndarray:
        """For each history of a level, the sum of `values` over its children."""
        return run_sums(self.first_child[level], values)

    def ngrams(self, level: int, block: slice = slice(None)) -> np.ndarray:
        """The words of each n-gram in a block of a level, one row each."""
        last = self.words[level][block]
        rows = np.empty((len(last), level), np.int32)
        if level > 1 and len(last):
            contexts, spread = self._contexts(level, block)
            for column, words in enumerate(self.ngrams(level - 1, contexts).T):
                rows[:, column] = spread(words)
        rows[:, -1] = last
        return rows

    def find_children(self, level: int, parents: np.ndarray, words: np.ndarray) -> np.ndarray:
        """The index in the next level of each history extended by a word, or -1."""
        if level == 0:
            return np.where(parents >= 0, words, -1).astype(np.int32, copy=False)
        return _native.find_children(self.first_child[level], self.words[level + 1], parents, words)

    def _finder(self, level: int, lookups: int) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """`find_children` for a level, through a hash table if so many lookups repay one."""
        if level == 0 or lookups <= self.size(level + 1):
            return partial(self.find_children, level)
        return _native.ChildTable(self.first_child[level], self.words[level + 1]).find

    def finder(self, length: int, lookups: int) -> Callable[[np.ndarray], np.ndarray]:
        """`find` for rows of this length that come in blocks, about `lookups` of them in all."""
        finders = [self._finder(level, lookups) for level in range(1, length)]

        def find(rows: np.ndarray) -> np.ndarray:
            index = rows[:, 0] if length else np.zeros(len(rows), np.int32)
            for level, find_children in enumerate(finders, 1):
                index = find_children(index, rows[:, level])
            return index

        return find

    def find(self, ngrams: np.ndarray) -> np.ndarray:
        """The index of each row in the level of its length, or -1."""
        found, find = np.empty(len(ngrams), np.int32), self.finder(ngrams.shape[1], len(ngrams))
        for_each_block(lambda block: np.copyto(found[block], find(ngrams[block])), len(ngrams))
        return found

    def with_linked_level(
        self, first_child: np.ndarray, words: np.ndarray, suffix: np.ndarray
    ) -> NgramTrie:
        """One more level on top, whose suffixes are known."""
        return NgramTrie(
            self.vocabulary,
            [*self.words, words],
            [*self.first_child, first_child],
            [*self.suffix, suffix],
        )

    def with_level(self, first_child: np.ndarray, words: np.ndarray) -> NgramTrie:
        """One more level on top. A suffix that is not listed is -1, for the caller to repair."""
        top, suffix = self.order, np.empty(len(words), np.int32)
        grown = self.with_linked_level(first_child, words, suffix)
        find_children = self._finder(top - 1, len(words))

        def link(block: slice) -> None:
            shortened = grown.of_parents(top + 1, self.suffix[top], block)
            suffix[block] = find_children(shortened, words[block])

        for_each_block(link, len(words))
        return grown

    def with_order(self, order: int) -> NgramTrie:
        """Cut to a lower order, or raised to a higher one with empty levels."""
        trie = NgramTrie(
            self.vocabulary,
            self.words[: order + 1],
            self.first_child[:order],
            self.suffix[: order + 1],
        )
        while trie.order < order:
            no_children = np.zeros(trie.size(trie.order) + 1, np.int32)
            trie = trie.with_level(no_children, np.zeros(0, np.int32))
        return trie

    def with_vocabulary(self, vocabulary: Vocabulary) -> NgramTrie:
        """The same n-grams over a vocabulary that starts with this one's words."""
        base, added = NgramTrie.of_words(vocabulary), len(vocabulary) - len(self.vocabulary)
        padded = [np.pad(offsets, (0, added), "edge") for offsets in self.first_child[1:2]]
        return NgramTrie(
            vocabulary,
            base.words + self.words[2:],
            base.first_child + padded + self.first_child[2:],
            base.suffix + self.suffix[2:],
        )

    def _insertion_points(self, level: int, parents: np.ndarray, words: np.ndarray) -> np.ndarray:
        """Where n-grams that a level lacks belong in it, by binary search."""
        low, high = (self.first_child[level - 1][parents + side] for side in (0, 1))
        while len(open_ := np.flatnonzero(low < high)):
            middle = low[open_] + (high[open_] - low[open_]) // 2
            before = self.words[level][middle] < words[open_]
            low[open_[before]], high[open_[~before]] = middle[before] + 1, middle[~before]
        return low

    def with_ngrams(self, ngrams: np.ndarray) -> tuple[NgramTrie, list[np.ndarray]]:
        """List these rows too, with their contexts and suffixes.

        Also returns, for each level, a mask of the n-grams that were there before.
        """
        level = ngrams.shape[1]
        missing = ngrams[self.find(ngrams) < 0]
        if not len(missing):
            return self, [np.ones(len(words), bool) for words in self.words]
        trie, old = self.with_ngrams(np.concatenate([missing[:, :-1], missing[:, 1:]]))
        parents = trie.find(missing[:, :-1])
        pairs = SortedPairs.of(parents, missing[:, -1], trie.size(level - 1))
        distinct = pairs.positions[pairs.run_starts()]
        missing, parents = missing[distinct], parents[distinct]

        at = trie._insertion_points(level, parents, missing[:, -1])
        words, first_child, suffix = list(trie.words), list(trie.first_child), list(trie.suffix)
        old[level] = np.insert(old[level], at, False)
        words[level] = inserted(words[level], at, missing[:, -1])
        suffix[level] = inserted(suffix[level], at, trie.find(missing[:, 1:]))
        gained = np.bincount(parents, minlength=trie.size(level - 1))
        first_child[level - 1] = first_child[level - 1] + offsets_from_sizes(gained)
        if level < trie.order:
            first_child[level] = inserted(first_child[level], at, first_child[level][at])
            if trie.size(level + 1):
                moved = np.flatnonzero(old[level]).astype(np.int32)
                suffix[level + 1] = moved[suffix[level + 1]]
        return NgramTrie(self.vocabulary, words, first_child, suffix), old

    def closure(self, wanted: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Masks by level, widened to all words and to the contexts and suffixes of what is kept."""
        kept = [mask | (level < 2) for level, mask in enumerate(wanted)]
        for level in range(self.order, 2, -1):
            kept[level - 1][self.parents(level)[kept[level]]] = True
            kept[level - 1][self.suffix[level][kept[level]]] = True
        return kept

    def subset(self, kept: Sequence[np.ndarray]) -> NgramTrie:
        """The n-grams that closed masks select."""
        ranks = [offsets_from_sizes(mask) for mask in kept]
        return NgramTrie(
            self.vocabulary,
            [words[mask] for words, mask in zip(self.words, kept, strict=True)],
            [
                ranks[n + 1][self.first_child[n][np.append(kept[n], True)]]
                for n in range(self.order)
            ],
            [ranks[max(n - 1, 0)][self.suffix[n][kept[n]]] for n in range(self.order + 1)],
        )

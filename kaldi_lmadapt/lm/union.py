"""Several backoff models laid on one trie, which lists the n-grams of them all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.trie import NgramTrie, SortedPairs
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.parallel import blocks, for_each_block


class ModelUnion:
    """`ids` has, for each model, the id in `vocabulary` of each of its words.

    The levels are merged by sorting. Contexts and suffixes follow from where the level below
    went, so no n-gram is looked up.
    """

    def __init__(
        self, models: Sequence[BackoffModel], vocabulary: Vocabulary, ids: Sequence[np.ndarray]
    ) -> None:
        order = max(model.order for model in models)
        self._models = [model.with_order(order) for model in models]
        self.trie = NgramTrie.of_words(vocabulary)
        # By model and level, where each of its n-grams is in the union.
        self.places = [[np.zeros(1, np.int32), own] for own in ids]
        for level in range(2, order + 1):
            self._add_level(level)

    def _add_level(self, level: int) -> None:
        trie = self.trie
        members = [(m.trie, places) for m, places in zip(self._models, self.places, strict=True)]
        pairs = SortedPairs.of(
            np.concatenate([own.of_parents(level, at[-1]) for own, at in members]),
            np.concatenate([at[1][own.words[level]] for own, at in members]),
            trie.size(level - 1),
        )
        merged = np.empty(len(pairs.words), np.int32)
        first_child, words = pairs.distinct(pairs.run_starts(), merged.put)
        del pairs

        suffix = np.empty_like(words)
        ends = np.cumsum([own.size(level) for own, _ in members])
        for (own, at), here in zip(members, np.split(merged, ends[:-1]), strict=True):
            for block in blocks(len(here)):
                suffix[here[block]] = at[-1].take(own.suffix[level][block])
            at.append(here)
        self.trie = trie.with_linked_level(first_child, words, suffix)

    def member(self, number: int) -> BackoffModel:
        """One of the models, with the same probabilities, on the union's trie."""
        model, places, trie = self._models[number], self.places[number], self.trie
        logprob, backoff = [model.logprob[0]], list[np.ndarray]()
        for level in range(1, trie.order + 1):
            backoff.append(np.zeros(trie.size(level - 1), np.float32))
            backoff[-1][places[level - 1]] = model.backoff[level - 1]
            values = np.full(trie.size(level), LOG_ZERO, np.float32)

            def back_off(block: slice, level: int = level, values: np.ndarray = values) -> None:
                values[block] = trie.of_parents(level, backoff[-1], block)
                values[block] += logprob[-1].take(trie.suffix[level][block])

            if level > 1:
                for_each_block(back_off, len(values))
            values[places[level]] = model.logprob[level]
            logprob.append(values)
        return BackoffModel(trie, logprob, backoff)

"""Several backoff models laid on one trie, which lists the n-grams of them all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.scratch import ArrayWriter, set_aside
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
        self.places = [[np.zeros(1, np.int32), word_ids] for word_ids in ids]
        for level in range(2, order + 1):
            self._add_level(level)

    def _add_level(self, level: int) -> None:
        members = [(m.trie, places) for m, places in zip(self._models, self.places, strict=True)]
        ends = np.cumsum([source.size(level) for source, _ in members])
        parents, last_words = ArrayWriter(np.int32, ends[-1]), ArrayWriter(np.int32, ends[-1])
        for source, places in members:
            for block in blocks(source.size(level)):
                parents.append(source.of_parents(level, places[-1], block))
                last_words.append(places[1].take(source.words[level][block]))
        # Memory peaks here, so each array goes as soon as it has served.
        pairs = SortedPairs.of(parents.finish(), last_words.finish(), self.trie.size(level - 1))
        del parents, last_words
        merged = np.empty(len(pairs.words), np.int32)
        first_child, words = pairs.distinct(pairs.run_starts(), merged.put)
        del pairs

        suffix = np.empty(len(words), np.int32)
        for (source, places), here in zip(members, np.split(merged, ends[:-1]), strict=True):
            below = places[-1][:]
            for block in blocks(len(here)):
                suffix[here[block]] = below.take(source.suffix[level][block])
            places.append(set_aside(here))
        self.trie = self.trie.with_linked_level(first_child, words, set_aside(suffix))

    def member(self, number: int) -> BackoffModel:
        """One of the models, with the same probabilities, on the union's trie."""
        model, trie = self._models[number], self.trie

        def with_listed(values: np.ndarray, level: int, listed: list[np.ndarray]) -> np.ndarray:
            places = self.places[number][level]
            for block in blocks(len(places)):
                values[places[block]] = listed[level][block]
            return set_aside(values)

        def backed_off(level: int) -> np.ndarray:
            values, lower = np.full(trie.size(level), LOG_ZERO, np.float32), logprob[-1][:]

            def fill(block: slice) -> None:
                values[block] = trie.of_parents(level, backoff[level - 1], block)
                values[block] += lower.take(trie.suffix[level][block])

            if level > 1:
                for_each_block(fill, len(values))
            return values

        backoff = [
            with_listed(np.zeros(trie.size(level), np.float32), level, model.backoff)
            for level in range(trie.order)
        ]
        logprob = [model.logprob[0]]
        for level in range(1, trie.order + 1):
            logprob.append(with_listed(backed_off(level), level, model.logprob))
        return BackoffModel(trie, logprob, backoff)

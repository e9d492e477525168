"""What each n-gram must be multiplied by, so that each use of a phrase multiplies a sentence.

A phrase's weight falls due on its last word, where a normalised model could not pay it: a word
that is already likely cannot become ten times likelier. So a history that has begun a phrase has a
value, the expected reward of going on from it, and the word that enters the history is paid that
value in advance:

    p'(w|h) ∝ p(w|h) reward(h w) value(h w)

Along a phrase the values cancel, and a sentence that leaves it halfway gives the advance back.

The match of an n-gram is its longest ending that begins a phrase or is one. A value looks ahead
only while some match goes on. Once a match holds a whole phrase, it looks only at that match's own
continuations. No look-ahead can then go round a loop that has a reward in it, as in HA HA HA HA,
so values are bounded whatever the list.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from kaldi_lmadapt.lm.model import BackoffModel, exp10
from kaldi_lmadapt.lm.scratch import drop_pages, from_blocks
from kaldi_lmadapt.lm.trie import NgramTrie, offsets_from_sizes
from kaldi_lmadapt.lm.vocabulary import Vocabulary

# Beyond this, the weights of phrases within phrases would leave no precision for other words.
_MOST_GAIN = 1e9
_TOLERANCE, _MAX_ROUNDS = 1e-6, 200


class PhraseTable:
    """Phrases as word ids, end to end, with the base-10 logarithm of each one's weight."""

    def __init__(self, phrases: Mapping[tuple[str, ...], float], vocabulary: Vocabulary) -> None:
        self.lengths = np.array([len(words) for words in phrases])
        self.log_weights = np.log10(list(phrases.values()))
        self._ids = vocabulary.ids(word for words in phrases for word in words)
        self._starts = offsets_from_sizes(self.lengths)

    def beginnings(self, length: int) -> np.ndarray:
        """(phrases, length): the first words of each phrase that has so many."""
        return self._ids[self._starts[:-1][self.lengths >= length, None] + np.arange(length)]

    def parts(self, length: int) -> np.ndarray:
        """(parts, length): every run of so many words within a phrase."""
        words_left = np.repeat(self._starts[1:], self.lengths) - np.arange(len(self._ids))
        return self._ids[np.flatnonzero(words_left >= length)[:, None] + np.arange(length)]


@dataclass(frozen=True, eq=False)
class _Matches:
    """By level, for each n-gram: its match's length, whether that holds a phrase, its reward."""

    lengths: list[np.ndarray]
    holds_phrase: list[np.ndarray]
    log_rewards: list[np.ndarray]

    @classmethod
    def of(cls, trie: NgramTrie, phrases: PhraseTable, power: float) -> _Matches:
        lengths, holds, rewards = [np.zeros(1, np.int8)], [np.zeros(1, bool)], [np.zeros(1)]
        for level in range(1, trie.order + 1):
            for by_level in lengths, holds, rewards:
                by_level.append(by_level[-1][trie.suffix[level]])
            rows, long_enough = phrases.beginnings(level), phrases.lengths >= level
            found, whole = trie.find(rows), phrases.lengths[long_enough] == level
            lengths[level][found] = level
            rewards[level][found[whole]] += power * phrases.log_weights[long_enough][whole]
            holds[level][found] |= holds[level - 1][trie.find(rows[:, :-1])]
            holds[level][found[whole]] = True
            drop_pages()
        return cls(lengths, holds, rewards)


class _LookAhead:
    """The n-grams of one level by which a match goes on, and the histories that they follow."""

    def __init__(self, model: BackoffModel, matches: _Matches, level: int) -> None:
        trie, lengths, holds = model.trie, matches.lengths, matches.holds_phrase[level - 1]
        ngrams = np.flatnonzero(lengths[level] > 1)
        parents = np.searchsorted(trie.first_child[level - 1], ngrams, "right") - 1
        counted = ~holds[parents] | (lengths[level][ngrams] > lengths[level - 1][parents])
        self.ngrams, parents = ngrams[counted], parents[counted]
        self.suffixes = trie.suffix[level][self.ngrams]
        self.histories = np.flatnonzero(lengths[level - 1])
        self.shorter_histories = trie.suffix[level - 1][self.histories]
        self._owners = np.searchsorted(self.histories, parents)

        # A history that is exactly its match lists all that match's continuations.
        backs_off = ~holds[self.histories] | (lengths[level - 1][self.histories] < level - 1)
        self._backoff = backs_off * exp10(model.backoff[level - 1][self.histories].astype(float))
        self._listed = exp10(model.logprob[level][self.ngrams].astype(float))
        lower = exp10(model.logprob[level - 1][self.suffixes].astype(float))
        self._replaced = (
            self._backoff[self._owners] * lower * (lengths[level - 1][self.suffixes] > 1)
        )

    def values(
        self, gains: np.ndarray, suffix_gains: np.ndarray, shorter_values: np.ndarray
    ) -> np.ndarray:
        """Σ_w p(w|h) gain(h w) for each history, where a word that ends the look-ahead gains 1."""
        terms = self._listed * (gains - 1) - self._replaced * (suffix_gains - 1)
        listed = np.bincount(self._owners, terms, len(self.histories))
        return (1 + listed + self._backoff * (shorter_values - 1)).clip(1 / _MOST_GAIN, _MOST_GAIN)


def log_gains(model: BackoffModel, phrases: PhraseTable, power: float = 1) -> list[np.ndarray]:
    """By level, log10 (reward × value) of each n-gram, with the weights raised to `power`.

    The model must list every phrase.
    """
    trie, top = model.trie, model.order
    matches = _Matches.of(trie, phrases, power)
    values = [np.ones(trie.size(level)) for level in range(top)]

    def gains(level: int, ngrams: np.ndarray | slice) -> np.ndarray:
        if level < top:
            value = values[level][ngrams]
        else:
            is_phrase = matches.lengths[top][ngrams] == top
            value = np.where(is_phrase, 1, values[top - 1][trie.suffix[top][ngrams]])
        return (exp10(matches.log_rewards[level][ngrams].clip(-99, 99)) * value).clip(
            1 / _MOST_GAIN, _MOST_GAIN
        )

    levels = {level: _LookAhead(model, matches, level) for level in range(2, top + 1)}
    # Each round carries the rewards one word further back.
    for _ in range(_MAX_ROUNDS):
        change = 0.0
        for level, ahead in levels.items():
            new = ahead.values(
                gains(level, ahead.ngrams),
                gains(level - 1, ahead.suffixes),
                values[level - 2][ahead.shorter_histories],
            )
            change = np.abs(new / values[level - 1][ahead.histories] - 1).max(initial=change)
            values[level - 1][ahead.histories] = new
        if change < _TOLERANCE:
            break

    def logs(level: int, block: slice) -> np.ndarray:
        return np.log10(gains(level, block))

    return [from_blocks(partial(logs, n), trie.size(n), np.float64) for n in range(top + 1)]

"""What a neural LM's tokens say about a recogniser's words.

A token stands for all the words that begin with it, in any letter case, and they share its
probability as they share the backoff model's marginal. `.`, `?` and `!` stand for `</s>`.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from kaldi_lmadapt.lm.corpus import concatenated_ranges
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.neural.model import CausalModel
from kaldi_lmadapt.neural.spelling import TokenSpeller
from kaldi_lmadapt.text.segmentation import UNSPACED

_END = re.compile(r" ?[.?!。？！।؟]")
_PART_OF_A_LETTER = "\ufffd"
_BEGINNING = re.compile(rf" [^\W\d_]| ?{_PART_OF_A_LETTER}")
_LETTERS = re.compile(r"'?[^\W\d_]+")
_MOST_WORDS = 300_000  # rarer ones would get no share worth the time to cut them into tokens


class TokenKinds:
    """A model's tokens, told by their text.

    Attributes:
        texts: each token as it reads after a word.
        folded: (tokens,) the first token that reads the same in lower case, or is an end too.
        may_follow: (tokens,) whether it can come after a spoken word: as an end, or another word.
        continues: (tokens,) whether it makes the word before it longer.
    """

    def __init__(self, model: CausalModel) -> None:
        self.texts = model.token_texts()
        firsts: dict[object, int] = {}
        keys = (
            token if _PART_OF_A_LETTER in text else "." if _END.fullmatch(text) else text.lower()
            for token, text in enumerate(self.texts)
        )
        self.folded = np.array([firsts.setdefault(key, token) for token, key in enumerate(keys)])
        self.may_follow = np.array(
            [
                bool(_BEGINNING.match(text) or UNSPACED.match(text) or _END.fullmatch(text))
                for text in self.texts
            ]
        )
        is_letters = np.array([bool(_LETTERS.fullmatch(text)) for text in self.texts])
        self.continues = is_letters & ~self.may_follow
        self.end = firsts.get(".", -1)
        self._first_of_word: dict[str, int] = {}

    def first_tokens(self, words: Sequence[str], speller: TokenSpeller) -> np.ndarray:
        """(words,) the folded token that each begins with, or -1. A vocabulary takes seconds."""
        known = self._first_of_word
        new = [word for word in words if word not in known]
        for word, tokens in zip(new, speller.many(new), strict=True):
            known[word] = int(self.folded[tokens[0]]) if tokens else -1
        return np.array([known[word] for word in words])


class WordShares:
    """Each word's share of its first token, for a (words,) `marginal`."""

    def __init__(
        self, kinds: TokenKinds, speller: TokenSpeller, vocabulary: Vocabulary, marginal: np.ndarray
    ) -> None:
        self._folded = kinds.folded
        ids = np.argsort(-marginal, kind="stable")[: min(_MOST_WORDS, np.count_nonzero(marginal))]
        firsts = kinds.first_tokens([vocabulary[i] for i in ids.tolist()], speller)
        firsts[ids == vocabulary.end] = kinds.end
        ids, firsts = ids[firsts >= 0], firsts[firsts >= 0]
        by_token = np.argsort(firsts, kind="stable")
        self._words = ids[by_token].astype(np.int32)
        self._firsts = firsts[by_token]
        masses = marginal[self._words]
        self._shares = masses / np.bincount(self._firsts, masses)[self._firsts]
        self._size = len(vocabulary)

    def word_counts(self, token_counts: np.ndarray) -> np.ndarray:
        """(words,) counts, from (tokens,) ones."""
        folded = np.bincount(self._folded, token_counts, len(self._folded))
        return np.bincount(self._words, folded[self._firsts] * self._shares, self._size)

    def spread(
        self, tokens: np.ndarray, counts: np.ndarray, least: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Deal the counts of some tokens out to their words, as far as one gets `least`.

        Returns:
            For each part, the index of its token among `tokens`, its word and its count.
        """
        # A token's words lie together with falling shares, so those that get enough are a range.
        keys = 2.0 * self._firsts + (1 - self._shares)
        firsts = 2.0 * self._folded[tokens]
        starts = np.searchsorted(keys, firsts - 0.5)
        ends = np.searchsorted(keys, firsts + np.maximum(1 - least / counts, -0.5), "right")
        rows = concatenated_ranges(starts, ends - starts)
        sources = np.repeat(np.arange(len(tokens)), ends - starts)
        return sources, self._words[rows], counts[sources] * self._shares[rows]

"""What a model's probabilities say about its words. With only a vocabulary, all are alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

_UNKNOWN_LOGPROB = -9.0
_TELLING_GAIN = 0.3  # log10


class Words(Protocol):
    """A model's words: a `Vocabulary`, a set, or the keys of a dict."""

    def __contains__(self, word: str, /) -> bool: ...
    def __iter__(self) -> Iterator[str]: ...


class Model(Protocol):
    """A language model, such as a `BackoffModel`."""

    @property
    def vocabulary(self) -> Any: ...

    @property
    def order(self) -> int: ...

    def logprobs(self, ngrams: np.ndarray) -> np.ndarray: ...


def vocabulary_of(source: Words | Model) -> Any:
    """The words of a model, or just the words that are given."""
    return getattr(source, "vocabulary", source)


class Likelihood:
    """The probabilities of words and of short runs of words."""

    def __init__(self, source: Words | Model) -> None:
        self._vocabulary = vocabulary_of(source)
        self._model: Any = None if self._vocabulary is source else source
        self.has_model = self._model is not None

    @cached_property
    def _shares(self) -> np.ndarray:
        ids = np.arange(len(self._vocabulary), dtype=np.int32)
        return 10.0 ** self._model.logprobs(ids[:, None])

    def share(self, word: str) -> float:
        """The unigram probability of one of the model's words; 1 if that is not known."""
        return float(self._shares[self._vocabulary.id(word)]) if self.has_model else 1

    def commonest(self, count: int) -> list[str]:
        """So many of the likeliest words, or else an even sample."""
        if self.has_model:
            return [self._vocabulary[i] for i in np.argsort(-self._shares)[:count].tolist()]
        words = list(self._vocabulary)
        return words[:: len(words) // count + 1]

    def commonness(self, word: str, usual_share: float) -> float:
        """From 0 for a word that the model lacks, to 1 for one that has its usual share or more."""
        if not self.has_model or word not in self._vocabulary:
            return float(word in self._vocabulary)
        return min(1, self.share(word) / max(usual_share, 1 / len(self._vocabulary)))

    def logprobs(self, runs: Sequence[Sequence[str]]) -> np.ndarray:
        """The log10 probability of each run of words, with no sentence marks around it."""
        order = self._model.order
        ids: list[int] = []
        places: list[int] = []
        owners: list[int] = []
        for at, run in enumerate(runs):
            ids += [-1] * (order - 1)
            places += range(len(ids), len(ids) + len(run))
            owners += [at] * len(run)
            ids += map(self._vocabulary.id, run)
        rows = np.array(ids, np.int32)[np.array(places, np.intp)[:, None] + np.arange(1 - order, 1)]
        logprobs = np.where(rows[:, -1] < 0, _UNKNOWN_LOGPROB, self._model.logprobs(rows))
        return np.bincount(np.array(owners, np.intp), logprobs, len(runs))

    def best_form(self, before: list[str], forms: list[list[str]], after: list[str]) -> list[str]:
        """The first of some forms, unless the model has seen a likelier one in this place.

        Mere frequency would not do: it makes every German `1` an article.
        """
        if len(forms) == 1 or not self.has_model:
            return forms[0]
        scores = self.logprobs([before, after, *forms, *(before + form + after for form in forms)])
        alone, in_place = np.split(scores[2:], 2)
        is_unseen = in_place - alone - scores[:2].sum() < _TELLING_GAIN
        in_place[1:][is_unseen[1:]] = -np.inf
        return forms[in_place.argmax()]

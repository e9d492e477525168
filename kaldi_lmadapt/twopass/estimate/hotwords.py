"""The user's hotwords, laid over whatever model a pass has.

A name that the user troubles to list is likely to be spoken, however rare the model thinks it. So
each entry gets a probability of its own besides the model's, which falls as the list grows. A
weight below 1 multiplies the model's probability instead, and 0 bans.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from kaldi_lmadapt.adapt.boost import boost
from kaldi_lmadapt.adapt.mixture.overlay import Overlay
from kaldi_lmadapt.lm.model import BackoffModel, log10
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.text.spelling import Spelled
from kaldi_lmadapt.text.word_list import DEFAULT_WEIGHT

# Chosen on dev speech. wav2vec2 would gain from more, but a GMM system then hears names not spoken.
_PROBABILITY = 0.01  # of the one entry of a list, at the default weight
_SHARING = 0.5  # with N entries, each has 1 / N to this power of that
_MOST_TOTAL = 0.1
_MOST_CONTINUATION = 0.9
_MAX_WORDS = 6  # a longer phrase is known by its beginning


class Hotwords:
    """Phrases in a model's spelling, each with its weight.

    Args:
        marginal: (words,) probabilities of the run's vocabulary, which has all the phrases' words.

    Attributes:
        order: the width that rows of n-grams need.
        factors: (words,) about how many times likelier each word becomes.
    """

    def __init__(
        self, phrases: Mapping[str, float], vocabulary: Vocabulary, marginal: np.ndarray
    ) -> None:
        ids = {phrase: vocabulary.ids(phrase.split(" ")) for phrase in phrases}
        raised = {phrase: weight for phrase, weight in phrases.items() if weight > 1}
        self._lowered = {
            phrase: weight
            for phrase, weight in phrases.items()
            if weight < 1 and (ids[phrase] >= 0).all()
        }
        self._lowered_ids = [(ids[phrase], weight) for phrase, weight in self._lowered.items()]
        probabilities = np.array(list(raised.values())) / DEFAULT_WEIGHT
        probabilities *= _PROBABILITY / max(len(raised), 1) ** _SHARING
        probabilities *= min(_MOST_TOTAL / max(probabilities.sum(), _MOST_TOTAL), 1)
        starts = [ids[phrase][:_MAX_WORDS] for phrase in raised]
        self._overlay = _overlay(starts, probabilities, vocabulary, marginal) if raised else None
        self.order = max(map(len, [*starts, *(words for words, _ in self._lowered_ids)]), default=1)
        self.factors = np.ones(len(vocabulary))
        for words, probability in zip(starts, probabilities, strict=True):
            self.factors[words] += probability / np.maximum(marginal[words], 1e-12)
        for words, weight in self._lowered_ids:
            self.factors[words] *= max(weight, 1e-9) if len(words) == 1 else 1

    def apply(self, ngrams: np.ndarray, logprobs: np.ndarray) -> np.ndarray:
        """The log10 probabilities of (rows, `order` or more) word ids, given a model's."""
        if self._overlay:
            logprobs = self._overlay.apply(ngrams, logprobs)
        for words, weight in self._lowered_ids:
            is_use = (ngrams[:, -len(words) :] == words).all(axis=1)
            logprobs = logprobs + is_use * log10(np.array(weight))
        return logprobs

    def banned_in(self, transcripts: Iterable[Sequence[str]]) -> set[str]:
        """The banned phrases that some transcripts have."""
        banned = [phrase for phrase, weight in self._lowered.items() if weight == 0]
        text = "\n".join(f" {' '.join(words)} " for words in transcripts) if banned else ""
        return {phrase for phrase in banned if f" {phrase} " in text}

    def onto(self, model: BackoffModel) -> BackoffModel:
        """A backoff model with the hotwords in it. Words that the model lacks stay out."""
        if self._overlay:
            model = self._overlay.onto(model)
        known = (
            each
            for each in self._lowered
            if all(word in model.vocabulary for word in each.split(" "))
        )
        lowered = Spelled((phrase, self._lowered[phrase]) for phrase in known)
        return boost(model, lowered) if lowered else model


def _overlay(
    phrases: Sequence[np.ndarray],
    probabilities: np.ndarray,
    vocabulary: Vocabulary,
    marginal: np.ndarray,
) -> Overlay:
    """A phrase's first word gets its probability, and each later word the chance of being in it."""
    begun: dict[tuple[int, ...], float] = defaultdict(float)
    for words, probability in zip(phrases, probabilities.tolist(), strict=True):
        for length in range(1, len(words) + 1):
            begun[tuple(words[:length].tolist())] += probability
    tables = []
    for length in range(1, max(map(len, phrases)) + 1):
        rows = [words for words in begun if len(words) == length]
        amounts = np.array([begun[words] for words in rows])
        if length > 1:
            # Ordinary speech has the same beginning about as often as its rarest word allows.
            otherwise = marginal[np.array(rows)[:, :-1]].min(axis=1) / 10 ** (length - 2)
            amounts *= _MOST_CONTINUATION / (otherwise + [begun[words[:-1]] for words in rows])
        tables.append((np.array(rows, np.int32), amounts))
    return Overlay.of(vocabulary, tables)

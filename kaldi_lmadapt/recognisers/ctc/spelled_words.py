"""Words that a CTC model spells out and the language model lacks, as candidates for a search."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt.adapt.support.constants import TUNED
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.model import BackoffModel, log10
from kaldi_lmadapt.recognisers.interface import SpelledWord
from kaldi_lmadapt.scoring.error_rate import count_errors
from kaldi_lmadapt.text.conventions import Conventions
from kaldi_lmadapt.wfst.alphabet import Alphabet

_SAMPLED_WORDS = 20_000
_ENDING_SHARE = 0.002  # of the words, which must be another word and that ending
_RARE_LOGPROB = -6.0
# A commoner word is never displaced by one that is a letter away. On dev speech, a rarer one that
# was displaced so was nearly always wrong.
_PROTECTED_LOGPROB = -6.2
_COEFFICIENTS = {
    "bias": -5.2,
    "margin": 1.7,
    "edits": -0.6,
    "is_inflected": 1.9,
    "displaced_logprob": -0.45,
    "score": 1.0,
}


class _Spelling(NamedTuple):
    """A spelled word at one place, and the words that the first pass has there instead.

    Attributes:
        score: the natural-log posterior of its path.
        margin: how much higher that is than the first pass's over the same frames.
    """

    word: str
    score: float
    margin: float
    displaced: list[str]


def _spellings(
    posteriors: np.ndarray, alignment: np.ndarray, alphabet: Alphabet
) -> Iterator[_Spelling]:
    """The words on the best path of (frames, tokens) log-posteriors."""
    best = posteriors.max(axis=1)
    margins = best - posteriors[np.arange(len(alignment)), alignment]
    recognised = alphabet.words_in(alignment)
    for word in alphabet.words_in(posteriors.argmax(axis=1)):
        frames = slice(word.first, word.closed + 1)
        displaced = [
            other.text
            for other in recognised
            if min(word.closed, other.closed) > max(word.first, other.first)
        ]
        yield _Spelling(
            word.text, float(best[frames].sum()), float(margins[frames].sum()), displaced
        )


class _Judge:
    """Tells new words from misspellings, by what a model knows of the words that they displace."""

    def __init__(self, model: BackoffModel, conventions: Conventions) -> None:
        self._vocabulary = model.vocabulary
        self._conventions = conventions
        self._marginal = log10(word_marginal(model))
        self._sample = model.vocabulary.words[:: 1 + len(model.vocabulary) // _SAMPLED_WORDS]
        self._is_ending = cache(self._makes_other_words)

    def _makes_other_words(self, ending: str) -> bool:
        stems = (word[: -len(ending)] for word in self._sample if word.endswith(ending))
        count = sum(stem in self._vocabulary for stem in stems)
        return count >= max(_ENDING_SHARE * len(self._sample), 3)

    def trust(self, word: str, spelling: _Spelling) -> float:
        """The probability that a spelling is what was said, by logistic regression on dev speech.

        An acoustic model often gets a letter or two of a known word wrong, and surely so. A real
        new word fits the sound much better than the first pass, which has a rare word or its stem.
        """
        displaced = [known for known in map(self._conventions.find, spelling.displaced) if known]
        logprob = float(self._marginal[self._vocabulary.ids(displaced)].sum()) or _RARE_LOGPROB
        edits = count_errors("".join(displaced), word).errors
        is_one_word = len(displaced) == 1
        is_inflected = (
            is_one_word
            and word.startswith(displaced[0])
            and self._is_ending(word[len(displaced[0]) :])
        )
        if is_one_word and edits == 1 and not is_inflected and logprob > _PROTECTED_LOGPROB:
            return 0.0
        features = {
            "bias": 1,
            "margin": math.log1p(max(spelling.margin, 0)),
            "edits": min(edits, 3),
            "is_inflected": is_inflected,
            "displaced_logprob": max(logprob, -9),
            "score": spelling.score,
        }
        return 1 / (1 + math.exp(-sum(_COEFFICIENTS[name] * features[name] for name in features)))


def spelled_words(
    utterances: Iterable[tuple[np.ndarray, np.ndarray]],
    alphabet: Alphabet,
    model: BackoffModel,
    most: int,
) -> dict[str, SpelledWord]:
    """The spellings that a model lacks and that may be words, in its letter case, the surest first.

    Args:
        utterances: (frames, tokens) log-posteriors, and the (frames,) columns of the first pass.
    """
    conventions = Conventions(model.vocabulary)
    judge = _Judge(model, conventions)
    scores: dict[str, float] = {}
    trusts: dict[str, float] = {}
    for posteriors, alignment in utterances:
        for spelling in _spellings(posteriors, alignment, alphabet):
            word = conventions.in_case(conventions.lower(spelling.word))
            if spelling.score <= TUNED.least_spelling_score or conventions.find(spelling.word):
                continue
            if not (is_word(word) and any(map(str.isalpha, word))):
                continue
            trust = judge.trust(word, spelling)
            scores[word] = max(spelling.score, scores.get(word, -math.inf))
            trusts[word] = max(trust, trusts.get(word, 0))
    trusted = [word for word in scores if trusts[word] >= TUNED.least_spelling_trust]
    return {
        word: SpelledWord(
            TUNED.spelling_logprob + TUNED.spelling_slope * scores[word], trusts[word]
        )
        for word in sorted(trusted, key=lambda word: (-scores[word], word))[:most]
    }

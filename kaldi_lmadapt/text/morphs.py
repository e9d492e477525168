"""Cutting written words for a model whose words are stems and endings, with no mark on them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

from kaldi_lmadapt.text.conventions import Conventions
from kaldi_lmadapt.text.language import script_of
from kaldi_lmadapt.text.segmentation import fewest_units

_KOREAN_ENDINGS = "은 는 을 를 에 의 에서 습니다".split()  # never written alone
_ENDING_SHARE = 1e-4  # at least, of the unigram probability
_NAME_WITH_ENDING = re.compile("([A-Za-z]+)([가-힣]+)")
# Of the unknown words. Models of whole words expect one in a hundred, and Morfessor's four in ten.
_LEAST_EXPECTED = 0.2
_SAMPLE = 200


class MorphCutter:
    """Tells whether a model has stems and endings for words, and cuts words into them."""

    def __init__(self, model: Conventions) -> None:
        self._model = model
        self._is_borne_out = False

    @cached_property
    def _has_korean_endings(self) -> bool:
        likelihood = self._model.likelihood
        present = [ending for ending in _KOREAN_ENDINGS if ending in self._model.vocabulary]
        return len(present) > 1 and sum(
            likelihood.commonness(e, 1e-3) for e in present
        ) > 0.6 * len(present)

    def study(self, tokens: Sequence[str]) -> None:
        """Cut words from now on if the model expects many new ones as a stem and its endings.

        Names do not count, since `Dupont` is not `du pont`. English is never cut.
        """
        model = self._model
        if self._is_borne_out or not model.likelihood.has_model or model.subwords:
            return
        if self._has_korean_endings or model.is_english:
            return
        words = [word for word in tokens if word.isalpha() and not word.istitle()]
        words = [word for word in words if not model.find(word)]
        words = words[:: len(words) // _SAMPLE + 1]
        expected = sum(self._is_expected(self._likeliest_cut(word)) for word in words)
        self._is_borne_out = expected > _LEAST_EXPECTED * len(words)

    def cut(self, word: str) -> list[str]:
        """The model's units for a word that it lacks, or none if it does not work that way."""
        if not (self._is_borne_out or self._has_korean_endings):
            return []
        if name := _NAME_WITH_ENDING.fullmatch(word):
            ending = self._likeliest_cut(name[2])
            return ending and [self._model.find(name[1]) or self._model.in_case(name[1]), *ending]
        return self._likeliest_cut(word)

    def _is_expected(self, units: list[str]) -> bool:
        """Whether each unit makes the next one likelier."""
        logprobs = self._model.likelihood.logprobs
        joins = (logprobs([[a, b], [a], [b]]) @ (1, -1, -1) for a, b in pairwise(units))
        return bool(units) and all(gain > 0.1 for gain in joins)

    def _likeliest_cut(self, word: str) -> list[str]:
        model = self._model
        share = model.likelihood.share
        if not word.isalpha() or script_of(word[0]) != model.script:
            return []

        def syllables(start: int, end: int) -> str | None:
            return unit if (unit := word[start:end]) in model.vocabulary else None

        def stem_or_ending(start: int, end: int) -> str | None:
            unit = model.find(word[start:end])
            return unit if unit and (share(unit) >= _ENDING_SHARE if start else end > 1) else None

        is_syllabic = model.script == "HANGUL"
        pieces = fewest_units(
            word,
            syllables if is_syllabic else stem_or_ending,
            cost=lambda unit: -math.log10(max(share(unit), 1e-12)),
        )
        is_spelled_out = not is_syllabic and 2 * len(pieces) > len(word) + 1
        return (
            []
            if is_spelled_out or not all(known for _, known in pieces)
            else [p for p, _ in pieces]
        )

"""References with NIST's alternatives, such as `{ all right / alright / @ }`; `@` is no word."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.text import split_fields

_GAP, _SUBSTITUTION = 3, 4  # sclite's costs


def _slots(words: Sequence[str], name: str) -> list[list[list[str]]]:
    """The choices of words for each stretch of the reference."""
    parts = re.split(r"\{([^{}]*)\}", " ".join(words))
    if any("{" in part or "}" in part for part in parts):
        raise LmAdaptError(f"{name} has a nested or unmatched brace. Write `{{ this / that }}`.")
    choices = (part.split("/") if number % 2 else [part] for number, part in enumerate(parts))
    return [[[w for w in split_fields(text) if w != "@"] for text in slot] for slot in choices]


def _costs_after(costs: np.ndarray, words: Sequence[str], recognised: np.ndarray) -> np.ndarray:
    """The cost against each prefix of the hypothesis, after these further reference words."""
    insertions = _GAP * np.arange(len(costs))
    for word in words:
        matched = costs[:-1] + _SUBSTITUTION * (recognised != word)
        costs = costs + _GAP
        costs[1:] = np.minimum(costs[1:], matched)
        costs = np.minimum.accumulate(costs - insertions) + insertions
    return costs


def closest_reading(reference: Sequence[str], hypothesis: Sequence[str], name: str) -> list[str]:
    """The reference with the alternatives that suit the hypothesis best; the first, in a tie."""
    slots = _slots(reference, name)
    if len(slots) == 1:
        return slots[0][0]
    recognised = np.array(hypothesis, object)
    costs = _GAP * np.arange(len(recognised) + 1)
    remaining = [costs]
    for slot in reversed(slots[1:]):
        backwards = [_costs_after(remaining[-1], words[::-1], recognised[::-1]) for words in slot]
        remaining.append(np.min(backwards, axis=0))
    reading = []
    for slot, rest in zip(slots, reversed(remaining), strict=True):
        rows = [_costs_after(costs, words, recognised) for words in slot]
        best = int((rows + rest[::-1]).min(axis=1).argmin())
        reading += slot[best]
        costs = rows[best]
    return reading

"""Cutting a string into the units of a model: words of unspaced scripts, or subword pieces."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

# Thai, Lao, Myanmar, Khmer, kana and Han.
UNSPACED_LETTERS = (
    "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005\u3007\u3041-\u30fa\u30fc-\u30ff"
    "\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U0003134f"
)
UNSPACED = re.compile(f"[{UNSPACED_LETTERS}]+")
_LONGEST_UNIT = 24
_UNKNOWN_LETTER_COST = 1000


def fewest_units(
    text: str,
    unit: Callable[[int, int], str | None],
    longest: int = _LONGEST_UNIT,
    cost: Callable[[str], float] = lambda unit: 1,
) -> list[tuple[str, bool]]:
    """Cover as much of a string as possible, with as few units as possible.

    Args:
        text: the string.
        unit: the model's unit for `text[start:end]`, or None.
        longest: the most letters in a unit.
        cost: how much each unit counts.

    Returns:
        Each unit with True, and each stretch that no unit covers with False. Among equal cuts,
        earlier units are longer.
    """
    size = len(text)
    costs = [0.0] * (size + 1)
    steps = [(size, "")] * size
    can_start = [not unicodedata.category(letter).startswith("M") for letter in text] + [True]
    for start in range(size - 1, -1, -1):
        costs[start], steps[start] = costs[start + 1] + _UNKNOWN_LETTER_COST, (start + 1, "")
        for end in range(start + 1, min(size, start + longest) + 1) if can_start[start] else ():
            found = unit(start, end) if costs[end] < costs[start] and can_start[end] else None
            if found and (total := costs[end] + cost(found)) <= costs[start]:
                costs[start] = total
                steps[start] = (end, found)
    pieces: list[tuple[str, bool]] = []
    start = 0
    while start < size:
        end, found = steps[start]
        if not found and pieces and not pieces[-1][1]:
            pieces[-1] = (pieces[-1][0] + text[start], False)
        else:
            pieces.append((found or text[start], bool(found)))
        start = end
    return pieces


@dataclass(frozen=True)
class SubwordMarks:
    """How a subword model marks a piece that starts a word, follows a piece, or precedes one."""

    first: str = ""
    later: str = ""
    unfinished: str = ""

    def __str__(self) -> str:
        return self.first or self.later or self.unfinished

    def is_marked(self, token: str) -> bool:
        return token.startswith(self.first or self.later or " ") or token.endswith(
            self.unfinished or " "
        )

    def split(self, word: str, find: Callable[[str], str | None]) -> list[str] | None:
        """The fewest of the model's pieces that spell a word, if any do."""
        text = self.first + word

        def piece(start: int, end: int) -> str | None:
            after = self.unfinished if end < len(text) else ""
            return find((self.later if start else "") + text[start:end] + after)

        pieces = fewest_units(text, piece)
        return [unit for unit, _ in pieces] if all(known for _, known in pieces) else None


_STYLES = (
    SubwordMarks(first="▁"),
    SubwordMarks(first="Ġ"),
    SubwordMarks(unfinished="@@"),
    SubwordMarks(later="##"),
    SubwordMarks(later="+", unfinished="+"),
)


def subword_marks(sample: Sequence[str]) -> SubwordMarks | None:
    """The marks that a good part of a model's units have, if its units are subwords."""
    for marks in _STYLES:
        marked = sum(marks.is_marked(unit) and not unit.startswith("++") for unit in sample)
        if marked > len(sample) / 10 or (marks.first == "▁" and "▁" in sample):
            return marks
    return None

"""Tokens that are spelled together: a tag of several words, or a number with its unit or date."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from kaldi_lmadapt.text import english
from kaldi_lmadapt.text.conventions import Conventions

LONGEST_EXPRESSION = 8  # tokens
_NEEDS_CONTEXT = re.compile(r"\d|^[\[{]|^<[a-z]")
_AFTER_NUMBER = re.compile(r"(?:[%€$]|\d{3}(?:,\d+)?)\W*")  # in languages other than English


def needs_context(token: str, model: Conventions) -> bool:
    """Whether a token may be part of a longer expression."""
    return bool(_NEEDS_CONTEXT.search(token)) and token not in model.vocabulary


def extent(before: Sequence[str], tokens: Sequence[str], model: Conventions) -> tuple[int, int]:
    """The extent of the tag or number at `tokens[0]`, as in `[door slams]` or `$5 million`.

    Returns:
        How many tokens of `before` (0 or 1) and of `tokens` (1 or more) belong to it.
    """
    tokens = tokens[:LONGEST_EXPRESSION]
    if closer := {"[": "]", "{": "}", "<": ">"}.get(tokens[0][0]):
        return 0, next((n for n, token in enumerate(tokens, 1) if closer in token), 1)
    if model.writes_digits:
        return 0, 1
    follows = english.AFTER_NUMBER if model.is_english else _AFTER_NUMBER
    size = 1
    if model.is_english and "000" in "".join(tokens[1:]):
        spaced = english.SPACED_THOUSANDS.match(" ".join(tokens).lstrip("($€£"))
        size += spaced[0].count(" ") if spaced else 0
    while size < len(tokens) and tokens[size - 1][-1].isalnum():
        if not follows.fullmatch(tokens[size]):
            break
        size += 1
    return int(model.is_english and any(map(english.BEFORE_NUMBER.fullmatch, before))), size


def expressions(tokens: Sequence[str], model: Conventions) -> Iterator[str]:
    """The tokens, with those of each expression joined by spaces."""
    done = 0
    for at, token in enumerate(tokens):
        if at >= done and needs_context(token, model):
            before, after = extent(tokens[max(done, at - 1) : at], tokens[at:], model)
            yield from tokens[done : at - before]
            yield " ".join(tokens[at - before : (done := at + after)])
    yield from tokens[done:]

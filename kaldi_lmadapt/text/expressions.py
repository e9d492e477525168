"""Tokens that are spelled together: a tag of several words, or a number with its unit or date."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from kaldi_lmadapt.text import english
from kaldi_lmadapt.text.conventions import Conventions

LONGEST_EXPRESSION = 8  # tokens
_NEEDS_CONTEXT = re.compile(r"\d|^[\[{]|^<[a-z]")
_ROMAN_NUMBER = re.compile(r"\(?[IVX]+(?:e|ème|er)?\W*")
_PLAIN_WORD = re.compile(r"[^\W\d_]{1,30}[.,;:?!)»]*")
_NUMBER = re.compile(r"\d[\w.,:%€$-]{0,20}\W*")


def needs_context(token: str, model: Conventions) -> bool:
    """Whether a token may be part of a longer expression."""
    may_be = _NEEDS_CONTEXT.search(token) or (_ROMAN_NUMBER.fullmatch(token) and model.numbers)
    return bool(may_be) and token not in model.vocabulary


def _extent_with_neighbours(
    before: Sequence[str], tokens: Sequence[str], model: Conventions
) -> tuple[int, int]:
    """Outside English, a number takes in its unit, and the words that tell its inflection."""
    reader = model.numbers
    if not reader or model.find(tokens[0].rstrip(".,;:?!")):
        return 0, 1

    def is_number(at: int) -> bool:
        token = "".join(tokens[at : at + 1]).rstrip(".,;:?!")
        return bool(_NUMBER.fullmatch(token)) and not model.find(token)

    size = 1
    while size < len(tokens) and tokens[size - 1][-1] not in ",;:?!)":
        if reader.goes_on(tokens[size]) or is_number(size):
            size += 1
            continue
        if not (reader.inflects and _PLAIN_WORD.fullmatch(tokens[size])):
            break
        size += 1
        # In `vom 3. bis 5. Mai` the word bears on the next number too, if there is room for that.
        if size > LONGEST_EXPRESSION / 2 or not is_number(size):
            break
    return int(reader.inflects and any(word.isalpha() and len(word) < 30 for word in before)), size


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
    if not model.is_english:
        return _extent_with_neighbours(before, tokens, model)
    size = 1
    if "000" in "".join(tokens[1:]):
        spaced = english.SPACED_THOUSANDS.match(" ".join(tokens).lstrip("($€£"))
        size += spaced[0].count(" ") if spaced else 0
    while size < len(tokens) and tokens[size - 1][-1].isalnum():
        if not english.AFTER_NUMBER.fullmatch(tokens[size]):
            break
        size += 1
    return int(any(map(english.BEFORE_NUMBER.fullmatch, before))), size


def expressions(tokens: Sequence[str], model: Conventions) -> Iterator[str]:
    """The tokens, with those of each expression joined by spaces."""
    done = 0
    for at, token in enumerate(tokens):
        if at >= done and needs_context(token, model):
            before, after = extent(tokens[max(done, at - 1) : at], tokens[at:], model)
            yield from tokens[done : at - before]
            yield " ".join(tokens[at - before : (done := at + after)])
    yield from tokens[done:]

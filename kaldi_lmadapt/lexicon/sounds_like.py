"""Pronunciations written as words that they sound like: `kubernetes = cooper net ease`.

A word stands for all its pronunciations, and `the(2)` for its second alone. A part between
slashes, such as `/K/`, is one phone.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, product

from kaldi_lmadapt.kaldi.marks import is_tag
from kaldi_lmadapt.lexicon.files import Entries, Lexicon, Phones

_LINE = re.compile(r"(\S+) =(?: |$)(.*)|([^\s=]+) ?= ?(.*)")
_PHONE = re.compile(r"/(.+)/")
_VARIANT = re.compile(r"(.+)\(([1-9]\d?)\)")
_MAX_VARIANTS = 4
_RAREST_WORD = 8  # its cost, as −log10 of a probability
_LATER_VARIANT = 1.5
_PHONE_COST = 10  # so that a phone is the last resort


def split_line(word: str, fields: Sequence[str], lexicon: Lexicon) -> tuple[str, list[str]] | None:
    """The word and the parts of a lexicon line, if it has the form `word = parts`."""
    match = _LINE.fullmatch(" ".join([word, *fields]))
    if not match or (fields and lexicon.phones.issuperset(fields) and not word.endswith("=")):
        return None
    return match[1] or match[3], (match[2] or match[4] or "").split()


def known_part(part: str, lexicon: Lexicon) -> list[Phones] | None:
    """The pronunciations of a phone or a word of the lexicon, in any letter case."""
    if (match := _PHONE.fullmatch(part)) and match[1] in lexicon.phones:
        return [(match[1],)]
    if (match := _VARIANT.fullmatch(part)) and (variants := known_part(match[1], lexicon)):
        return variants[int(match[2]) - 1 :][:1]
    forms = part, part.lower(), part.upper(), part.capitalize()
    return next((lexicon.entries[form] for form in forms if form in lexicon.entries), None)


def joined(parts: Iterable[Sequence[Phones]]) -> list[Phones]:
    """The first few ways to say some parts, one after the other."""
    return [tuple(chain(*choice)) for choice in islice(product(*parts), _MAX_VARIANTS)]


def _respelled(phones: Phones, words: Mapping[Phones, tuple[float, str]]) -> list[str]:
    best: list[tuple[float, list[str]]] = [(0, [])]  # for each beginning of the phones
    for end in range(1, len(phones) + 1):
        options = [(best[-1][0] + _PHONE_COST, [*best[-1][1], f"/{phones[end - 1]}/"])]
        for start, (cost, parts) in enumerate(best):
            if found := words.get(phones[start:end]):
                options.append((cost + found[0], [*parts, found[1]]))
        best.append(min(options))
    return best[-1][1]


def sounds_like_lines(
    entries: Entries, lexicon: Lexicon, logprob: Callable[[str], float]
) -> Iterator[str]:
    """A line for each pronunciation, in the likeliest words of the lexicon that say just that."""
    wanted = {
        phones[start:end]
        for phones in chain(*entries.values())
        for end in range(len(phones) + 1)
        for start in range(end)
    }
    words: dict[Phones, tuple[float, str]] = {}
    for word, variants in lexicon.entries.items():
        for number, phones in enumerate(variants, 1):
            if phones in wanted and not is_tag(word) and word not in entries:
                # A first pronunciation is the one that a reader thinks of.
                cost = min(-logprob(word), _RAREST_WORD) + _LATER_VARIANT * (number > 1)
                choice = cost, f"{word}({number})" if len(variants) > 1 else word
                words[phones] = min(choice, words.get(phones, choice))
    for word, variants in entries.items():
        for phones in variants:
            yield " ".join([word, "=", *_respelled(phones, words)])

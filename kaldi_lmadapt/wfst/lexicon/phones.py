"""The phones of an acoustic model: their places in a word, and their names where it has any."""

from __future__ import annotations

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields
from kaldi_lmadapt.lexicon.files import Lexicon, without_position
from kaldi_lmadapt.wfst.lexicon.graph import CannotAddWords

BEGIN, INTERNAL, END, SINGLETON, NONWORD = "begin", "internal", "end", "singleton", "nonword"
_SUFFIXES = {"_B": BEGIN, "_I": INTERNAL, "_E": END, "_S": SINGLETON}
_LEAST_AGREEMENT = 0.8  # of the phones of a lexicon with those of the graph

Pronunciations = Mapping[str, Sequence[tuple[int, ...]]]  # each word's, in base phones


def read_boundaries(path: Path, phones: Collection[int]) -> dict[int, str]:
    """The place in a word of each of a model's phones, from word_boundary.int."""
    places = {}
    for place, line in numbered_lines(path):
        phone, *rest = split_fields(line)
        if not (phone.isdecimal() and len(phone) < 10 and len(rest) == 1) or (
            rest[0] not in (*_SUFFIXES.values(), NONWORD)
        ):
            raise LmAdaptError(
                f"{place}: expected a phone's id and its place in a word, found `{line[:60]}`. "
                "Copy the model again."
            )
        places[int(phone)] = rest[0]
    if not places.keys() >= set(phones):
        raise LmAdaptError(
            f"{path} lacks some of the {len(phones)} phones of final.mdl. Copy the model again."
        )
    return {phone: places[phone] for phone in sorted(phones)}


@dataclass(frozen=True, eq=False)
class PhoneTable:
    """A base phone, such as AH for AH_B, goes by the lowest id among its variants.

    Attributes:
        places: each phone's place in a word. All are `NONWORD` if phones do not depend on it.
        bases: each phone's base phone.
        names: the name of each base phone; empty without a phones.txt.
    """

    places: dict[int, str]
    bases: dict[int, int]
    names: dict[int, str]

    @classmethod
    def of_boundaries(cls, places: dict[int, str]) -> PhoneTable:
        """A table without names. The nth phone of each place is a variant of the nth base phone."""
        by_place = [[p for p in places if places[p] == place] for place in _SUFFIXES.values()]
        if len(set(map(len, by_place))) > 1:
            raise CannotAddWords("its phones.txt (--phones), since its phones are laid out oddly")
        bases = {phone: phone for phone in places}
        for variants in zip(*by_place, strict=True):
            bases |= dict.fromkeys(variants, min(variants))
        return cls(places, bases, {})

    @classmethod
    def read(
        cls, path: Path, phones: Collection[int], boundaries: dict[int, str] | None
    ) -> PhoneTable | None:
        """The table of a phones.txt, or None if that belongs to another model."""
        labels = SymbolTable.read(path).labels.items()
        named = dict(sorted((i, name) for name, i in labels if i and not name.startswith("#")))
        places = {phone: _SUFFIXES.get(name[-2:], NONWORD) for phone, name in named.items()}
        if named.keys() != set(phones) or places != (boundaries or places):
            return None
        lowest: dict[tuple[str, bool], int] = {}
        bases = {
            phone: lowest.setdefault((without_position(name), places[phone] == NONWORD), phone)
            for phone, name in named.items()
        }
        return cls(places, bases, {base: name for (name, _), base in lowest.items()})

    @cached_property
    def has_places(self) -> bool:
        """Whether the phones show where words begin and end."""
        return BEGIN in self.places.values()

    @cached_property
    def word_phones(self) -> list[int]:
        """The base phones that words are made of."""
        chosen = (p for p, place in self.places.items() if (place != NONWORD) == self.has_places)
        return sorted({self.bases[phone] for phone in chosen})

    def mask(self, *places: str) -> np.ndarray:
        """For each id from 0, whether its phone has one of these places."""
        return np.array([self.places.get(i) in places for i in range(max(self.places) + 1)])

    @cached_property
    def _variants(self) -> dict[tuple[int, str], int]:
        return {(self.bases[phone], place): phone for phone, place in self.places.items()}

    def placed(self, bases: Sequence[int]) -> tuple[int, ...]:
        """The phones of a word with these base phones."""
        if not self.has_places:
            return tuple(bases)
        places = [BEGIN, *[INTERNAL] * (len(bases) - 2), END] if len(bases) > 1 else [SINGLETON]
        try:
            return tuple(self._variants[pair] for pair in zip(bases, places, strict=True))
        except KeyError:
            raise CannotAddWords(
                "a model in which each phone can stand anywhere in a word"
            ) from None


def names_from_lexicon(lexicon: Lexicon, recovered: Pronunciations) -> dict[int, str]:
    """What a user's lexicon calls the base phones, to judge by the words that the graph has too."""
    votes = Counter[tuple[int, str]]()
    for word, variants in lexicon.entries.items():
        ours = recovered.get(word, ())
        if len(variants) == len(ours) == 1 and len(variants[0]) == len(ours[0]):
            votes.update(zip(ours[0], variants[0], strict=True))
    names: dict[int, str] = {}
    for (base, name), _ in votes.most_common():
        if base not in names and name not in names.values():
            names[base] = name
    if sum(votes[pair] for pair in names.items()) < _LEAST_AGREEMENT * votes.total():
        raise LmAdaptError(
            f"{lexicon.name} does not pronounce the model's words as its graph does. "
            "Give the lexicon that the model was built with, or none."
        )
    return names


def with_letter_names(
    names: Mapping[int, str], bases: Iterable[int], recovered: Pronunciations
) -> dict[int, str]:
    """A name for each base phone. One that has none is called after a letter that often spells it.

    That is the letter that goes with it most closely at the two ends of words. Phones with the same
    letter are numbered, as in `e`, `e2` and `e3`.
    """
    unnamed = [base for base in bases if base not in names]
    votes: dict[int, Counter[str]] = defaultdict(Counter)
    for word, variants in recovered.items() if unnamed else ():
        letters = unicodedata.normalize("NFD", word)
        votes[variants[0][0]][letters[0]] += 1
        votes[variants[0][-1]][letters[-1]] += 1
    uses = sum(votes.values(), Counter[str]())
    named = dict(names)
    for base in sorted(unnamed, key=lambda base: -votes[base].total()):
        closeness = {c: count**2 / uses[c] for c, count in votes[base].items() if c.isalpha()}
        letter = _standing_alone(max(closeness, key=closeness.__getitem__, default="x").lower())
        choices = (letter + str(number or "") for number in (0, *range(2, len(named) + 3)))
        named[base] = next(name for name in choices if name not in named.values())
    return named


def _standing_alone(letter: str) -> str:
    """A part of a Hangul syllable as the letter that a keyboard has. Other letters stay."""
    script, _, name = unicodedata.name(letter[0], "").partition("SEONG ")
    try:
        return (
            unicodedata.lookup(f"HANGUL LETTER {name}") if script.startswith("HANGUL") else letter
        )
    except KeyError:
        return letter

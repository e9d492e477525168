"""Words that a neural LM expected in some speech, and that the backoff model lacks."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.neural.expectations import Expectations
from kaldi_lmadapt.neural.model import CausalModel
from kaldi_lmadapt.neural.spelling import TokenSpeller
from kaldi_lmadapt.neural.token_words import TokenKinds
from kaldi_lmadapt.neural.tree import ROOT, TokenTree
from kaldi_lmadapt.text.conventions import Conventions

_BEGINNING = re.compile(r" [^\W\d_]{2,}")
_BOUNDARY = re.compile(r"[\s.,;:?!)]")
_LEAST_COUNT = 0.003
_LEAST_SHARE = 0.3  # of a token's probability, for the word that it ends or goes on to
_MOST_TOKENS = 3
_TRIED_SHARE = 0.05  # beginnings for each word of speech, which keeps this a small part of the work
_TRIED_BOUNDS = (250, 3000)


class _Beginning(NamedTuple):
    """A word or the start of one, and its expected count."""

    tokens: tuple[int, ...]
    text: str
    uses: float


def _first_tokens(kinds: TokenKinds, totals: np.ndarray) -> Iterator[_Beginning]:
    """The tokens that were expected after a word, each in its likeliest case, the highest first."""
    folded = np.bincount(kinds.folded, totals, len(totals))[kinds.folded]
    ranked = np.lexsort((-totals, -folded))
    _, firsts = np.unique(kinds.folded[ranked], return_index=True)
    for token in ranked[np.sort(firsts)].tolist():
        if folded[token] >= _LEAST_COUNT and _BEGINNING.fullmatch(kinds.texts[token]):
            yield _Beginning((token,), kinds.texts[token][1:], folded[token])


def _longer_words(
    speller: TokenSpeller, kinds: TokenKinds, expectations: Expectations, symbols: SymbolTable
) -> Iterator[_Beginning]:
    """Recognised words with a token that was expected to go on, as `box` after `mail`."""
    rows = kinds.continues[expectations.tokens]
    labels = expectations.histories[expectations.places[rows], -1]
    pairs, inverse = np.unique([labels, expectations.tokens[rows]], axis=1, return_inverse=True)
    counts = np.bincount(inverse.ravel(), expectations.counts[rows], pairs.shape[1])
    for pair in np.argsort(-counts, kind="stable").tolist():
        label, token = pairs[:, pair].tolist()
        if label and counts[pair] >= _LEAST_COUNT:
            (word,) = symbols.spell([label])
            if tokens := speller.word(word):
                text = "".join(kinds.texts[each] for each in (*tokens, token))
                yield _Beginning((*tokens, token), text.lstrip(), counts[pair])


def unlisted_words(
    model: CausalModel,
    kinds: TokenKinds,
    expectations: Expectations,
    symbols: SymbolTable | None,
    conventions: Conventions,
) -> dict[str, float]:
    """The expected count of each such word, in the backoff model's letter case, the highest first.

    Some tokens may be a word or only the start of one, so the model is asked how it would go on.

    Args:
        symbols: the labels of the lattices that were read. With them, the recognised words are
            made longer too, which finds compounds and inflections, and a few misspellings.
    """
    most = int(np.clip(_TRIED_SHARE * expectations.totals.sum(), *_TRIED_BOUNDS))
    tree = TokenTree(model)
    growing = {}
    for beginnings in (
        _first_tokens(kinds, expectations.totals),
        _longer_words(TokenSpeller(model), kinds, expectations, symbols) if symbols else (),
    ):
        for each in islice((each for each in beginnings if not conventions.find(each.text)), most):
            growing[tree.extend(ROOT, each.tokens)] = each.text, each.uses
    is_boundary = np.array([bool(_BOUNDARY.match(text)) for text in kinds.texts])
    found: Counter[str] = Counter()
    for _ in range(_MOST_TOKENS):
        longer = {}
        for node, logprobs in tree.predictions(growing):
            text, count = growing[node]
            probabilities = np.exp(logprobs[: len(kinds.texts)])
            if (share := probabilities @ is_boundary) >= _LEAST_SHARE and " " not in text:
                found[conventions.in_case(text)] += count * share
            for token in np.flatnonzero(probabilities * kinds.continues >= _LEAST_SHARE).tolist():
                if not conventions.find(grown := text + kinds.texts[token]):
                    longer[tree.extend(node, [token])] = grown, count * probabilities[token]
        growing = longer
    return {word: float(count) for word, count in found.most_common() if count >= _LEAST_COUNT}

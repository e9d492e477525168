"""Words that a neural LM expected in some speech, and that the backoff model lacks."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from kaldi_lmadapt.neural.model import CausalModel
from kaldi_lmadapt.neural.token_words import TokenKinds
from kaldi_lmadapt.neural.tree import ROOT, TokenTree
from kaldi_lmadapt.text.conventions import Conventions

_BEGINNING = re.compile(r" [^\W\d_]{2,}")
_CONTINUATION = re.compile(r"'?[^\W\d_]+")
_BOUNDARY = re.compile(r"[\s.,;:?!)]")
_LEAST_COUNT = 0.003
_LEAST_SHARE = 0.3  # of a token's probability, for the word that it ends or goes on to
_MOST_TOKENS = 3
_TRIED_SHARE = 0.05  # beginnings for each word of speech, which keeps this a small part of the work
_TRIED_BOUNDS = (150, 3000)


def unlisted_words(
    model: CausalModel, kinds: TokenKinds, totals: np.ndarray, conventions: Conventions
) -> dict[str, float]:
    """The expected count of each such word, in the backoff model's letter case, the highest first.

    A token may be a word or only the beginning of one, so the model is asked how it would go on.

    Args:
        totals: (tokens,) expected counts.
    """
    folded = np.bincount(kinds.folded, totals, len(totals))
    ranked = np.lexsort((-totals, -folded[kinds.folded]))
    _, firsts = np.unique(kinds.folded[ranked], return_index=True)
    beginnings = [
        token
        for token in ranked[np.sort(firsts)].tolist()
        if folded[kinds.folded[token]] >= _LEAST_COUNT
        and _BEGINNING.fullmatch(kinds.texts[token])
        and not conventions.find(kinds.texts[token][1:])
    ]
    most = int(np.clip(_TRIED_SHARE * totals.sum(), *_TRIED_BOUNDS))
    is_boundary = np.array([bool(_BOUNDARY.match(text)) for text in kinds.texts])
    tree = TokenTree(model)
    growing = {
        tree.extend(ROOT, [token]): (kinds.texts[token][1:], folded[kinds.folded[token]])
        for token in beginnings[:most]
    }
    found: Counter[str] = Counter()
    for _ in range(_MOST_TOKENS):
        longer = {}
        for node, logprobs in tree.predictions(growing):
            text, count = growing[node]
            probabilities = np.exp(logprobs[: len(kinds.texts)])
            if (share := probabilities @ is_boundary) >= _LEAST_SHARE:
                found[conventions.in_case(text)] += count * share
            for token in np.flatnonzero(probabilities >= _LEAST_SHARE).tolist():
                grown = text + kinds.texts[token]
                if _CONTINUATION.fullmatch(kinds.texts[token]) and not conventions.find(grown):
                    longer[tree.extend(node, [token])] = grown, count * probabilities[token]
        growing = longer
    return {word: float(count) for word, count in found.most_common() if count >= _LEAST_COUNT}

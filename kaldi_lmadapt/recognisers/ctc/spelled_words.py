"""Words that a CTC model spells out and the language model lacks, as candidates for a search."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from kaldi_lmadapt.adapt.support.constants import TUNED
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.text.conventions import Conventions
from kaldi_lmadapt.wfst.alphabet import Alphabet


def greedy_words(posteriors: np.ndarray, alphabet: Alphabet) -> Iterator[tuple[str, float]]:
    """The words on the best path of (frames, tokens) log-posteriors, each with its path's score."""
    if not len(posteriors):
        return
    letters = {column: letter for letter, column in alphabet.letters.items()}
    best, scores = posteriors.argmax(axis=1), np.cumsum(np.append(0, posteriors.max(axis=1)))
    frames = np.flatnonzero((np.diff(best, prepend=-1) != 0) & (best != alphabet.blank))
    word, first = "", 0
    for frame, column in (*zip(frames.tolist(), best[frames].tolist(), strict=True), (-1, -1)):
        if column in letters:
            word, first = word + letters[column], first if word else frame
        elif word:
            yield word, float(scores[frame if frame < 0 else frame + 1] - scores[first])
            word = ""


def spelled_words(
    matrices: Iterable[np.ndarray], alphabet: Alphabet, vocabulary: Vocabulary, most: int
) -> dict[str, float]:
    """The surest spellings that a vocabulary lacks, in its case, with log10 probabilities."""
    best: dict[str, float] = {}
    for matrix in matrices:
        for word, score in greedy_words(matrix, alphabet):
            if score > best.get(word, TUNED.least_spelling_score):
                best[word] = score
    conventions = Conventions(vocabulary)
    new = [
        (
            conventions.in_case(conventions.lower(word)),
            TUNED.spelling_logprob + TUNED.spelling_slope * score,
        )
        for word, score in best.items()
        if is_word(word) and any(map(str.isalpha, word)) and not conventions.find(word)
    ]
    return dict(sorted(new, key=lambda pair: (-pair[1], pair[0]))[:most])

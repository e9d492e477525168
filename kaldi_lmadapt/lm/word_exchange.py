"""Inducing word classes by the exchange algorithm."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log, progress
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.counts import count_ngrams, training_vocabulary
from kaldi_lmadapt.lm.trie import SortedPairs

DEFAULT_CLASSES = 200
MAX_CLASSES = 10_000  # the counts of all pairs of classes are held twice
_MAX_PASSES = 20
_SETTLED = 0.005  # the share of the running words that a last pass may move


def induce_classes(
    text: Corpus,
    count: int = DEFAULT_CLASSES,
    *,
    vocabulary: Iterable[str] | None = None,
    settled: float = _SETTLED,
) -> dict[str, str]:
    """The class of each word, named C1, C2 and so on, for the best class bigram model of a text.

    Each word in turn moves to the class that most raises the log-likelihood
    F = Σ N(c,d) log N(c,d) − Σ N(c,·) log N(c,·) − Σ N(·,d) log N(·,d), until few words move. The
    commonest words start in classes of their own, and the rest in the last class, which also keeps
    the words of `vocabulary` that the text lacks.
    Reference: the exchange algorithm in Martin, Liermann and Ney (1997), applied to words.

    Args:
        text: the training text.
        count: the number of classes.
        vocabulary: the words to classify, in place of the text's.
        settled: the share of the running words that a last pass may move.

    Returns:
        The name of each word's class.
    """
    if not 1 <= count <= MAX_CLASSES:
        raise LmAdaptError(f"cannot make {count} classes. Ask for 1 to {MAX_CLASSES}.")
    table = count_ngrams(text, 2, None if vocabulary is None else training_vocabulary(vocabulary))
    trie, words, uses = table.trie, table.trie.vocabulary, table.counts[1]
    counts, firsts = table.counts[2].astype(np.int64), trie.parents(2)
    turned = SortedPairs.of(trie.words[2], firsts, len(words))
    successors = trie.first_child[1], trie.words[2], counts
    predecessors = turned.first_child, turned.words.copy(), counts[turned.positions]

    marks = [words.start, words.end, words.unknown]
    ranked = np.argsort(-uses, kind="stable").astype(np.int32)
    ranked = ranked[~np.isin(ranked, marks)]
    classes = np.empty(len(words), np.int32)
    classes[ranked] = np.arange(len(ranked)).clip(max=count - 1)
    classes[marks] = count + np.arange(len(marks))
    for done in progress(range(1, _MAX_PASSES + 1), "passes", _MAX_PASSES):
        moved = _native.exchange_words(successors, predecessors, classes, ranked, count)
        changed, classes = moved != classes, moved
        log.info("pass %d moved %d words", done, np.count_nonzero(changed))
        if uses[changed].sum() <= settled * uses.sum():
            break
    return {words.words[i]: f"C{classes[i] + 1}" for i in np.sort(ranked).tolist()}

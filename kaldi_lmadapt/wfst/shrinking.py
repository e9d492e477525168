"""Cutting a model down to the words and the size of a decoding graph."""

from __future__ import annotations

from itertools import compress
from weakref import WeakKeyDictionary

import numpy as np

from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lm.model import BackoffModel, normalized
from kaldi_lmadapt.lm.pruning import prune
from kaldi_lmadapt.lm.trie import NgramTrie
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.wfst.grammar import word_labels


def pruned_to(model: BackoffModel, size: int) -> BackoffModel:
    """A copy with at most `size` n-grams besides its words."""
    return prune(model, size=size + model.sizes[0])


def restricted(model: BackoffModel, is_kept: np.ndarray) -> BackoffModel:
    """The model of the words that a (words,) mask selects. Backing off gets what the others had."""
    if is_kept.all():
        return model
    trie, kept = model.trie, [np.ones(1, bool), is_kept]
    for level in range(2, model.order + 1):
        kept.append(kept[-1].take(trie.parents(level)) & is_kept.take(trie.words[level]))
    part, ids = trie.subset(kept), np.cumsum(is_kept, dtype=np.int32) - 1
    words = [part.words[0], *(ids.take(level) for level in part.words[1:])]
    vocabulary = Vocabulary(compress(model.vocabulary, is_kept.tolist()))
    logprob = [values[mask] for values, mask in zip(model.logprob, kept, strict=True)]
    return normalized(NgramTrie(vocabulary, words, part.first_child, part.suffix), logprob)


class GraphShrinker:
    """Drops the words that a symbol table lacks, and then prunes, so no room is spent on them.

    The same large models recur in every group, so each one's result lives as long as it does.
    """

    def __init__(self, symbols: SymbolTable, oov: str | None, size: int) -> None:
        self.size = size
        self._symbols = symbols
        self._oov = oov
        self._shrunk: WeakKeyDictionary[BackoffModel, BackoffModel] = WeakKeyDictionary()

    def __call__(self, model: BackoffModel) -> BackoffModel:
        if model in self._shrunk:
            return self._shrunk[model]
        is_kept = word_labels(model, self._symbols, self._oov) > 0
        is_kept[[model.vocabulary.start, model.vocabulary.end]] = True
        shrunk = pruned_to(restricted(model, is_kept), self.size)
        if shrunk is not model:
            self._shrunk[model] = shrunk
        return shrunk

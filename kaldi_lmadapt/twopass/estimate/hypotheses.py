"""A group's hypotheses, as expected n-gram counts."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_lmadapt.adapt.support.constants import TUNED
from kaldi_lmadapt.lattice.rescoring import ExpandedLattice
from kaldi_lmadapt.lm.corpus import Corpus, concatenated_ranges
from kaldi_lmadapt.lm.trie import offsets_from_sizes
from kaldi_lmadapt.lm.vocabulary import Vocabulary

_LEAST_POSTERIOR = 0.005

# The best words, the (rows, order) likely n-grams, and their (rows,) counts.
UtteranceCounts = tuple[list[str], np.ndarray, np.ndarray]


def likely_ngrams(
    expanded: ExpandedLattice, posteriors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct n-grams of a lattice that are likely enough to matter, and their counts."""
    weights = posteriors[expanded.scored]
    likely = (weights > _LEAST_POSTERIOR / 10) & (expanded.ngrams[:, -1] >= 0)
    ngrams, weights = expanded.ngrams[likely], weights[likely]
    order = np.lexsort(ngrams.T)
    ngrams = ngrams[order]
    firsts = np.flatnonzero(np.diff(ngrams, axis=0, prepend=-2).any(axis=1))
    counts = np.add.reduceat(weights[order], firsts)
    return ngrams[firsts][counts > _LEAST_POSTERIOR], counts[counts > _LEAST_POSTERIOR]


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """A group's hypotheses. Utterance i has the rows `starts[i]:starts[i + 1]` of the arrays."""

    vocabulary: Vocabulary
    best: Corpus
    ngrams: np.ndarray
    counts: np.ndarray
    starts: np.ndarray

    @classmethod
    def gather(cls, vocabulary: Vocabulary, utterances: Iterable[UtteranceCounts]) -> Hypotheses:
        best, ngrams, counts = zip(*utterances, strict=True)
        starts = offsets_from_sizes(np.array([len(rows) for rows in counts]))
        text = Corpus.from_sentences(best)
        return cls(vocabulary, text, np.concatenate(ngrams), np.concatenate(counts), starts)

    @classmethod
    def of_text(cls, text: Corpus, vocabulary: Vocabulary, order: int) -> Hypotheses:
        """Transcripts as hypotheses that have no rivals."""
        utterances = []
        for words in text:
            ngrams = Corpus.from_sentences([words]).ngrams(vocabulary, order)
            ngrams = ngrams[ngrams[:, -1] >= 0]
            utterances.append((list(words), ngrams, np.ones(len(ngrams))))
        return cls.gather(vocabulary, utterances)

    def write(self, path: Path, weights: np.ndarray) -> None:
        """Store the hypotheses, with the weights of the control that scored them."""
        best = self.vocabulary.ids(self.best.vocabulary)[self.best.tokens]
        arrays = self.ngrams, self.counts, self.starts, best, self.best.sentence_starts, weights
        np.savez_compressed(path, *arrays)

    @classmethod
    def read(cls, path: Path, vocabulary: Vocabulary) -> tuple[Hypotheses, np.ndarray]:
        """What `write` stored."""
        with np.load(path) as stored:
            ngrams, counts, starts, best, ends, weights = stored.values()
        sentences = np.split(best, ends[1:-1])
        text = Corpus.from_sentences([vocabulary[i] for i in ids if i >= 0] for ids in sentences)
        return cls(vocabulary, text, ngrams, counts, starts), weights

    def __len__(self) -> int:
        return len(self.starts) - 1

    def confidence(self) -> float:
        """The mean posterior of the n-grams: 1 for single paths, and less for many rivals."""
        return float(self.counts @ np.minimum(self.counts, 1) / max(self.counts.sum(), 1e-9))

    def fold_rows(self, fold: int, fold_count: int) -> np.ndarray:
        """The rows of every `fold_count`th utterance, from number `fold`."""
        sizes = np.diff(self.starts)[fold::fold_count]
        return concatenated_ranges(self.starts[:-1][fold::fold_count], sizes)

    def held_out_logprobs(
        self, logprobs: Callable[[np.ndarray, int], np.ndarray], step: int = 1
    ) -> np.ndarray:
        """The scores of every `step`th n-gram by a `GroupModel`, which holds its fold out."""
        ngrams = self.ngrams[::step]
        folds = np.repeat(np.arange(len(self)) % TUNED.folds, np.diff(self.starts))[::step]
        scores = np.zeros(len(ngrams))
        for fold in np.unique(folds).tolist():
            scores[folds == fold] = logprobs(ngrams[folds == fold], fold)
        return scores

    def word_counts(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        counts = np.bincount(self.ngrams[rows, -1], self.counts[rows], len(self.vocabulary))
        return counts.astype(np.float64, copy=False)

    def fold_counts(self, fold_count: int) -> np.ndarray:
        """A row of word counts for each fold that has an utterance."""
        folds = range(min(fold_count, len(self)))
        return np.array([self.word_counts(self.fold_rows(fold, fold_count)) for fold in folds])

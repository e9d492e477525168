"""Rescoring utterances in turn, with a model that learns from each before it scores the next."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.batch import Lattices, map_lattices
from kaldi_lmadapt.lattice.lattice import Lattice, LatticeTooLarge
from kaldi_lmadapt.lattice.rescoring import ExpandedLattice, Expander, OldScores
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.online import known_rows
from kaldi_lmadapt.lm.vocabulary import NO_WORD
from kaldi_lmadapt.wfst.formats.fst import Fst

if TYPE_CHECKING:
    from kaldi_lmadapt.adapt.dynamic import DynamicModel

Transcriber = Callable[[str, Lattice], Sequence[str]]


def best_words(
    symbols: SymbolTable, acoustic_scale: float = 0.1, word_penalty: float = 0.0
) -> Transcriber:
    """Unsupervised: learn the best path of each rescored lattice."""
    return lambda _, lattice: symbols.spell(lattice.best_path(acoustic_scale, word_penalty))


def reference_words(references: Mapping[str, Sequence[str]], name: str) -> Transcriber:
    """Supervised: learn the true words of each utterance, once it has been rescored."""

    def transcribe(key: str, _: Lattice) -> Sequence[str]:
        if key not in references:
            raise LmAdaptError(f"{name} has no utterance {key}. Give each one a line.")
        return references[key]

    return transcribe


def group_of(key: str, groups: Mapping[str, str] | None) -> str:
    """An utterance's group, which is the same for all if there is no table."""
    if groups is not None and not groups.get(key):
        raise LmAdaptError(f"utterance {key} has no group. Add it to the table of groups.")
    return "" if groups is None else groups[key]


class OnlineRescorer:
    """Replaces the old scores in lattices with those of a `DynamicModel`.

    The model stands still within an utterance, so all paths are scored alike.

    Args:
        old: the model or G.fst whose scores come out, or None if the graph costs hold none.
        new: the model whose scores go in, and which learns from each utterance.
        symbols, exact_old, oov: as in `Rescorer`.
    """

    def __init__(
        self,
        old: BackoffModel | Fst | Any | None,
        new: DynamicModel,
        symbols: SymbolTable,
        *,
        exact_old: bool = False,
        oov: str | None = None,
    ) -> None:
        self._old = None if old is None else OldScores(old, symbols, exact_old, oov)
        self._model = new
        self._listed = Expander(new.word_model, symbols, oov)
        self._listed.report_unknown_words()
        self._full = None
        # Any word model above a unigram already tells the last word apart.
        if new.added_order > min(new.word_model.order, 2):
            shape = new.word_model.with_order(new.added_order)
            self._full = Expander(shape, symbols, oov, full_histories=True)

    def _expand(self, lattice: Lattice) -> ExpandedLattice:
        if self._full is None:
            return self._listed.expand(lattice)
        if self._model.added_order == self._model.order:
            return self._full.expand(lattice)
        # Whole histories as long as a varigram's would be too many, so only listed ones are kept
        # beyond the other parts' order. The last expansion splits nothing; it reads the histories.
        short = self._full.expand(self._listed.expand(lattice).lattice)
        long = self._listed.expand(short.lattice)
        extra = long.ngrams.shape[1] - short.ngrams.shape[1]
        padded = np.pad(short.ngrams, ((0, 0), (extra, 0)), constant_values=NO_WORD)
        return replace(long, ngrams=np.maximum(long.ngrams, padded))

    def _prepare(self, lattice: Lattice) -> ExpandedLattice | Lattice:
        try:
            return self._expand(lattice if self._old is None else self._old.subtract(lattice))
        except LatticeTooLarge:
            return lattice

    def __call__(
        self, lattices: Lattices, transcribe: Transcriber, groups: Mapping[str, str] | None = None
    ) -> Iterator[tuple[str, Lattice]]:
        """Rescore in order, and after each lattice learn the words that `transcribe` gives for it.

        Each group of utterances is a document. Without `groups`, all are one. A lattice that would
        grow too large keeps its first-pass scores.
        """
        model, current = self._model, None
        learned: dict[str, list[np.ndarray]] = {}
        kept, count = [], 0
        for key, prepared in map_lattices(self._prepare, lattices):
            group = group_of(key, groups)
            if group != current:
                model.reset()
                if group in learned:
                    model.read(np.concatenate(learned[group]))
                current = group
            if isinstance(prepared, Lattice):
                kept.append(key)
            lattice = prepared if isinstance(prepared, Lattice) else prepared.scored_by(model)
            count += 1
            if words := transcribe(key, lattice):
                rows = Corpus.from_sentences([words]).ngrams(model.vocabulary, model.order)
                learned.setdefault(group, []).append(known_rows(rows, model.vocabulary))
                model.read(learned[group][-1])
            yield key, lattice
        log.info("rescored %d lattices", count - len(kept))
        if kept:
            log.warning(
                "%d lattices would grow too large, and keep their old scores (%s). Prune them "
                "with lattice-prune.",
                *(len(kept), examples(kept)),
            )

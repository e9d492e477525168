"""The files of a model directory that change when its graph gains words."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import numbered_lines, write_lines
from kaldi_lmadapt.lexicon.files import Entries
from kaldi_lmadapt.lexicon.g2p import pronounce
from kaldi_lmadapt.lexicon.sounds_like import sounds_like_lines
from kaldi_lmadapt.lm.model import LOG_ZERO
from kaldi_lmadapt.wfst.compiled import StoredModel
from kaldi_lmadapt.wfst.formats.embedded_symbols import pack_table
from kaldi_lmadapt.wfst.lexicon.build import NewWord, build_graft
from kaldi_lmadapt.wfst.lexicon.graft import write_grafted
from kaldi_lmadapt.wfst.lexicon.system import LexiconOptions, System
from kaldi_lmadapt.wfst.lookahead import write_relabel
from kaldi_lmadapt.wfst.reweight import reweighted

if TYPE_CHECKING:
    from kaldi_lmadapt.wfst.directory import ModelDirectory

ADDED_WORDS = "added_words.txt"
SOUNDS_LIKE = "sounds_like.txt"


@contextmanager
def _without_collection() -> Iterator[None]:
    """A lexicon may be a million small lists, which the garbage collector would walk often."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Extension:
    """New words for a directory, with pronunciations and labels. Old words keep their labels.

    Attributes:
        added: those of the words that have a pronunciation.
        symbols: the directory's, and the new words.
    """

    @_without_collection()
    def __init__(
        self,
        directory: ModelDirectory,
        words: Sequence[str],
        sounds_like: Mapping[str, Sequence[str]],
        options: LexiconOptions,
    ) -> None:
        self._directory = directory
        self._system = system = System(directory, options)
        self._contexts = system.contexts  # any refusal comes before G2P is trained
        found = pronounce(
            words,
            system.lexicon,
            pronunciations=options.pronunciations,
            g2p=options.g2p,
            g2p_model=options.g2p_model,
            sounds_like=sounds_like,
            warn=False,
        ).entries
        found |= {
            word: system.lexicon.entries[word] for word in words if word in system.lexicon.entries
        }
        self.added: Entries = {word: found[word] for word in words if word in found}
        self._phones = {word: list(map(system.phone_ids, found[word])) for word in self.added}
        self._assign_labels()

    def _assign_labels(self) -> None:
        """Words that begin alike get neighbouring labels, which keeps the lookahead data short."""
        old, reachable = self._directory.symbols, self._system.graph.reachable
        words = sorted(self.added, key=self._phones.__getitem__)
        first = max(old.label_count, reachable.label_count if reachable else 0)
        new = [word for word in words if word not in old.labels]
        labels = old.labels | {word: label for label, word in enumerate(new, first)}
        self.symbols = SymbolTable(labels, old.name)
        self._graph_labels = {word: labels[word] for word in words}
        layout = self._directory.stored(self._directory.grammar).layout if reachable else None
        if layout and layout.is_permuted:
            first = max(first, int(layout.input_labels.max()) + 1)
            self._graph_labels = {word: label for label, word in enumerate(words, first)}

    def relabelled(self, stored: StoredModel) -> StoredModel:
        """One of the directory's models, in a form that takes the new words."""
        layout = stored.layout
        if layout:
            inputs = {word: self.symbols.labels[word] for word in self.added}
            if layout.is_permuted:  # beside HCLG.fst, an unused HCLr.fst gains no words
                inputs = self._graph_labels if self._system.graph.reachable else {}
            layout = layout.with_words(self.symbols, inputs)
        return replace(stored, symbols=self.symbols, layout=layout)

    def write_graph(
        self,
        path: Path,
        costs: np.ndarray | None = None,
        unigram_costs: Mapping[str, float] | None = None,
    ) -> None:
        """Write HCLr.fst or HCLG.fst.

        Args:
            path: where it goes.
            costs: what HCLG.fst adds to each label.
            unigram_costs: those of the new words in HCLG.fst; by default that of a typical word.
        """
        system = self._system
        survey = system.survey
        words = []
        for word, label in self._graph_labels.items():
            cost = (
                survey.no_silence_cost + unigram_costs[word] if unigram_costs else survey.word_cost
            )
            words += [NewWord(label, phones, cost) for phones in self._phones[word]]
        graph = system.graph
        graft = build_graft(graph, survey, self._contexts, words, system.backoff)
        inputs, outputs = graph.header.tables
        tables = inputs, pack_table(self.symbols) if outputs and not graph.reachable else b""
        reweight = None if costs is None else partial(reweighted, costs=costs, graph=graph.path)
        write_grafted(graph, graft, path, tables, reweight)

    def write_lists(self, folder: Path) -> None:
        """Write the copy's words.txt and relabel, where it has those, and the lists for review."""
        directory, lexicon = self._directory, self._system.lexicon
        graph_folder = folder / directory.graph_folder.relative_to(directory.path)
        if (directory.graph_folder / "words.txt").is_file():
            self.symbols.write(graph_folder / "words.txt")
        if directory.is_lookahead and (directory.graph_folder / "relabel").is_file():
            layout = self.relabelled(directory.stored(directory.grammar)).layout
            if layout and layout.is_permuted:
                write_relabel(layout.input_labels, graph_folder / "relabel")

        def logprob(word: str) -> float:
            word_id = directory.model.vocabulary.id(word) if directory.model_files else -1
            return directory.model.logprob[1][word_id] if word_id >= 0 else LOG_ZERO

        lists = {
            ADDED_WORDS: (" ".join([w, *phones]) for w in self.added for phones in self.added[w]),
            SOUNDS_LIKE: sounds_like_lines(self.added, lexicon, logprob),
        }
        for name, lines in lists.items():
            earlier = (
                numbered_lines(directory.path / name) if (directory.path / name).is_file() else ()
            )
            write_lines([*(line for _, line in earlier), *lines], folder / name)

"""Rescoring one group's lattices: with the control, to collect counts, and with its own model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt.adapt.mixture import Mixture
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.marks import UNKNOWN_SPELLINGS
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.batch import naming_utterance
from kaldi_lmadapt.lattice.lattice import Lattice, LatticeTooLarge
from kaldi_lmadapt.lattice.pruning import expanded_sublattice, sublattice, within_beam
from kaldi_lmadapt.lattice.rescoring import ExpandedLattice, Expander
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.parallel import ordered_map
from kaldi_lmadapt.recognisers.interface import GraphScores
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.twopass.estimate.group_models import GroupModel
from kaldi_lmadapt.twopass.estimate.hypotheses import Hypotheses, UtteranceCounts, likely_ngrams
from kaldi_lmadapt.twopass.estimate.sources import Sources
from kaldi_lmadapt.twopass.options import Options

_HELD_ARCS = 5_000_000  # expansions beyond this are made twice instead of being held
_SMALL_LATTICE = 600  # arcs; a smaller one is pruned as if it had this many


class _Pruning(NamedTuple):
    """Keeps the paths within `beam`, and at least `share` times the arcs that the search gave."""

    beam: float
    share: float


# Splitting states by history makes a lattice many times larger, and pruning takes that back.
# On dev speech these values changed no transcript.
_AFTER_CONTROL, _LAST = _Pruning(beam=12, share=1), _Pruning(beam=7, share=0.5)


@dataclass(frozen=True, eq=False)
class Decoded:
    """A group's lattices from one search. `earlier` has those of utterances that it lost."""

    lattices: Spool[Lattice]
    scores: GraphScores
    earlier: Decoded | None = None

    def lattice(self, key: str) -> Lattice | None:
        """The lattice as it was decoded, or None if the search found nothing."""
        if self.earlier and key not in self.lattices.entries:
            return None
        lattice = self.lattices[key]
        return None if self.earlier and lattice.is_empty else lattice

    def latest(self, key: str) -> Lattice:
        """The lattice of this search, or else of an earlier one."""
        if (lattice := self.lattice(key)) is not None:
            return lattice
        assert self.earlier is not None
        return self.earlier.latest(key)


@dataclass(frozen=True, eq=False)
class _Prepared:
    """An utterance's lattice without model scores, its search, and what the control makes of it."""

    expanded: ExpandedLattice
    search: Decoded
    searched_arcs: int
    utterance: UtteranceCounts


@dataclass(frozen=True, eq=False)
class GroupStatistics:
    """A group after the control has rescored it.

    `transcripts` are the best paths of the search itself. `fallbacks` are the utterances that it
    lost, or whose lattices are too large to rescore.
    """

    name: str
    keys: Sequence[str]
    decoded: Decoded
    held: Mapping[str, _Prepared | None]
    transcripts: dict[str, list[str]]
    control: Mixture
    hypotheses: Hypotheses
    fallbacks: list[str]


class GroupRescorer:
    """Scores the lattices of one group at a time, with models in the vocabulary of `sources`."""

    def __init__(
        self, symbols: SymbolTable, oov: str | None, sources: Sources, settings: Options
    ) -> None:
        self.symbols = symbols
        self.expander = Expander(sources.mixture, symbols, oov)
        self.expander.report_unknown_words()
        self.expander = self.expander.with_order(sources.hotwords.order)
        self.has_pruned = False
        self._sources = sources
        self._settings = settings
        self._hidden = {*UNKNOWN_SPELLINGS, oov}

    def transcript(self, lattice: Lattice, weights: tuple[float, float] | None = None) -> list[str]:
        """The best words at the run's acoustic scale and word penalty, or at these `weights`.

        The unknown word is left out, since it is in no one's transcript.
        """
        weights = weights or (self._settings.acoustic_scale, self._settings.word_penalty)
        words = self.symbols.spell(lattice.best_path(*weights))
        return [word for word in words if word not in self._hidden]

    def _kept_arcs(self, lattice: Lattice, pruning: _Pruning, searched_arcs: int) -> np.ndarray:
        settings = self._settings
        costs = lattice.costs(settings.acoustic_scale, settings.word_penalty)
        least_arcs = int(pruning.share * max(searched_arcs, _SMALL_LATTICE))
        is_kept = within_beam(lattice, costs, pruning.beam, least_arcs)
        if not is_kept.all():
            self.has_pruned = True
        return is_kept

    def _scored(self, expanded: ExpandedLattice, logprobs: np.ndarray) -> Lattice:
        return expanded.plus_logprobs(self._sources.hotwords.apply(expanded.ngrams, logprobs))

    def _prepare(self, key: str, decoded: Decoded, control: Mixture) -> _Prepared | None:
        """The latest of an utterance's lattices that can take new scores."""
        settings = self._settings
        expanded = None
        if (lattice := decoded.lattice(key)) is not None:
            try:
                with naming_utterance(key):
                    expanded = self.expander.expand(decoded.scores.subtract(lattice))
            except LatticeTooLarge as error:
                log.warning("%s", error)
        if lattice is None or expanded is None:
            return self._prepare(key, decoded.earlier, control) if decoded.earlier else None
        scored = self._scored(expanded, control.logprobs(expanded.ngrams))
        posteriors = scored.posteriors(settings.acoustic_scale, settings.word_penalty)
        utterance = self.transcript(scored), *likely_ngrams(expanded, posteriors)
        # A second search used the group's model, whose best paths the control may think little of.
        if settings.prune_lattices and not decoded.earlier:
            is_kept = self._kept_arcs(scored, _AFTER_CONTROL, len(lattice.arcs))
            expanded = expanded_sublattice(expanded, is_kept)
        return _Prepared(expanded, decoded, len(lattice.arcs), utterance)

    def collect_counts(self, decoded: Decoded, name: str, keys: Sequence[str]) -> GroupStatistics:
        """Fit the control to the transcripts of a search, and count n-grams under it."""
        transcripts = {}
        for key in keys:
            with naming_utterance(key):
                transcripts[key] = self.transcript(decoded.latest(key))
        control = self._sources.control(
            Corpus.from_sentences(transcripts.values()), first_pass=not decoded.earlier
        )
        no_counts = np.zeros((0, self.expander.order), np.int32), np.zeros(0)
        held = {}  # expansions, kept in memory while there is room
        arcs_left = _HELD_ARCS
        utterances = []
        fallbacks = []
        results = ordered_map(lambda key: self._prepare(key, decoded, control), keys)
        for key, prepared in zip(keys, results, strict=True):
            utterances.append(prepared.utterance if prepared else (transcripts[key], *no_counts))
            if not prepared or prepared.search is not decoded:
                fallbacks.append(key)
            arcs_left -= len(prepared.expanded.scored) if prepared else 0
            if arcs_left > 0:
                held[key] = prepared
        hypotheses = Hypotheses.gather(control.vocabulary, utterances)
        return GroupStatistics(
            name, keys, decoded, held, transcripts, control, hypotheses, fallbacks
        )

    def rescore(self, group: GroupStatistics, model: GroupModel) -> Iterator[Lattice]:
        """Each utterance's lattice with the exact scores of a model."""

        def rescored(position: int) -> Lattice:
            key = group.keys[position]
            held = group.held
            prepared = (
                held[key] if key in held else self._prepare(key, group.decoded, group.control)
            )
            if prepared is None:
                return group.decoded.latest(key)
            expanded = prepared.expanded
            lattice = self._scored(expanded, model.logprobs(expanded.ngrams, position))
            if not self._settings.prune_lattices:
                return lattice
            return sublattice(lattice, self._kept_arcs(lattice, _LAST, prepared.searched_arcs))

        return ordered_map(rescored, range(len(group.keys)))

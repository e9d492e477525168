"""Rescoring one group's lattices: with the control, to collect counts, and with its own model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt.adapt.mixture import Mixture
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.marks import UNKNOWN_SPELLINGS
from kaldi_lmadapt.lattice.batch import naming_utterance
from kaldi_lmadapt.lattice.lattice import Lattice, LatticeTooLarge
from kaldi_lmadapt.lattice.pruning import expanded_sublattice, sublattice, within_beam
from kaldi_lmadapt.lattice.rescoring import ExpandedLattice, Expander, OldScores
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.parallel import ordered_map
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.twopass.control import Sources
from kaldi_lmadapt.twopass.group_models import GroupModel
from kaldi_lmadapt.twopass.hypotheses import Hypotheses, Utterance, likely_ngrams
from kaldi_lmadapt.twopass.recogniser import Recogniser
from kaldi_lmadapt.twopass.redecode import Decoded
from kaldi_lmadapt.twopass.settings import Settings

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
class _Prepared:
    """An utterance's lattice without model scores, its search, and what the control makes of it."""

    expanded: ExpandedLattice
    search: Decoded
    searched_arcs: int
    utterance: Utterance


@dataclass(frozen=True, eq=False)
class GroupStatistics:
    """A group after the control has rescored it.

    `transcripts` are those of the search itself. `fallbacks` are the utterances that it lost, or
    whose lattices are too large to rescore.
    """

    keys: Sequence[str]
    decoded: Decoded
    held: Mapping[str, _Prepared | None]
    transcripts: dict[str, list[str]]
    control: Mixture
    hypotheses: Hypotheses
    fallbacks: list[str]


class GroupRescorer:
    """Scores the lattices of one group at a time, with models in the vocabulary of `sources`."""

    def __init__(self, recogniser: Recogniser, sources: Sources, settings: Settings) -> None:
        self._sources, self._settings = sources, settings
        self.symbols, oov = recogniser.symbols, recogniser.oov
        self._hidden = {*UNKNOWN_SPELLINGS, oov}
        self._old = OldScores(recogniser.old_model, self.symbols, recogniser.exact_old, oov)
        self.expander = Expander(sources.mixture, self.symbols, oov)
        self.expander.report_unknown_words()
        self.has_pruned = False

    def first_pass(self, lattices: Spool[Lattice]) -> Decoded:
        return Decoded(lattices, self._old)

    def transcript(self, lattice: Lattice, settings: Settings | None = None) -> list[str]:
        """The best words, without the unknown word, which is in no one's transcript."""
        settings = settings or self._settings
        labels = lattice.best_path(settings.acoustic_scale, settings.word_penalty)
        return [word for word in self.symbols.spell(labels) if word not in self._hidden]

    def _kept_arcs(self, lattice: Lattice, pruning: _Pruning, searched_arcs: int) -> np.ndarray:
        settings = self._settings
        costs = lattice.costs(settings.acoustic_scale, settings.word_penalty)
        least_arcs = int(pruning.share * max(searched_arcs, _SMALL_LATTICE))
        is_kept = within_beam(lattice, costs, pruning.beam, least_arcs)
        if not is_kept.all():
            self.has_pruned = True
        return is_kept

    def _prepare(self, key: str, decoded: Decoded, control: Mixture) -> _Prepared | None:
        """The latest of an utterance's lattices that can take new scores."""
        settings, expanded = self._settings, None
        if (lattice := decoded.lattice(key)) is not None:
            try:
                with naming_utterance(key):
                    expanded = self.expander.expand(decoded.without_model(lattice))
            except LatticeTooLarge as error:
                log.warning("%s", error)
        if lattice is None or expanded is None:
            return self._prepare(key, decoded.earlier, control) if decoded.earlier else None
        scored = expanded.scored_by(control)
        posteriors = scored.posteriors(settings.acoustic_scale, settings.word_penalty)
        utterance = self.transcript(scored), *likely_ngrams(expanded, posteriors)
        # A second search used the group's model, whose best paths the control may think little of.
        if settings.prune_lattices and not decoded.earlier:
            is_kept = self._kept_arcs(scored, _AFTER_CONTROL, len(lattice.arcs))
            expanded = expanded_sublattice(expanded, is_kept)
        return _Prepared(expanded, decoded, len(lattice.arcs), utterance)

    def collect_counts(self, decoded: Decoded, keys: Sequence[str]) -> GroupStatistics:
        """Fit the control to the transcripts of a search, and count n-grams under it."""
        transcripts = {}
        for key in keys:
            with naming_utterance(key):
                transcripts[key] = self.transcript(decoded.latest(key))
        control = self._sources.control(
            Corpus.from_sentences(transcripts.values()), first_pass=not decoded.earlier
        )
        no_counts = np.zeros((0, control.order), np.int32), np.zeros(0)
        held, utterances, fallbacks, room = {}, [], [], _HELD_ARCS
        results = ordered_map(lambda key: self._prepare(key, decoded, control), keys)
        for key, prepared in zip(keys, results, strict=True):
            utterances.append(prepared.utterance if prepared else (transcripts[key], *no_counts))
            if not prepared or prepared.search is not decoded:
                fallbacks.append(key)
            room -= len(prepared.expanded.scored) if prepared else 0
            if room > 0:
                held[key] = prepared
        hypotheses = Hypotheses.gather(control.vocabulary, utterances)
        return GroupStatistics(keys, decoded, held, transcripts, control, hypotheses, fallbacks)

    def rescore(self, group: GroupStatistics, model: GroupModel) -> Iterator[Lattice]:
        """Each utterance's lattice with the exact scores of a model."""

        def rescored(position: int) -> Lattice:
            key, held = group.keys[position], group.held
            prepared = (
                held[key] if key in held else self._prepare(key, group.decoded, group.control)
            )
            if prepared is None:
                return group.decoded.latest(key)
            expanded = prepared.expanded
            lattice = expanded.plus_logprobs(model.logprobs(expanded.ngrams, position))
            if not self._settings.prune_lattices:
                return lattice
            return sublattice(lattice, self._kept_arcs(lattice, _LAST, prepared.searched_arcs))

        return ordered_map(rescored, range(len(group.keys)))

"""Rescoring one group's lattices: with the control, to collect counts, and with its own model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_lmadapt.adapt.mixture import Mixture
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lattice.batch import naming_utterance
from kaldi_lmadapt.lattice.lattice import Lattice, LatticeTooLarge
from kaldi_lmadapt.lattice.rescoring import ExpandedLattice, Expander, OldScores
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.vocabulary import UNKNOWN_SPELLINGS
from kaldi_lmadapt.parallel import ordered_map
from kaldi_lmadapt.twopass.control import Sources
from kaldi_lmadapt.twopass.group_models import GroupModel
from kaldi_lmadapt.twopass.hypotheses import Hypotheses, Utterance, likely_ngrams
from kaldi_lmadapt.twopass.recogniser import Recogniser
from kaldi_lmadapt.twopass.redecode import Decoded
from kaldi_lmadapt.twopass.settings import Settings
from kaldi_lmadapt.twopass.spool import Spool

_HELD_ARCS = 5_000_000  # expansions beyond this are made twice instead of being held


@dataclass(frozen=True, eq=False)
class GroupStatistics:
    """A group after the control has rescored it.

    `transcripts` are those of the search itself. `fallbacks` are the utterances that it lost, or
    whose lattices are too large to rescore.
    """

    keys: Sequence[str]
    decoded: Decoded
    held: Mapping[str, ExpandedLattice | None]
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

    def first_pass(self, lattices: Spool[Lattice]) -> Decoded:
        return Decoded(lattices, self._old)

    def transcript(self, lattice: Lattice, settings: Settings | None = None) -> list[str]:
        """The best words, without the unknown word, which is in no one's transcript."""
        settings = settings or self._settings
        labels = lattice.best_path(settings.acoustic_scale, settings.word_penalty)
        return [word for word in self.symbols.spell(labels) if word not in self._hidden]

    def _expand(
        self, key: str, decoded: Decoded | None
    ) -> tuple[ExpandedLattice | None, Decoded | None]:
        """The latest lattice that can take new scores, ready for them, and its search."""
        while decoded:
            if (lattice := decoded.lattice(key)) is not None:
                try:
                    with naming_utterance(key):
                        return self.expander.expand(decoded.without_model(lattice)), decoded
                except LatticeTooLarge as error:
                    log.warning("%s", error)
            decoded = decoded.earlier
        return None, None

    def collect_counts(self, decoded: Decoded, keys: Sequence[str]) -> GroupStatistics:
        """Fit the control to the transcripts of a search, and count n-grams under it."""
        settings, transcripts = self._settings, {}
        for key in keys:
            with naming_utterance(key):
                transcripts[key] = self.transcript(decoded.latest(key))
        control = self._sources.control(
            Corpus.from_sentences(transcripts.values()), first_pass=not decoded.earlier
        )

        def count(key: str) -> tuple[ExpandedLattice | None, Decoded | None, Utterance]:
            expanded, search = self._expand(key, decoded)
            if expanded is None:
                nothing = np.zeros((0, control.order), np.int32), np.zeros(0)
                return None, None, (transcripts[key], *nothing)
            scored = expanded.scored_by(control)
            posteriors = scored.posteriors(settings.acoustic_scale, settings.word_penalty)
            return expanded, search, (self.transcript(scored), *likely_ngrams(expanded, posteriors))

        held, utterances, fallbacks, room = {}, [], [], _HELD_ARCS
        for key, (expanded, search, utterance) in zip(keys, ordered_map(count, keys), strict=True):
            utterances.append(utterance)
            if search is not decoded:
                fallbacks.append(key)
            room -= len(expanded.scored) if expanded else 0
            if room > 0:
                held[key] = expanded
        hypotheses = Hypotheses.gather(control.vocabulary, utterances)
        return GroupStatistics(keys, decoded, held, transcripts, control, hypotheses, fallbacks)

    def rescore(self, group: GroupStatistics, model: GroupModel) -> Iterator[Lattice]:
        """Each utterance's lattice with the exact scores of a model."""

        def rescored(position: int) -> Lattice:
            key = group.keys[position]
            expanded = group.held[key] if key in group.held else self._expand(key, group.decoded)[0]
            if expanded is None:
                return group.decoded.latest(key)
            return expanded.plus_logprobs(model.logprobs(expanded.ngrams, position))

        return ordered_map(rescored, range(len(group.keys)))

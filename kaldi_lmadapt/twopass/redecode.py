"""Searching a group's speech again, with its model in the graph."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from kaldi_lmadapt.adapt.mixture import Mixture
from kaldi_lmadapt.adapt.support.constants import TUNED
from kaldi_lmadapt.kaldi.log import progress
from kaldi_lmadapt.lattice.batch import compacted
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.rescoring import OldScores, label_words
from kaldi_lmadapt.lattice.spool import hold_lattices
from kaldi_lmadapt.lm.files import write_lm
from kaldi_lmadapt.lm.vocabulary import values_at
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.twopass.control import Sources
from kaldi_lmadapt.twopass.graph_models import GraphShrinker
from kaldi_lmadapt.twopass.group_models import GroupModel
from kaldi_lmadapt.twopass.recogniser import Decoder, Recogniser
from kaldi_lmadapt.twopass.settings import Settings
from kaldi_lmadapt.wfst.reweight import reweight_graph

_MAX_WORD_COST = 10.0
_LEAST_PROBABILITY = 1e-12


@dataclass(frozen=True, eq=False)
class GroupGraph:
    """A graph, and what is in its costs: a model, and perhaps (labels,) further costs of words."""

    path: Path
    old: OldScores
    word_costs: np.ndarray | None = None


class GraphMaker(Protocol):
    def __call__(
        self, model: GroupModel, control: Mixture, scratch: Path, kept: Path | None
    ) -> GroupGraph:
        """A group's graph, made in `scratch`. What the user may want of it goes to `kept`."""


class Reweighter:
    """Adds a cost for each word to one graph, whose model mixes the sources with `weights`."""

    def __init__(self, recogniser: Recogniser, sources: Sources, weights: np.ndarray) -> None:
        assert recogniser.graph is not None
        self._graph, self._sources = recogniser.graph, sources
        self._marginal = np.maximum(sources.marginal(weights), _LEAST_PROBABILITY)
        self._ids = label_words(recogniser.symbols, sources.vocabulary, recogniser.oov)
        self._old = OldScores(recogniser.old_model, recogniser.symbols, oov=recogniser.oov)

    def __call__(
        self, model: GroupModel, control: Mixture, scratch: Path, kept: Path | None
    ) -> GroupGraph:
        marginal = np.maximum(self._sources.marginal(control.weights), _LEAST_PROBABILITY)
        factors = model.factors * (marginal / self._marginal) ** TUNED.marginal_power
        costs = -np.log(values_at(factors, self._ids, missing=1))
        costs = costs.clip(-_MAX_WORD_COST, _MAX_WORD_COST).astype(np.float32)
        costs[0] = 0
        reweight_graph(self._graph, costs, scratch / "HCLG.fst")
        return GroupGraph(scratch / "HCLG.fst", self._old, costs)


class Compiler:
    """Has the decoder compile each group's whole model, pruned to `size` n-grams."""

    def __init__(self, recogniser: Recogniser, size: int) -> None:
        assert recogniser.decoder is not None
        self._recogniser, self._decoder = recogniser, recogniser.decoder
        self._shrink = GraphShrinker(recogniser.decoder.symbols, recogniser.oov, size)

    def __call__(
        self, model: GroupModel, control: Mixture, scratch: Path, kept: Path | None
    ) -> GroupGraph:
        in_graph = self._shrink(model.backoff_model(self._shrink))
        graph = self._decoder.build(in_graph, scratch)
        if kept:
            if (scratch / "G.fst").exists():
                write_lm(in_graph, kept / "graph.arpa.gz")
            for name in ("G.fst", "Gr.fst", "G.carpa"):
                if (scratch / name).exists():
                    shutil.copyfile(scratch / name, kept / name)
        recogniser = self._recogniser
        old = OldScores(in_graph, recogniser.symbols, recogniser.exact_new, recogniser.oov)
        return GroupGraph(graph, old)


@dataclass(frozen=True, eq=False)
class Decoded:
    """A group's lattices from one search. `earlier` has those of utterances that it lost."""

    lattices: Spool[Lattice]
    old: OldScores
    word_costs: np.ndarray | None = None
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

    def without_model(self, lattice: Lattice) -> Lattice:
        if self.word_costs is not None:
            lattice = lattice.plus_graph_costs(
                -self.word_costs.take(lattice.arcs["word"], mode="clip")
            )
        return self.old.subtract(lattice)


@dataclass(frozen=True, eq=False)
class Redecoder:
    """The second search of a run. With `keeps_graphs`, each group's is among its models."""

    decoder: Decoder
    make_graph: GraphMaker
    settings: Settings
    keeps_graphs: bool = False

    def __call__(
        self,
        model: GroupModel,
        control: Mixture,
        keys: Sequence[str],
        first: Decoded,
        folder: Path,
        kept: Path | None = None,
    ) -> Decoded:
        """Decode into `folder`, which is new, and which the lattices need as long as they live."""
        scratch = folder / "graph"
        scratch.mkdir(parents=True)
        graph = self.make_graph(model, control, scratch, kept if self.keeps_graphs else None)
        decoded = progress(self.decoder.decode(graph.path, keys, scratch), "second pass", len(keys))
        scale = self.settings.acoustic_scale
        compact = ((key, compacted(lattice, scale)) for key, lattice in decoded)
        lattices = hold_lattices(folder / "lat.gz", compact)
        shutil.rmtree(scratch)
        return Decoded(lattices, graph.old, graph.word_costs, first)

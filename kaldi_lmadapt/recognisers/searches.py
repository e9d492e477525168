"""Second searches by a decoder that takes any graph: a reweighted one, or one for each group."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from kaldi_lmadapt.adapt.support.constants import TUNED
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.rescoring import OldScores, label_words
from kaldi_lmadapt.lm.files import write_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.vocabulary import values_at
from kaldi_lmadapt.recognisers.interface import Found, GraphScores, SearchModel
from kaldi_lmadapt.storage.workspace import file_fingerprint, fingerprint
from kaldi_lmadapt.wfst.reweight import reweight_graph
from kaldi_lmadapt.wfst.shrinking import GraphShrinker

_MAX_WORD_COST = 10.0
_LEAST_PROBABILITY = 1e-12


class Decoder(Protocol):
    """Builds graphs and searches them.

    Attributes:
        symbols: the labels of its lattices.
        graph_symbols: those of them that its graphs can have.
        oov: the symbol of the unknown word.
    """

    symbols: SymbolTable
    graph_symbols: SymbolTable
    oov: str | None

    def fingerprint(self, keys: Sequence[str]) -> str:
        """Tells a rerun whether the decoder, or the speech of these keys, has changed."""

    def build(self, model: BackoffModel, folder: Path) -> Path:
        """Compile a model in a folder, and return the graph that `decode` needs."""

    def decode(
        self, graph: Path, keys: Sequence[str], folder: Path
    ) -> Iterator[tuple[str, Lattice]]:
        """The lattices of some utterances. `folder` is for scratch files."""


class ReweightedSearch:
    """Gives each group the same HCLG.fst, with a further cost for each word.

    Args:
        old: the model in the graph.
        base: the same before it was pruned.
    """

    def __init__(self, decoder: Decoder, graph: Path, old: OldScores, base: SearchModel) -> None:
        self.symbols = decoder.symbols
        self._decoder = decoder
        self._graph = graph
        self._old = old
        self._base = base
        self._ids = label_words(decoder.symbols, base.vocabulary, decoder.oov)

    def fingerprint(self, keys: Sequence[str]) -> str:
        return fingerprint(self._decoder.fingerprint(keys), file_fingerprint(self._graph))

    def decode(
        self, model: SearchModel, keys: Sequence[str], scratch: Path, kept: Path | None
    ) -> Found:
        new, old = np.maximum([model.marginal, self._base.marginal], _LEAST_PROBABILITY)
        factors = model.factors / self._base.factors * (new / old) ** TUNED.marginal_power
        costs = -np.log(values_at(factors, self._ids, missing=1))
        costs = costs.clip(-_MAX_WORD_COST, _MAX_WORD_COST).astype(np.float32)
        costs[0] = 0
        reweight_graph(self._graph, costs, scratch / "HCLG.fst")
        lattices = self._decoder.decode(scratch / "HCLG.fst", keys, scratch)
        return Found(lattices, GraphScores(self._old, costs))


class CompiledSearch:
    """Has the decoder compile each group's whole model, pruned to `size` n-grams."""

    def __init__(self, decoder: Decoder, size: int) -> None:
        self.symbols = decoder.symbols
        self._decoder = decoder
        self._shrink = GraphShrinker(decoder.graph_symbols, decoder.oov, size)

    def fingerprint(self, keys: Sequence[str]) -> str:
        return self._decoder.fingerprint(keys)

    def decode(
        self, model: SearchModel, keys: Sequence[str], scratch: Path, kept: Path | None
    ) -> Found:
        in_graph = self._shrink(model.backoff_model(self._shrink))
        graph = self._decoder.build(in_graph, scratch)
        if kept and (scratch / "G.fst").exists():
            write_lm(in_graph, kept / "graph.arpa.gz")
            shutil.copyfile(scratch / "G.fst", kept / "G.fst")
        old = OldScores(in_graph, self.symbols, oov=self._decoder.oov)
        return Found(self._decoder.decode(graph, keys, scratch), GraphScores(old))

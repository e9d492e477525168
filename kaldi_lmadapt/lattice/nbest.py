"""N-best lists. Each is rescored as a lattice of parallel paths, so lattice methods work on it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.batch import rescore_all
from kaldi_lmadapt.lattice.lattice import FINAL, Lattice
from kaldi_lmadapt.lattice.online import OnlineRescorer, reference_words
from kaldi_lmadapt.lattice.rescoring import Rescorer
from kaldi_lmadapt.lm.model import BackoffModel, LanguageModel
from kaldi_lmadapt.lm.online import OnlineModel
from kaldi_lmadapt.wfst.formats.fst import Fst

if TYPE_CHECKING:
    from kaldi_lmadapt.adapt.dynamic import DynamicModel
    from kaldi_lmadapt.text.spelling import Speller


@dataclass(frozen=True)
class Hypothesis:
    """One entry of an N-best list.

    Attributes:
        key: such as `utterance-1`.
        words: its words.
        ac_cost: the negated natural logarithm of the acoustic likelihood, not scaled.
        lm_cost: the same of the language model, or Kaldi's graph cost.
    """

    key: str
    words: list[str]
    ac_cost: float
    lm_cost: float


NbestLists = dict[str, list[Hypothesis]]


def symbols_of(lists: NbestLists) -> SymbolTable:
    words = {word for hypotheses in lists.values() for h in hypotheses for word in h.words}
    return SymbolTable.for_words(sorted(words))


def as_lattice(hypotheses: list[Hypothesis], symbols: SymbolTable) -> Lattice:
    """Parallel paths. Each arc's one frame is the rank of its hypothesis, counted from 1."""
    if not hypotheses:
        return Lattice(np.zeros(0, _native.LATTICE_ARC), np.zeros(0, np.int32))
    sizes = np.array([len(h.words) + 2 for h in hypotheses])
    firsts = np.cumsum(sizes) - sizes
    arcs = np.zeros(sizes.sum(), _native.LATTICE_ARC)
    try:
        arcs["word"] = [
            label for h in hypotheses for label in (0, *map(symbols.labels.__getitem__, h.words), 0)
        ]
    except KeyError as error:
        raise LmAdaptError(
            f"the word {error.args[0]} is not in {symbols.name}. Check the table."
        ) from None
    arcs["source"] = np.arange(len(arcs))
    arcs["target"] = arcs["source"] + 1
    arcs["source"][firsts], arcs["target"][firsts + sizes - 1] = 0, FINAL
    arcs["graph"][firsts] = [h.lm_cost for h in hypotheses]
    arcs["acoustic"][firsts] = [h.ac_cost for h in hypotheses]
    arcs["first_frame"] = np.repeat(np.arange(len(sizes)), sizes)
    arcs["end_frame"] = arcs["first_frame"] + 1
    return Lattice(
        _native.sort_lattice(arcs, len(arcs)), np.arange(1, len(sizes) + 1, dtype=np.int32)
    )


def without_ranks(lattice: Lattice) -> Lattice:
    """A result of `as_lattice` without its frames, which would pass for an alignment."""
    arcs = lattice.arcs.copy()
    arcs["first_frame"] = arcs["end_frame"] = 0
    return Lattice(arcs, np.zeros(0, np.int32))


def in_spelling_of(lists: NbestLists, speller: Speller, name: str) -> NbestLists:
    """The hypotheses in a model's words. `name` is what messages call them."""
    spoken = {
        key: [replace(h, words=speller.sentence(" ".join(h.words))) for h in hypotheses]
        for key, hypotheses in lists.items()
    }
    speller.warn_of_left_out(name)
    return spoken


def with_lattice_costs(
    hypotheses: list[Hypothesis], lattice: Lattice, weight: float = 1
) -> list[Hypothesis]:
    """Move each `lm_cost`, by `weight`, toward what its path from `as_lattice` costs now."""
    costs = np.bincount(lattice.arcs["first_frame"], lattice.arcs["graph"]).tolist()
    return [
        replace(h, lm_cost=round(weight * cost + (1 - weight) * h.lm_cost, 5))
        for h, cost in zip(hypotheses, costs, strict=True)
    ]


def best(
    hypotheses: Iterable[Hypothesis], acoustic_scale: float, word_penalty: float = 0
) -> Hypothesis:
    """The hypothesis with the least acoustic_scale × ac_cost + lm_cost + word_penalty × words."""
    return min(
        hypotheses,
        key=lambda h: acoustic_scale * h.ac_cost + h.lm_cost + word_penalty * len(h.words),
    )


def rescore_nbest(
    lists: NbestLists,
    new: LanguageModel,
    *,
    old: BackoffModel | Fst | None = None,
    symbols: SymbolTable | None = None,
    exact_old: bool = False,
    oov: str | None = None,
    new_weight: float = 1.0,
    acoustic_scale: float = 0.1,
    word_penalty: float = 0.0,
    groups: Mapping[str, str] | None = None,
    references: Mapping[str, Sequence[str]] | None = None,
) -> NbestLists:
    """Put a model's scores in N-best lists.

    Args:
        lists: the hypotheses of each utterance, in spoken order.
        new: any model. A `DynamicModel` learns from each utterance before it scores the next.
        old: the model or G.fst whose score comes out of each `lm_cost`. Without it, the new score
            replaces the whole `lm_cost`.
        symbols: words.txt, which a G.fst needs.
        exact_old, oov: as in `Rescorer`.
        new_weight: the share of the new cost, against the old `lm_cost`.
        acoustic_scale, word_penalty: choose the hypothesis that a `DynamicModel` learns.
        groups: the document of each utterance, for a `DynamicModel`.
        references: words that it learns in place of the best hypotheses.

    Returns:
        The same hypotheses, in the same order, with new values of `lm_cost`.
    """
    if not 0 <= new_weight <= 1:
        raise LmAdaptError(f"new_weight is {new_weight}. Give a share from 0 to 1.")
    if isinstance(old, Fst) and symbols is None:
        raise LmAdaptError("the old model is a G.fst, which has no words. Give its words.txt too.")
    table = symbols or symbols_of(lists)
    lattices = (
        (key, as_lattice(each if old else [replace(h, lm_cost=0) for h in each], table))
        for key, each in lists.items()
    )

    def best_words(key: str, lattice: Lattice) -> list[str]:
        hypotheses = with_lattice_costs(lists[key], lattice, new_weight)
        return best(hypotheses, acoustic_scale, word_penalty).words if hypotheses else []

    if isinstance(new, OnlineModel):
        online = OnlineRescorer(old, cast("DynamicModel", new), table, exact_old=exact_old, oov=oov)
        learned = best_words if references is None else reference_words(references, "the reference")
        results = online(lattices, learned, groups)
    elif groups is None and references is None:
        results = rescore_all(Rescorer(old, new, table, exact_old=exact_old, oov=oov), lattices)
    else:
        raise LmAdaptError("groups and references need a model that learns. Give a DynamicModel.")
    return {key: with_lattice_costs(lists[key], lattice, new_weight) for key, lattice in results}

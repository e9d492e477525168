"""A backoff G.fst as the model that it was compiled from.

The state with no backoff arc is the empty history, and the start state is `<s>`. Going out from
these breadth first, the first arc into a state spells its history. That guess is then proved: every
arc must land on the longest ending of its n-gram that has a state.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import BACKOFF, SymbolTable
from kaldi_lmadapt.lm.assemble import ConflictingNgram
from kaldi_lmadapt.lm.corpus import concatenated_ranges
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.trie import MAX_ORDER
from kaldi_lmadapt.wfst.formats.fst import Fst
from kaldi_lmadapt.wfst.labelled import (
    END_ID,
    START_ID,
    Level,
    model_of_levels,
    vocabulary_of_labels,
)

_NO_STATE = -1
_NONTERMINAL = "#nonterm"


class NotBackoffModel(LmAdaptError):
    """An FST has another shape than a backoff n-gram model. The message is the reason alone."""


@dataclass(frozen=True)
class _Walked:
    """For each n-gram of a level, the state that its arc enters, and whether that is its own."""

    level: Level
    targets: np.ndarray
    owns_state: np.ndarray


def _backoff_arcs(fst: Fst, is_backoff: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The target and the cost of each state's backoff arc."""
    sources, arcs = fst.sources()[is_backoff], fst.arcs[is_backoff]
    if (np.diff(sources) == 0).any():
        raise NotBackoffModel("a state has several arcs without a word")
    if len(sources) != len(fst.finals) - 1:
        raise NotBackoffModel(f"{len(fst.finals) - len(sources)} states have no backoff arc")
    targets, costs = np.full(len(fst.finals), _NO_STATE), np.zeros(len(fst.finals), np.float32)
    targets[sources], costs[sources] = arcs["target"], arcs["weight"]
    return targets, costs


def _walk(fst: Fst, words: np.ndarray, root: int, backoff_costs: np.ndarray) -> list[_Walked]:
    """The n-grams of each order. `words` has the id on each arc, or -1 on a backoff arc."""
    seen = np.zeros(len(fst.finals), bool)
    states, histories, walked = np.array([root]), np.zeros((1, 0), np.int32), list[_Walked]()
    while len(states):
        if len(walked) == MAX_ORDER:
            raise NotBackoffModel(f"its histories are longer than {MAX_ORDER} words")
        seen[states] = True
        sizes = fst.offsets[states + 1] - fst.offsets[states]
        arcs = concatenated_ranges(fst.offsets[states], sizes)
        rows = np.repeat(np.arange(len(states)), sizes)[words[arcs] >= 0]
        arcs = arcs[words[arcs] >= 0]
        ends = np.flatnonzero(fst.finals[states] != np.inf)
        columns = [
            (rows, words[arcs], fst.arcs["weight"][arcs], fst.arcs["target"][arcs]),
            (ends, np.full(len(ends), END_ID), fst.finals[states[ends]], np.full(len(ends), root)),
        ]
        if not walked:
            columns.insert(0, tuple(np.array([[0], [START_ID], [0], [fst.start]])))
        rows, last, costs, targets = map(np.concatenate, zip(*columns, strict=True))
        ngrams = np.column_stack([histories[rows], last.astype(np.int32)])
        entering = np.flatnonzero(~seen[targets])
        states, firsts = np.unique(targets[entering], return_index=True)
        owners = entering[firsts]
        owns_state, backoffs = np.zeros(len(ngrams), bool), np.zeros(len(ngrams), np.float32)
        owns_state[owners], backoffs[owners] = True, 0 - backoff_costs[states]
        walked.append(_Walked(Level(ngrams, 0 - costs, backoffs), targets, owns_state))
        histories = ngrams[owners]
    return walked


def _prove(
    model: BackoffModel, walked: list[_Walked], root: int, backoff_targets: np.ndarray
) -> None:
    landings = np.array([root])
    for order, step in enumerate(walked, 1):
        found = model.trie.find(step.level.ngrams)
        owners, states = found[step.owns_state], step.targets[step.owns_state]
        landings = landings[model.trie.suffix[order]]
        backs_off_to_suffix = np.array_equal(landings[owners], backoff_targets[states])
        landings[owners] = states
        goes_on = step.level.ngrams[:, -1] != END_ID
        if not backs_off_to_suffix or (landings[found] != step.targets)[goes_on].any():
            raise NotBackoffModel("its states are not n-gram histories")


def arc_words(fst: Fst, symbols: SymbolTable) -> np.ndarray:
    """The label of each arc's word, or 0 on a backoff arc.

    Words are output labels, so the input side may be relabelled. Kaldi's grammar recipes leave a
    nonterminal on the input side alone.
    """
    inputs, words = fst.arcs["ilabel"], fst.arcs["olabel"].copy()
    words[words == symbols.labels.get(BACKOFF, 0)] = 0
    unspoken = np.unique(inputs[words == 0]).tolist()
    nonterminals = [i for i in unspoken if symbols.symbols.get(i, "").startswith(_NONTERMINAL)]
    if nonterminals and not is_relabelled(fst):
        words = np.where(np.isin(inputs, nonterminals), inputs, words)
    return words


def is_relabelled(fst: Fst) -> bool:
    """Whether some arc outputs another word than it reads."""
    return bool(((fst.arcs["olabel"] > 0) & (fst.arcs["ilabel"] != fst.arcs["olabel"])).any())


def require_own_symbols(fst: Fst, symbols: SymbolTable, name: str) -> None:
    """Refuse a table in which the label of a G.fst's backoff arcs is a word, or is missing."""
    if is_relabelled(fst):
        return
    for label in np.unique(fst.arcs["ilabel"][fst.arcs["olabel"] == 0]).tolist():
        symbol = symbols.symbols.get(label)
        if label and not (symbol.startswith("#") if symbol else BACKOFF not in symbols.labels):
            raise LmAdaptError(
                f"{symbols.name} does not belong with {name}: the backoff arcs have id {label}, "
                f"which in that table is {symbol or 'missing'} and not {BACKOFF}. "
                "Give the words.txt of the same lang directory."
            )


def decompile_grammar(
    fst: Fst, labels: np.ndarray, name: str, symbols: SymbolTable, oov: str | None = None
) -> BackoffModel:
    """The model that gives each sentence the cost that `fst` does, with `#0` as a failure arc.

    `labels` is the result of `arc_words`.
    """
    is_backoff = labels == 0
    backoff_targets, backoff_costs = _backoff_arcs(fst, is_backoff)
    root = int(np.argmin(backoff_targets))
    if fst.finals[root] == np.inf:
        raise NotBackoffModel("its state for the empty history is not final")
    vocabulary, ids = vocabulary_of_labels(np.unique(labels[~is_backoff]), symbols, name, oov)
    walked = _walk(fst, ids[labels], root, backoff_costs)
    try:
        model = model_of_levels(vocabulary, [step.level for step in walked], name)
    except ConflictingNgram:
        raise NotBackoffModel("a state has two arcs for one word") from None
    _prove(model, walked, root, backoff_targets)
    return model

"""The transition model at the start of final.mdl, which says what a graph's input labels mean.

A topology gives each phone's HMM. A transition state is a phone, one of its HMM's states, and that
state's two pdfs. Transition ids count from 1 through the transitions of each transition state.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt.kaldi.tables import BadEntry
from kaldi_lmadapt.wfst.formats.kaldi_objects import ObjectReader, reading_object

MAX_PHONES = 5000
_MAX_HMM_STATES = 30


class HmmState(NamedTuple):
    """The pdf classes of leaving a state and of staying in it, and where its transitions lead."""

    forward_class: int
    loop_class: int
    targets: tuple[int, ...]


class TransitionState(NamedTuple):
    phone: int
    hmm_state: int
    forward_pdf: int
    loop_pdf: int


@dataclass(frozen=True, eq=False)
class TransitionModel:
    """Transition states count from 0 here, and from 1 in Kaldi.

    Attributes:
        hmms: the emitting states of each phone. The state after the last one is the final one.
        states: the transition states.
        logprobs: (ids + 1,) the natural log-probability of each transition id.
    """

    hmms: dict[int, list[HmmState]]
    states: list[TransitionState]
    logprobs: np.ndarray

    @property
    def phone_count(self) -> int:
        """One more than the largest phone."""
        return max(self.hmms) + 1

    def targets(self, state: int) -> tuple[int, ...]:
        """The HMM state to which each transition of a transition state leads."""
        phone, hmm_state, _, _ = self.states[state]
        return self.hmms[phone][hmm_state].targets

    @cached_property
    def first_ids(self) -> list[int]:
        """The first transition id of each transition state, and one past the last id."""
        sizes = [len(self.targets(state)) for state in range(len(self.states))]
        return np.cumsum([1, *sizes]).tolist()


def _read_topology(reader: ObjectReader) -> dict[int, list[HmmState]]:
    reader.expect("<Topology>")
    phones = reader.integers()
    entry_of_phone = reader.integers()
    count = reader.integer()
    has_loop_classes = count == -1
    entries = []
    for _ in range(reader.integer() if has_loop_classes else count):
        states = []
        for _ in range(reader.integer()):
            forward_class = reader.integer()
            loop_class = reader.integer() if has_loop_classes else forward_class
            arcs = [(reader.integer(), reader.real()) for _ in range(reader.integer())]
            states.append(HmmState(forward_class, loop_class, tuple(arc[0] for arc in arcs)))
        targets = [target for state in states for target in state.targets]
        if not 1 < len(states) <= _MAX_HMM_STATES or not set(targets) <= set(range(len(states))):
            raise BadEntry("its topology is damaged")
        entries.append(states[:-1])
    reader.expect("</Topology>")
    limit = min(len(entry_of_phone), MAX_PHONES)
    if not phones or not all(
        0 < p < limit and 0 <= entry_of_phone[p] < len(entries) for p in phones
    ):
        raise BadEntry("its list of phones is damaged")
    return {phone: entries[entry_of_phone[phone]] for phone in phones}


def _read_states(reader: ObjectReader) -> list[TransitionState]:
    kind = reader.token()
    if kind not in ("<Tuples>", "<Triples>"):
        raise BadEntry("<Tuples> is not where it belongs")
    width = 4 if kind == "<Tuples>" else 3
    numbers = reader.array("u1,<i4", width * reader.integer())["f1"].reshape(-1, width)
    reader.expect(kind.replace("<", "</"))
    return [TransitionState(*row) for row in numbers[:, [0, 1, 2, -1]].tolist()]


def read_transition_model(path: Path) -> TransitionModel:
    """Read the start of a binary final.mdl of any kind."""
    with reading_object(path, "the transition model") as reader:
        reader.expect("<TransitionModel>")
        if not reader.is_binary:
            raise BadEntry("it is text, which `nnet3-am-copy` turns into the usual binary")
        hmms = _read_topology(reader)
        states = _read_states(reader)
        reader.expect("<LogProbs>")
        dtype = "<f8" if reader.token() == "DV" else "<f4"
        logprobs = reader.array(dtype, reader.integer())
        reader.expect("</LogProbs>")
        expected = {(phone, number) for phone, hmm in hmms.items() for number in range(len(hmm))}
        if {state[:2] for state in states} != expected:
            raise BadEntry("its transition states are not those of its topology")
        model = TransitionModel(hmms, states, logprobs)
        if model.first_ids[-1] != len(logprobs) or not (np.abs(logprobs) < 1e3).all():
            raise BadEntry("its transition probabilities are damaged")
    return model

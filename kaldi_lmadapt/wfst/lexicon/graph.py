"""A decoding graph together with its transition model, so that its arcs are phones."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import open_input, release_pages, whole_contents
from kaldi_lmadapt.kaldi.symbols import MAX_LABEL
from kaldi_lmadapt.kaldi.tables import BadEntry
from kaldi_lmadapt.lm.trie import row_blocks
from kaldi_lmadapt.parallel import BLOCK, blocks
from kaldi_lmadapt.wfst.formats import reachable
from kaldi_lmadapt.wfst.formats.fst import Header, const_arrays, parse_states, reading_fst
from kaldi_lmadapt.wfst.formats.transitions import read_transition_model

# The final cost of a state that nothing leads to. The states after it are those of added words.
GRAFT_MARK = np.float32(54321.5)


class CannotAddWords(LmAdaptError):
    """A model is sound, but of a kind that takes no new words. The message says what would do."""


class PhoneGraph:
    """HCLr.fst or HCLG.fst, as Kaldi's scripts build them: self-loops follow their transitions.

    Attributes:
        header: that of the states and arcs, with their symbol tables.
        reachable: the lookahead data of HCLr.fst, or None.
        original: the number of states that the graph had before any words were added.
        loops: for each transition state, the id and the cost of its self-loop, if it has one.
        transitions: for each transition id, what `_native/phone_graph.cc` describes.
    """

    def __init__(self, path: Path, model_path: Path) -> None:
        self.path = path
        self._model_path = model_path
        self.model = read_transition_model(model_path)
        with open_input(path) as stream, reading_fst(str(path)):
            self._data = whole_contents(stream)
            self._parse(self._data)
        release_pages(self._data)
        marks = np.flatnonzero(self.fst.finals == GRAFT_MARK)
        self.original = int(marks[0]) if len(marks) else len(self.fst.finals)
        self.loops: dict[int, tuple[int, float]] = {}
        self.transitions = self._transition_table()
        self.native = _native.PhoneGraph(
            self.fst.finals,
            self.fst.offsets,
            self.fst.arcs.view(np.uint8),
            self.fst.start,
            self.transitions,
            self.model.phone_count,
        )

    def _parse(self, data: memoryview) -> None:
        self.header, at = Header.parse(data)
        is_lookahead = self.header.fst_type == reachable.FST_TYPE
        if is_lookahead:
            if data[at : at + len(reachable.ADD_ON)] != reachable.ADD_ON:
                raise BadEntry("its header is damaged")
            self.header, at = Header.parse(data, at + len(reachable.ADD_ON))
        self.fst = parse_states(data, self.header, at)
        self.reachable = None
        if is_lookahead:
            end = const_arrays(data, self.header, at)[2]
            self.reachable = reachable.ReachableLabels.parse(data[end:], len(self.fst.finals))
            if self.reachable.label_count >= MAX_LABEL:
                raise BadEntry("its lookahead data is damaged")

    def _self_loop_scale(self, loop_ids: list[int]) -> float:
        """The `--self-loop-scale` that the graph was built with."""
        arcs = self.fst.arcs[:BLOCK]
        arcs = arcs[np.isin(arcs["ilabel"], loop_ids)]
        costs = -self.model.logprobs[arcs["ilabel"]]
        scales = arcs["weight"][costs > 0] / costs[costs > 0]
        if not len(scales) or not 0 <= np.median(scales) < 100:
            raise self.mismatch("it lacks their self-loops")
        return float(np.median(scales))

    def _transition_table(self) -> np.ndarray:
        model = self.model
        table = np.zeros(model.first_ids[-1], _native.TRANSITION)
        stays = np.zeros(len(model.states))  # the probability of each self-loop
        loop_ids = {}
        for state, (phone, hmm_state, _, _) in enumerate(model.states):
            for id_, target in enumerate(model.targets(state), model.first_ids[state]):
                if target == hmm_state:
                    loop_ids[state] = id_
                elif target == 0:
                    raise CannotAddWords("a topology in which no HMM returns to its first state")
                ends = target == len(model.hmms[phone])
                table[id_] = phone, state, 0, hmm_state == 0, ends, target <= hmm_state
        scale = self._self_loop_scale(list(loop_ids.values()))
        for state, id_ in loop_ids.items():
            stays[state] = np.exp(min(model.logprobs[id_], 0))
            self.loops[state] = id_, -scale * float(model.logprobs[id_])
        # The scale applies to staying and to leaving, and not to the choice among the ways on.
        leaves = np.log(np.maximum(1 - stays, 1e-10))[table["state"]]
        table["cost"][1:] = ((1 - scale) * leaves - model.logprobs)[1:]
        return table

    def mismatch(self, sign: str) -> LmAdaptError:
        """The error for a graph that does not fit the transition model."""
        return LmAdaptError(
            f"{self.path} is damaged, or was not built for the HMMs of {self._model_path}: "
            f"{sign}. Copy the model again."
        )

    @contextmanager
    def walking(self) -> Iterator[None]:
        """A block that calls `native`. Its faults become a message."""
        try:
            yield
        except _native.Fault:
            raise self.mismatch("its paths are not sequences of phones") from None
        finally:
            release_pages(self._data)

    def arcs_of(self, states: slice) -> np.ndarray:
        """The arcs of a run of states. A pass over all the runs holds only one in memory."""
        release_pages(self._data)
        return self.fst.arcs_of(states)

    @cached_property
    def digest(self) -> bytes:
        """A hash of the graph's file and of the meaning of its input labels."""
        digest = hashlib.sha256()
        for field in self.transitions.dtype.names or ():
            digest.update(self.transitions[field].tobytes())
        for block in blocks(len(self._data), 64 * BLOCK):
            digest.update(self._data[block])
            release_pages(self._data)
        return digest.digest()

    def checked_labels(self, disambiguation: list[int]) -> np.ndarray:
        """The labels that the graph outputs, once every arc is known to make sense."""
        is_loop = np.zeros(len(self.transitions) + 1, bool)
        is_loop[[id_ for id_, _ in self.loops.values()]] = True
        if min(disambiguation, default=len(self.transitions)) != len(self.transitions):
            raise self.mismatch("its disambiguation symbols do not follow their transition ids")
        labels = []
        for rows in row_blocks(self.fst.offsets):
            arcs = self.arcs_of(rows)
            sizes = np.diff(self.fst.offsets[rows.start : rows.stop + 1])
            sources = np.repeat(np.arange(rows.start, rows.stop), sizes)
            inputs = arcs["ilabel"]
            if not np.isin(inputs[inputs >= len(self.transitions)], disambiguation).all():
                raise self.mismatch("it has transition ids that they lack")
            if (is_loop.take(inputs, mode="clip") & (arcs["target"] != sources)).any():
                raise self.mismatch("its self-loops are not theirs")
            if not (arcs["weight"] > -np.inf).all() or (arcs["olabel"] >= MAX_LABEL).any():
                raise self.mismatch("an arc has an impossible weight or word")
            labels.append(np.unique(arcs["olabel"][arcs["olabel"] > 0]))
        return np.unique(np.concatenate(labels))

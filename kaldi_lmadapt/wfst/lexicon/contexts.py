"""The transition states of a phone between two others: from the tree, or from the graph alone.

A context that the graph uses has its own answer. For any other, note that a leaf of the tree is a
set of left phones times a set of right ones. The graph shows some members of each set, and the
leaf whose members are most like the phones at hand is taken. Two phones are alike if they often
share a leaf.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cache

import numpy as np

from kaldi_lmadapt.wfst.formats.transitions import TransitionModel, TransitionState
from kaldi_lmadapt.wfst.formats.tree import Tree
from kaldi_lmadapt.wfst.lexicon.graph import CannotAddWords
from kaldi_lmadapt.wfst.lexicon.phones import PhoneTable

_OTHER_PLACE = 0.9  # how alike the variants of one base phone are, until the graph says more
_MOST_ALIKE = 0.99  # for two different phones


def _likeness(members: np.ndarray, roots: np.ndarray, table: PhoneTable) -> np.ndarray:
    """(phones, phones) from 0 to 1, given which phones each leaf has, and each leaf's root."""

    def shares(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The leaves that two phones share, and those that they could, in the roots with both."""
        counts = np.zeros((roots.max() + 1, members.shape[1]))
        np.add.at(counts, roots, members)
        possible = counts.T @ (counts > 0)
        return members.T @ members, (possible + possible.T) / 2

    ids = range(members.shape[1])
    bases = np.array([table.bases.get(i, 0) for i in ids])
    places = np.array([table.places.get(i, "") for i in ids])
    same_base = bases[:, None] == bases
    shared, possible = shares((members @ same_base.astype(float) > 0).astype(float))
    prior = np.where(same_base, 1, shared / (possible + 1))
    prior *= np.where(places[:, None] == places, 1, _OTHER_PLACE)
    shared, possible = shares(members.astype(float))
    likeness = np.minimum((shared + prior) / (possible + 1), _MOST_ALIKE)
    np.fill_diagonal(likeness, 1)
    return likeness


class Contexts:
    """The contexts that a graph uses, as `Survey` gives them, and guesses for the others.

    Attributes:
        left_likeness, right_likeness: (phones, phones) how alike two phones are as neighbours.
        tree: if it is set, it gives every answer.
    """

    def __init__(
        self, model: TransitionModel, table: PhoneTable, pairs: np.ndarray, rights: np.ndarray
    ) -> None:
        self._model = model
        self.tree: Tree | None = None
        self._seen: dict[tuple[int, int, int], list[tuple[int, np.ndarray]]] = defaultdict(list)
        for (left, state), mask in zip(pairs.tolist(), rights, strict=True):
            phone, hmm_state, _, _ = model.states[state]
            self._seen[left, phone, hmm_state].append((state, mask))
        for answers in self._seen.values():
            if np.sum([mask for _, mask in answers], axis=0).max() > 1:
                raise CannotAddWords("a tree that sees at most one phone on each side")
        self._has_rights = any(len(answers) > 1 for answers in self._seen.values())

        self._choices: dict[tuple[int, int], list[int]] = defaultdict(list)
        leaves: dict[tuple[int, ...], int] = {}
        for state, (phone, hmm_state, *pdfs) in enumerate(model.states):
            self._choices[phone, hmm_state].append(state)
            leaves.setdefault((table.bases[phone], hmm_state, *pdfs), len(leaves))
        self._leaf = np.array([leaves[(table.bases[s.phone], *s[1:])] for s in model.states])
        roots = np.unique([leaf[:2] for leaf in leaves], axis=0, return_inverse=True)[1].ravel()
        self._lefts = np.zeros((len(leaves), model.phone_count), bool)
        self._lefts[self._leaf[pairs[:, 1]], pairs[:, 0]] = True
        self._rights = np.zeros_like(self._lefts)
        np.logical_or.at(self._rights, self._leaf[pairs[:, 1]], rights)
        self.left_likeness = _likeness(self._lefts, roots, table)
        self.right_likeness = _likeness(self._rights, roots, table)
        self._state_of = {state: number for number, state in enumerate(model.states)}
        self._right_fits = cache(self._right_fits_of)
        self._by_right = cache(self._states_by_right)

    def states(self, left: int, phone: int, right: int) -> tuple[int, ...]:
        """The transition state for each state of a phone's HMM. Phone 0 is an utterance's edge."""
        states = []
        for hmm_state in range(len(self._model.hmms[phone])):
            state = self._of_tree(self.tree, left, phone, right, hmm_state) if self.tree else None
            states.append(self._by_right(left, phone, hmm_state)[right] if state is None else state)
        return tuple(states)

    def fits(self, tree: Tree) -> bool:
        """Whether a tree gives the graph's own answers."""
        return all(
            self._of_tree(tree, left, phone, int(mask.argmax()), hmm_state) == state
            for (left, phone, hmm_state), answers in self._seen.items()
            for state, mask in answers
            if mask.any()
        )

    def _of_tree(self, tree: Tree, left: int, phone: int, right: int, hmm_state: int) -> int | None:
        classes = self._model.hmms[phone][hmm_state][:2]
        pdfs = (tree.pdf(left, phone, right, pdf_class) for pdf_class in classes)
        return self._state_of.get(TransitionState(phone, hmm_state, *pdfs))

    def _right_fits_of(self, leaf: int) -> np.ndarray:
        """For each phone, how like it is to one of a leaf's right phones."""
        return self.right_likeness[self._rights[leaf]].max(axis=0, initial=0)

    def _states_by_right(self, left: int, phone: int, hmm_state: int) -> list[int]:
        seen = self._seen.get((left, phone, hmm_state), [])
        choices = np.array(self._choices[phone, hmm_state])
        leaves = self._leaf[choices]
        fits = (self._lefts[leaves] * self.left_likeness[left]).max(axis=1)
        if not self._has_rights:
            return [seen[0][0] if seen else int(choices[fits.argmax()])] * self._model.phone_count
        fits = fits[:, None] * np.array([self._right_fits(leaf) for leaf in leaves.tolist()])
        states = choices[fits.argmax(axis=0)]
        for state, mask in seen:
            states[mask] = state
        return states.tolist()

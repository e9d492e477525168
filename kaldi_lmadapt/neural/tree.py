"""A prefix tree of tokens, which the model reads once, many branches at a time."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from kaldi_lmadapt.neural.model import CausalModel, KeysAndValues

ROOT = 0
_BATCH = 256  # tokens in one forward pass
_CACHED = 4096  # tokens whose keys and values are kept; beyond that, prefixes are read again


class TokenTree:
    """Token sequences as nodes, with a cache of the model's keys and values.

    With "a b" and "a c" added, there are four nodes: the start token, a, b and c. Asking for the
    predictions at b and c reads all four in one pass, in which c cannot see b. Asking later for
    those at "a c d" reads only d.
    """

    def __init__(self, model: CausalModel) -> None:
        self._model = model
        self._tokens, self._parents, self.depths = [model.start_token], [-1], [0]
        self._children: dict[tuple[int, int], int] = {}
        self._slots: dict[int, int] = {}
        self._cache: KeysAndValues = []
        self.tokens_read = 0

    def extend(self, node: int, tokens: Iterable[int]) -> int:
        """The node after some more tokens. Past the model's window, the older half is forgotten."""
        for token in tokens:
            if self.depths[node] + 1 >= self._model.max_positions:
                node = self.extend(ROOT, self.path(node)[-(self._model.max_positions // 2) :])
            parent, node = node, self._children.setdefault((node, token), len(self._tokens))
            if node == len(self._tokens):
                self._tokens.append(token)
                self._parents.append(parent)
                self.depths.append(self.depths[parent] + 1)
        return node

    def path(self, node: int) -> list[int]:
        """The tokens from the start to a node."""
        return [self._tokens[each] for each in self._lineage([node])]

    def _lineage(self, nodes: Iterable[int], known: Collection[int] = ()) -> list[int]:
        """Nodes and their ancestors, parents first, as far back as the `known` ones."""
        found: set[int] = set()
        for node in nodes:
            while node >= 0 and node not in found and node not in known:
                found.add(node)
                node = self._parents[node]
        return sorted(found)

    def predictions(self, nodes: Iterable[int]) -> Iterator[tuple[int, np.ndarray]]:
        """Each node, with the (vocabulary,) natural-log probabilities of the next token."""
        wanted = sorted(set(nodes))
        if not self._model.tree_width:
            yield from self._predictions_by_path(wanted)
            return
        for first in range(0, len(wanted), _CACHED // 4):
            if len(self._slots) > _CACHED:
                self._slots.clear()
            asked = set(wanted[first : first + _CACHED // 4])
            unread = sorted(asked.union(self._lineage(asked, self._slots)))
            for batch in np.array_split(unread, -(-len(unread) // _BATCH)):
                yield from self._read(batch.tolist(), asked)

    def _predictions_by_path(self, wanted: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
        left = set(wanted)
        for leaf in reversed(wanted):
            if leaf in left:
                lineage = self._lineage([leaf])
                self.tokens_read += len(lineage)
                rows = zip(lineage, self._model.read(self.path(leaf)), strict=True)
                yield from ((node, row) for node, row in rows if node in left)
                left.difference_update(lineage)

    def _read(self, batch: list[int], asked: set[int]) -> Iterator[tuple[int, np.ndarray]]:
        lineage = self._lineage(batch)
        if len(lineage) > self._model.tree_width:  # one path always fits
            half = len(batch) // 2
            yield from self._read(batch[:half], asked)
            yield from self._read(batch[half:], asked)
            return
        new = set(batch)
        past = [node for node in lineage if node not in new]
        index = {node: i for i, node in enumerate([*past, *batch])}
        visible = np.eye(len(index), dtype=bool)
        for node in lineage[1:]:
            visible[index[node]] |= visible[index[self._parents[node]]]
        rows = [i for i, node in enumerate(batch) if node in asked]
        logprobs, added = self._model.read_tree(
            [self._tokens[node] for node in batch],
            [self.depths[node] for node in batch],
            visible[len(past) :],
            self._cached(past),
            rows,
        )
        self._store(batch, added)
        self.tokens_read += len(batch)
        yield from zip((batch[i] for i in rows), logprobs, strict=True)

    def _slot_tensor(self, nodes: Sequence[int]) -> Any:
        slots = [self._slots.setdefault(node, len(self._slots)) for node in nodes]
        return self._model.torch.tensor(slots, device=self._model.device)

    def _cached(self, nodes: Sequence[int]) -> KeysAndValues:
        if not nodes:
            return []
        slots = self._slot_tensor(nodes)
        return [(k.index_select(2, slots), v.index_select(2, slots)) for k, v in self._cache]

    def _store(self, nodes: Sequence[int], added: KeysAndValues) -> None:
        slots = self._slot_tensor(nodes)

        def stored(held: Any, new: Any) -> Any:
            if held.shape[2] < len(self._slots):
                larger = new.new_empty((*new.shape[:2], 2 * len(self._slots), new.shape[3]))
                larger[:, :, : held.shape[2]] = held
                held = larger
            return held.index_copy_(2, slots, new)

        with self._model.torch.inference_mode():
            cache = self._cache or [(k[:, :, :0], v[:, :, :0]) for k, v in added]
            self._cache = [
                (stored(keys, new_keys), stored(values, new_values))
                for (keys, values), (new_keys, new_values) in zip(cache, added, strict=True)
            ]

    def cost(self, node: int, tokens: Sequence[int]) -> float:
        """The negated natural-log probability of some tokens after a node."""
        following: dict[int, list[int]] = {}
        for token in tokens:
            following.setdefault(node, []).append(token)
            node = self.extend(node, [token])
        return -float(sum(row[following[at]].sum() for at, row in self.predictions(following)))

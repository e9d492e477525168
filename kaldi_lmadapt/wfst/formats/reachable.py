"""What OpenFst's `olabel_lookahead` type, that of HCLr.fst, holds besides a `const` FST.

A file is a header, a magic number, the whole `const` file, and for each state the labels that
can be output next. Those are a list of half-open intervals: an int64 length, two int32 for each
interval, and the int32 number of labels in them. A label of its own stands for a final state.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.kaldi.tables import BadEntry

FST_TYPE = "olabel_lookahead"
ADD_ON = struct.pack("<i", 446681434)
# There is added data, none for the input side and some for the output side, and it is of outputs.
_FLAGS = b"\1\0\1\0"
_COUNT = struct.Struct("<q")
_SIZES = struct.Struct("<iq")  # the label of final states, and the number of states
_DAMAGED = "its lookahead data is cut off or damaged"

Intervals = Sequence[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class ReachableLabels:
    """The lists as they lie in the file. That of state s is `cells[offsets[s]:offsets[s + 1]]`."""

    final_label: int
    cells: np.ndarray
    offsets: np.ndarray

    @classmethod
    def parse(cls, data: memoryview, state_count: int) -> ReachableLabels:
        """Read what follows the `const` FST."""
        if data[: len(_FLAGS)] != _FLAGS:
            raise BadEntry(_DAMAGED)
        try:
            at = len(_FLAGS) + 1
            if data[at - 1]:  # the relabelling was kept, and composition has no use for it
                at += _COUNT.size + 8 * abs(_COUNT.unpack_from(data, at)[0])
            final_label, count = _SIZES.unpack_from(data, at)
            at += _SIZES.size
            cells = np.frombuffer(data, "<i4", (len(data) - at) // 4, at).copy()
            offsets = _native.interval_list_offsets(cells, count)
        except (IndexError, OverflowError, struct.error, _native.Fault):
            raise BadEntry(_DAMAGED) from None
        if count != state_count or offsets[-1] != len(cells):
            raise BadEntry(_DAMAGED)
        return cls(final_label, cells, offsets)

    @property
    def label_count(self) -> int:
        """One more than the largest label in any list."""
        ends = self.offsets[1:][self.cells[self.offsets[:-1]] > 0]
        return max(int(self.cells[ends - 2].max(initial=0)), self.final_label + 1)

    def with_labels(self, states: np.ndarray, start: int, end: int) -> ReachableLabels:
        """With an interval, above all the labels so far, in the lists of these sorted states."""
        cells = self.cells.copy()
        counts = self.offsets[states + 1] - 1
        cells[counts] += end - start
        touches = (cells[self.offsets[states]] > 0) & (cells[counts - 1] == start)
        cells[counts[touches] - 1] = end
        longer = states[~touches]
        cells[self.offsets[longer]] += 1
        cells = np.insert(cells, counts[~touches].repeat(2), np.tile([start, end], len(longer)))
        shifts = 2 * np.searchsorted(longer, np.arange(len(self.offsets)))
        return replace(self, cells=cells, offsets=self.offsets + shifts)

    def with_states(self, lists: Sequence[Intervals]) -> ReachableLabels:
        """With the lists of further states."""
        cells: list[int] = []
        ends = []
        for intervals in lists:
            cells += [len(intervals), 0, *(bound for pair in intervals for bound in pair)]
            cells.append(sum(end - start for start, end in intervals))
            ends.append(len(self.cells) + len(cells))
        return replace(
            self,
            cells=np.append(self.cells, np.array(cells, "<i4")),
            offsets=np.append(self.offsets, ends),
        )

    def pack(self) -> list[bytes | memoryview]:
        """What follows the `const` FST, in pieces."""
        sizes = _SIZES.pack(self.final_label, len(self.offsets) - 1)
        return [_FLAGS + b"\0" + sizes, self.cells.data]

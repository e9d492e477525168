"""Writing a graph with a graft, a block at a time. Its old states and labels keep their ids."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_lmadapt.kaldi.streams import open_output
from kaldi_lmadapt.wfst.formats.fst import EXPANDED, OUTPUT_SORTED, Fst, Header, write_const_states
from kaldi_lmadapt.wfst.formats.reachable import ADD_ON, FST_TYPE, Intervals, ReachableLabels
from kaldi_lmadapt.wfst.lexicon.build import Graft
from kaldi_lmadapt.wfst.lexicon.graph import PhoneGraph


def _silent_ancestors(fst: Fst, states: np.ndarray) -> np.ndarray:
    """These states, and those from which one of them is reached with no output."""
    reached = np.zeros(len(fst.finals), bool)
    reached[states] = True
    sources = fst.sources()
    silent = (fst.arcs["olabel"] == 0) & (fst.arcs["target"] != sources)
    sources = sources[silent]
    targets = fst.arcs["target"][silent]
    while (leads_there := reached[targets]).any():
        reached[sources[leads_there]] = True
        still_open = ~reached[sources]
        sources = sources[still_open]
        targets = targets[still_open]
    return np.flatnonzero(reached)


def _intervals(labels: set[int]) -> Intervals:
    starts = sorted(label for label in labels if label - 1 not in labels)
    ends = sorted(label + 1 for label in labels if label + 1 not in labels)
    return list(zip(starts, ends, strict=True))


def _with_graft(reachable: ReachableLabels, fst: Fst, graft: Graft) -> ReachableLabels:
    """Lookahead data for the grafted graph. A list may have too many labels, but lacks none."""
    new = set().union(*(labels for labels in graft.next_labels if labels))
    end = max(new) + 1
    junctions = graft.sources[graft.sources < len(fst.finals)]
    lists = [_intervals(labels) if labels else [(1, end)] for labels in graft.next_labels]
    return reachable.with_labels(_silent_ancestors(fst, junctions), min(new), end).with_states(
        lists
    )


def write_grafted(
    graph: PhoneGraph,
    graft: Graft,
    path: Path,
    tables: tuple[bytes, bytes] = (b"", b""),
    reweight: Callable[[np.ndarray], np.ndarray] | None = None,
) -> None:
    """Write HCLr.fst or HCLG.fst. `reweight` changes a block of arcs, old and new alike."""
    old_count = len(graph.fst.finals)
    finals = np.append(graph.fst.finals, graft.finals)
    old_offsets = np.pad(graph.fst.offsets, (0, len(graft.finals)), "edge")
    offsets = old_offsets + np.searchsorted(graft.sources, np.arange(len(finals) + 1))

    def arcs_of(states: slice) -> np.ndarray:
        old = graph.arcs_of(slice(min(states.start, old_count), min(states.stop, old_count)))
        new = slice(*np.searchsorted(graft.sources, [states.start, states.stop]))
        # An old state's new arc outputs nothing, so it goes first.
        places = old_offsets[graft.sources[new]] - old_offsets[states.start]
        arcs = np.insert(old, places, graft.arcs[new])
        return reweight(arcs) if reweight else arcs

    properties = EXPANDED | (OUTPUT_SORTED if graph.reachable else 0)
    header = replace(graph.header, properties=properties, tables=tables)
    with open_output(path) as stream:
        if graph.reachable:
            stream.write(Header(FST_TYPE, "standard", 1, 0, properties, -1).pack() + ADD_ON)
        write_const_states(stream, header, finals, offsets, arcs_of)
        if graph.reachable:
            stream.writelines(_with_graft(graph.reachable, graph.fst, graft).pack())

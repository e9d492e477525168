"""Steering a decoding graph toward some words without building it again."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import (
    FileName,
    open_input,
    open_output,
    whole_contents,
)
from kaldi_lmadapt.kaldi.symbols import SymbolTable, is_word
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields
from kaldi_lmadapt.parallel import blocks
from kaldi_lmadapt.wfst.formats.fst import (
    Header,
    const_arrays,
    parse_states,
    reading_fst,
    write_const_fst,
    write_vector_fst,
)

# OpenFst's bits for weighted and unweighted arcs and cycles, which new weights make unknown.
_WEIGHT_PROPERTIES = 0x3 << 32 | 0x3 << 46


def read_factors(name: FileName) -> dict[str, float]:
    """Read `word factor` lines."""
    factors: dict[str, float] = {}
    for place, line in numbered_lines(name):
        try:
            word, factor = split_fields(line)
            valid = 0 < float(factor) < math.inf
        except ValueError:
            valid = False
        if not valid:
            raise LmAdaptError(
                f"{place}: expected a word and a factor above 0, found `{line[:60]}`. "
                "A graph can favour single words only; `boost` takes phrases."
            )
        if factors.get(word, float(factor)) != float(factor):
            log.warning("%s: %s is listed again, and this factor counts", place, word)
        factors[word] = float(factor)
    return factors


def factor_costs(factors: Mapping[str, float], symbols: SymbolTable, shown: str) -> np.ndarray:
    """−log factor for each label. Other labels cost nothing."""
    costs, absent, found = np.zeros(symbols.label_count), [], False
    for word, factor in factors.items():
        if not 0 < factor < math.inf:
            raise LmAdaptError(f"{shown}: {word} has the factor {factor}. Give one above 0.")
        if is_word(word) and symbols.labels.get(word):
            costs[symbols.labels[word]], found = -math.log(factor), True
        else:
            absent.append(word)
    if not found:
        raise LmAdaptError(
            f"{shown} has no word of {symbols.name} ({examples(absent) or 'it is empty'}). "
            "Check the letter case. New words need pronunciations and a new graph."
        )
    if absent:
        log.warning(
            "%s: left out %d words that %s lacks (%s). They need pronunciations and a new graph.",
            *(shown, len(absent), symbols.name, examples(absent)),
        )
    return costs


def _reweighted(arcs: np.ndarray, costs: np.ndarray, graph: Path) -> np.ndarray:
    arcs = arcs.view(np.int32).copy().view(arcs.dtype)
    labels = arcs["olabel"]
    if labels.view(np.uint32).max(initial=0) >= len(costs):
        raise LmAdaptError(
            f"{graph} outputs word id {labels.max()}, which is not in the symbol table. "
            "Give the words.txt that lies beside the graph."
        )
    arcs["weight"] += costs.take(labels)
    return arcs


def reweight_graph(
    graph: Path, costs: np.ndarray, output: FileName, fst_type: str = "const"
) -> None:
    """Copy a graph, adding `costs[label]` to each arc that outputs a label."""
    costs = costs.astype(np.float32)
    if not np.isfinite(costs).all():
        raise LmAdaptError("a word's factor is zero, infinite or NaN. Use milder factors.")
    with open_input(graph) as stream, reading_fst(str(graph)):
        data = whole_contents(stream)
        header, at = Header.parse(data)
        if header.fst_type == "ngram" or "lookahead" in header.fst_type:
            raise LmAdaptError(
                f"{graph} is half of a lookahead graph from utils/mkgraph_lookahead.sh. Its model "
                "can be replaced whole. Give its Gr.fst, or the directory, to `adapt` or `boost`."
            )
        header = replace(header, properties=header.properties & ~_WEIGHT_PROPERTIES)
        if (header.fst_type, header.arc_type, fst_type) != ("const", "standard", "const"):
            fst = parse_states(data, header, at)
            write = write_const_fst if fst_type == "const" else write_vector_fst
            write(replace(fst, arcs=_reweighted(fst.arcs, costs, graph)), output, header.tables)
            return
        # A large graph is `const`, and is copied a block at a time.
        arcs = const_arrays(data, header, at)[1]
    with open_output(output) as copy:
        copy.write(header.pack())
        copy.write(data[at : len(data) - arcs.nbytes])
        for block in blocks(len(arcs)):
            copy.write(_reweighted(arcs[block], costs, graph).data)


def reweight(
    graph: FileName, factors: Mapping[str, float], symbols: SymbolTable, output: FileName
) -> None:
    """Copy a decoding graph with some words made likelier or less likely.

    The graph is not normalised again, so its lattices hold the old scores plus these costs.

    Args:
        graph: a `vector` or `const` FST, such as HCLG.fst.
        factors: for each word, how many times likelier it becomes. −log factor is added to every
            arc that outputs it. Words that `symbols` lacks are left out, with a warning.
        symbols: the graph's words.txt.
        output: where the copy goes, as a `const` FST.
    """
    reweight_graph(Path(graph), factor_costs(factors, symbols, "the factors"), output)

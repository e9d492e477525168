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
    release_pages,
    whole_contents,
)
from kaldi_lmadapt.kaldi.symbols import SymbolTable, is_word
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields
from kaldi_lmadapt.lm.trie import MAX_ORDER
from kaldi_lmadapt.parallel import BLOCK, blocks
from kaldi_lmadapt.wfst.formats.fst import (
    EXPANDED,
    INPUT_SORTED,
    Fst,
    Header,
    const_arrays,
    make_arcs,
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


def reweighted(arcs: np.ndarray, costs: np.ndarray, graph: Path) -> np.ndarray:
    """A copy of some of a graph's arcs, with `costs[label]` added to each that outputs a label."""
    arcs = arcs.view(np.int32).copy().view(arcs.dtype)
    labels = arcs["olabel"]
    if labels.view(np.uint32).max(initial=0) >= len(costs):
        raise LmAdaptError(
            f"{graph} outputs word id {labels.max()}, which is not in the symbol table. "
            "Give the words.txt that lies beside the graph."
        )
    arcs["weight"] += costs.take(labels)
    return arcs


def _with_unigrams(fst: Fst, costs: Mapping[int, float], backoff: int) -> Fst:
    """A backoff grammar with further words, which only its state for the empty history has."""
    root = fst.start
    for _ in range(MAX_ORDER):
        arcs = fst.arcs_of(slice(root, root + 1))
        targets = arcs["target"][np.isin(arcs["olabel"], [0, backoff])]
        root = int(targets[0]) if len(targets) else root
    labels = np.array(sorted(costs))
    weights = np.array([costs[label] for label in sorted(costs)])
    places = np.searchsorted(fst.arcs_of(slice(root, root + 1))["ilabel"], labels)
    new = make_arcs(labels, labels, weights, np.full(len(labels), root))
    offsets = fst.offsets + len(new) * (np.arange(len(fst.offsets)) > root)
    arcs = np.insert(fst.arcs, fst.offsets[root] + places, new)
    return Fst(fst.start, fst.finals, offsets, arcs, fst.properties & (EXPANDED | INPUT_SORTED))


def reweight_grammar(
    grammar: Path, costs: np.ndarray, output: FileName, unigrams: Mapping[int, float], backoff: int
) -> None:
    """`reweight_graph` for the G.fst that Vosk subtracts, which it reads only as a `vector` FST.

    `unigrams` has the cost of each new word's label, and `backoff` is the label of `#0`.
    """
    with open_input(grammar) as stream, reading_fst(str(grammar)):
        data = whole_contents(stream)
        header, at = Header.parse(data)
        fst = parse_states(data, header, at)
    release_pages(data)
    fst = replace(fst, properties=fst.properties & ~_WEIGHT_PROPERTIES)
    fst = replace(fst, arcs=reweighted(fst.arcs, costs.astype(np.float32), grammar))
    if unigrams:
        write_vector_fst(_with_unigrams(fst, unigrams, backoff), output)
    else:
        write_vector_fst(fst, output, header.tables)


def reweight_graph(graph: Path, costs: np.ndarray, output: FileName) -> None:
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
        if (header.fst_type, header.arc_type) != ("const", "standard"):
            fst = parse_states(data, header, at)
            fst = replace(fst, arcs=reweighted(fst.arcs, costs, graph))
            write_const_fst(fst, output, header.tables)
            return
        # A large graph is `const`, and is copied a block at a time.
        arcs = const_arrays(data, header, at)[1]
    with open_output(output) as copy:
        copy.write(header.pack())
        states = data[at : len(data) - arcs.nbytes]
        for block in blocks(len(states), 16 * BLOCK):
            copy.write(states[block])
            release_pages(data)
        for block in blocks(len(arcs)):
            copy.write(reweighted(arcs[block], costs, graph).data)
            release_pages(data)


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

"""Whether our output and a peer's agree. Each check returns a phrase, or stops the benchmark."""

from __future__ import annotations

import re
from itertools import islice
from pathlib import Path

import numpy as np
from measure import run

import kaldi_lmadapt as lma
from kaldi_lmadapt import _native
from kaldi_lmadapt.lattice.nbest import Hypothesis, as_lattice
from kaldi_lmadapt.lattice.rescoring import OldScores
from kaldi_lmadapt.wfst.formats.fst import read_fst


def _within(difference: float, tolerance: float, what: str) -> str:
    if not difference <= tolerance:
        raise SystemExit(f"the outputs disagree: {what} by {difference:.3g}")
    return f"{what} within {difference:.0e}" if difference else f"{what} equal"


def _ppl(model: str) -> float:
    return lma.perplexity(lma.read_lm(model), lma.read_text("sample.txt")).ppl


def same_perplexity(ours: str, theirs: str, tolerance: float) -> str:
    return _within(abs(_ppl(ours) / _ppl(theirs) - 1), tolerance, "relative perplexity")


def adapted_from(adapted: str, source: str) -> str:
    """For a peer that does not adapt: the same n-grams, normalised."""
    model = lma.read_lm(adapted)
    if model.sizes != lma.read_lm(source).sizes:
        raise SystemExit(f"{adapted} and {source} list different n-grams")
    sums = model.expectations(np.ones(len(model.vocabulary)))
    return _within(max(np.abs(total - 1).max() for total in sums), 1e-4, "sums to 1")


def same_as_query(model: str, binary: str, text: str) -> str:
    run(f"grep . {text} | query -v summary {binary} > query.txt")
    theirs = float(re.findall(r"excluding OOVs:\s+(\S+)", Path("query.txt").read_text())[0])
    ours = lma.perplexity(lma.read_lm(model), lma.read_text(text)).ppl
    return _within(abs(ours / theirs - 1), 1e-4, "relative perplexity")


def _sentence_costs(grammar: str, symbols: lma.SymbolTable) -> np.ndarray:
    known = (words for words in lma.read_text("sample.txt") if set(words) <= symbols.labels.keys())
    lattice = as_lattice([Hypothesis("", words, 0, 0) for words in islice(known, 200)], symbols)
    arcs = OldScores(read_fst(grammar), symbols, exact=True).subtract(lattice).arcs
    return -np.bincount(arcs["first_frame"], arcs["graph"])


def same_sentence_costs(ours: str, theirs: str, words: str) -> str:
    symbols = lma.SymbolTable.read(words)
    difference = np.abs(_sentence_costs(ours, symbols) - _sentence_costs(theirs, symbols)).max()
    return _within(difference, 1e-3, "sentence costs")


def same_best_costs(ours: str, theirs: str) -> str:
    def best_costs(archive: str) -> dict[str, float]:
        pairs = (
            (key, lattice.arcs, lattice.costs(0.1)) for key, lattice in lma.read_lattices(archive)
        )
        return {key: costs[_native.best_path(arcs, costs)].sum() for key, arcs, costs in pairs}

    a, b = best_costs(ours), best_costs(theirs)
    return _within(max(abs(a[key] - b[key]) for key in b), 1e-2, "best-path costs")

"""Copy a decoding graph, adding -log factor(w) to every arc that outputs the word w.

The factors are given, or are those of `adapt`: (p_adap(w) / p_back(w))^beta. The graph is not
normalised again, so its lattices hold the old model's scores plus these costs.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from kaldi_lmadapt.adapt.marginals import marginal_factors, target_marginal
from kaldi_lmadapt.cli.common import add_words, oov_symbol
from kaldi_lmadapt.cli.options import Arguments, Parser, exactly_one, number, refuse_unused
from kaldi_lmadapt.cli.text_options import (
    CONTAINER_OPTIONS,
    TEXT_OPTIONS,
    add_text_options,
    read_text_argument,
    text_options,
)
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lm.counts import read_word_counts
from kaldi_lmadapt.lm.files import read_lm
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.matching import match_counts
from kaldi_lmadapt.wfst.grammar import word_labels
from kaldi_lmadapt.wfst.reweight import factor_costs, read_factors, reweight_graph


def configure(parser: Parser) -> None:
    add_words(parser)
    parser.option("--factors", "`word factor` lines: how many times likelier each word becomes")
    parser.option("--text", "or adapt to this text")
    parser.option("--counts", "or adapt to these `word count` lines")
    parser.option("--lm", "the graph's model or G.fst, for --text and --counts", metavar="LM")
    parser.option("--beta", "strength: 0 changes nothing", 0.5, type=number(0, 2))
    add_text_options(parser)
    parser.positional("graph", "such as HCLG.fst", type=Path)
    parser.positional("graph_out", "a const FST")


def _adaptation_costs(args: Arguments, symbols: SymbolTable) -> np.ndarray:
    if not args.lm:
        raise LmAdaptError("--text and --counts are compared with a model. Give it with --lm.")
    oov = oov_symbol(args)
    model = read_lm(args.lm, words=symbols)
    source = (
        read_text_argument(args, args.text, model)
        if args.text
        else match_counts(read_word_counts(args.counts), model, text_options(args))
    )
    factors = marginal_factors(target_marginal(model, source), word_marginal(model), args.beta)
    costs = np.zeros(symbols.label_count)
    costs[word_labels(model, symbols, oov)] = -np.log(factors)
    costs[0] = 0
    return costs


def run(args: Arguments) -> None:
    kind = exactly_one(args, "factors", "text", "counts")
    if kind == "counts":
        refuse_unused(args, *CONTAINER_OPTIONS, because="with --counts")
    symbols = SymbolTable.read(args.words)
    if kind == "factors":
        refuse_unused(args, "--lm", "--beta", *TEXT_OPTIONS, because="with --factors")
        costs = factor_costs(read_factors(args.factors), symbols, args.factors)
    else:
        costs = _adaptation_costs(args, symbols)
    reweight_graph(args.graph, costs, args.graph_out)

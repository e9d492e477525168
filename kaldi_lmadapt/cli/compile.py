"""Write a model as G.fst, with #0 on its backoff arcs and sorted by input label, or as G.carpa.

With --relabel or --like, write the Gr.fst of a lookahead graph.
"""

from __future__ import annotations

import os

from kaldi_lmadapt.adapt.support.new_words import rank_by_use
from kaldi_lmadapt.cli.common import MODEL_HELP, add_words, given_symbols, oov_symbol
from kaldi_lmadapt.cli.options import Arguments, Parser, exactly_one, refuse_unused
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lm.counts import write_word_counts
from kaldi_lmadapt.lm.files import compiled_kind
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.grammar import word_labels
from kaldi_lmadapt.wfst.lookahead import GrammarLayout
from kaldi_lmadapt.wfst.sources import read_stored, write_compiled


def configure(parser: Parser) -> None:
    add_words(parser, required=False)
    parser.option("--write-words", "make a symbol table of the model's words, and write it here")
    parser.option(
        "--write-missing",
        "list the model's words that --words lacks, commonest first, with uses per million words",
    )
    parser.option("--format", "the output's format, whatever its name", choices=("fst", "carpa"))
    parser.option("--relabel", "with --words, write the Gr.fst for this lookahead relabel file")
    parser.option("--like", "copy this Gr.fst or model directory with LM in it", metavar="LM")
    parser.positional("lm", MODEL_HELP)
    parser.positional("g_out", "a binary OpenFst file, or G.carpa if the name ends in .carpa")


def run(args: Arguments) -> None:
    if args.like:
        refuse_unused(args, "--write-words", "--format", "--relabel", because="with --like")
    elif args.relabel:
        refuse_unused(args, "--write-words", "--format", because="with --relabel")
    if not args.like:
        exactly_one(args, "words", "write-words")
    symbols, oov = given_symbols(args), oov_symbol(args)
    model = read_stored(args.lm, symbols, oov).model
    if args.like and os.path.isdir(args.like):
        directory = ModelDirectory(args.like)
        directory.write(model, args.g_out)
        symbols, oov = directory.usable_symbols, directory.oov
    elif args.like:
        old = read_stored(args.like, symbols, oov)
        if not old.symbols:
            raise LmAdaptError(f"{args.like} is not compiled. Give --like a Gr.fst or a directory.")
        old.write_like(model, args.g_out)
        symbols, oov = old.layout.usable_symbols if old.layout else old.symbols, old.oov
    elif symbols and args.relabel:
        layout = GrammarLayout.from_relabel(symbols, args.relabel)
        layout.write(model, args.g_out, oov=oov)
        symbols = layout.usable_symbols
    else:
        symbols = symbols or SymbolTable.for_words(model.vocabulary)
        kind = args.format or compiled_kind(args.g_out) or "fst"
        write_compiled(model, symbols, args.g_out, kind, oov)
    if args.write_words:
        symbols.write(args.write_words)
    if args.write_missing:
        missing = word_labels(model, symbols, oov) == 0
        write_word_counts(rank_by_use(model, missing), args.write_missing)

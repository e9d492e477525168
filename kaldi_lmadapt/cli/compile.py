"""Write a model as G.fst, with #0 on its backoff arcs and sorted by input label, or as G.carpa."""

from __future__ import annotations

from kaldi_lmadapt.adapt.support.new_words import rank_by_use
from kaldi_lmadapt.cli.common import add_words, oov_symbol
from kaldi_lmadapt.cli.options import Arguments, Parser, exactly_one
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lm.counts import write_word_counts
from kaldi_lmadapt.wfst.grammar import word_labels
from kaldi_lmadapt.wfst.sources import compiled_writer, read_model


def configure(parser: Parser) -> None:
    add_words(parser, required=False)
    parser.option("--write-words", "make a symbol table of the model's words, and write it here")
    parser.option(
        "--write-missing",
        "list the model's words that --words lacks, commonest first, with uses per million words",
    )
    parser.option("--format", "the output's format, whatever its name", choices=("fst", "carpa"))
    parser.positional("lm", "an ARPA file, a binary store, or with --words a G.fst or G.carpa")
    parser.positional("g_out", "a binary OpenFst file, or G.carpa if the name ends in .carpa")


def run(args: Arguments) -> None:
    exactly_one(args, "words", "write-words")
    symbols, oov = SymbolTable.read(args.words) if args.words else None, oov_symbol(args)
    model = read_model(args.lm, symbols, oov)
    symbols = symbols or SymbolTable.for_words(model.vocabulary)
    compiled_writer(args.g_out, args.format)(model, symbols, args.g_out, oov=oov)
    if args.write_words:
        symbols.write(args.write_words)
    if args.write_missing:
        missing = word_labels(model, symbols, oov) == 0
        write_word_counts(rank_by_use(model, missing), args.write_missing)

"""Arguments that several commands share."""

from __future__ import annotations

from dataclasses import replace

from kaldi_lmadapt.cli.options import Arguments, Parser, number
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.info import LatticeInfo, read_info
from kaldi_lmadapt.lm.files import read_lm, write_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.wfst.compiled import oov_beside

MODEL_HELP = "ARPA, a binary store, G.fst, Gr.fst, G.carpa, or a lang or Vosk directory"


def add_model_output(parser: Parser) -> None:
    parser.positional("lm_out", "ARPA, compressed if .gz or .xz; a binary store if .bin or .store")


def load_model(args: Arguments, name: str) -> BackoffModel:
    """A model of any kind. A compiled one is read with --words, if the command has that."""
    return read_lm(name, words=getattr(args, "words", None))


def save_model(model: BackoffModel, args: Arguments, binary: bool | None = None) -> None:
    write_lm(model, args.lm_out, binary=binary, words=getattr(args, "words", None))
    log.info("wrote %s with %s n-grams", args.lm_out, " + ".join(map(str, model.sizes)))


def add_words(parser: Parser, required: bool = True) -> None:
    parser.option("--words", "the symbol table, words.txt", required=required)


def oov_symbol(args: Arguments) -> str | None:
    """The unknown word that the `oov.txt` beside `--words` names, as in a lang directory."""
    return oov_beside(args.words) if args.words else None


def given_symbols(args: Arguments) -> SymbolTable | None:
    return SymbolTable.read(args.words) if args.words else None


def add_acoustic_scale(parser: Parser) -> None:
    help = "weight of the acoustic costs (default: 0.1, unless the input says or shows otherwise)"
    parser.option("--acoustic-scale", help, type=number(0))


def add_word_penalty(parser: Parser) -> None:
    help = "cost added for each word (default: 0, unless the input says otherwise)"
    parser.option("--word-ins-penalty", help, type=number())


def lattice_info(table: str, args: Arguments, symbols: SymbolTable) -> LatticeInfo:
    """What is known of some lattices, with the user's scale and word penalty if given."""
    info = read_info(table)
    info.require_words(symbols)
    given = {
        "acoustic_scale": args.acoustic_scale,
        "word_penalty": vars(args).get("word_ins_penalty"),
    }
    for name, value in given.items():
        if value is None and getattr(info, name):
            log.info(
                "the %s is %g, as the lattices say", name.replace("_", " "), getattr(info, name)
            )
    return replace(info, **{name: value for name, value in given.items() if value is not None})


def add_lattice_beam(parser: Parser, default: float) -> None:
    parser.option(
        "--lattice-beam", "beam for determinizing raw lattices", default, type=number(0.2)
    )

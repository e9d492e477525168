"""Write the best transcript of each lattice, as a Kaldi text file of words."""

from __future__ import annotations

from kaldi_lmadapt.cli.common import add_acoustic_scale, add_word_penalty, add_words, lattice_info
from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.tables import table_file
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lattice.archive import read_lattices
from kaldi_lmadapt.lattice.batch import map_lattices


def configure(parser: Parser) -> None:
    add_words(parser)
    add_acoustic_scale(parser)
    add_word_penalty(parser)
    parser.positional("lattice_rspec", "such as ark:lat.1.gz")
    parser.positional("text_out", "`utterance words` lines")


def run(args: Arguments) -> None:
    symbols = SymbolTable.read(args.words)
    weights = lattice_info(args.lattice_rspec, args, symbols).weights
    paths = map_lattices(
        lambda lattice: symbols.spell(lattice.best_path(*weights)),
        read_lattices(args.lattice_rspec),
    )
    write_lines((" ".join([key, *words]) for key, words in paths), table_file(args.text_out))

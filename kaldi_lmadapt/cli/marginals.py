"""Sum the posterior of each word over lattices, for `adapt --counts`."""

from __future__ import annotations

from kaldi_lmadapt.cli.common import add_acoustic_scale, add_lattice_beam, add_words, lattice_info
from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.archive import read_lattices
from kaldi_lmadapt.lattice.batch import expected_counts
from kaldi_lmadapt.lattice.lattice import DEFAULT_BEAM
from kaldi_lmadapt.lm.counts import write_word_counts


def configure(parser: Parser) -> None:
    add_words(parser)
    add_acoustic_scale(parser)
    add_lattice_beam(parser, DEFAULT_BEAM)
    parser.positional("lattice_rspec", "such as ark:lat.1.gz")
    parser.positional("counts_out", "`word count` lines")


def run(args: Arguments) -> None:
    symbols = SymbolTable.read(args.words)
    scale, penalty = lattice_info(args.lattice_rspec, args, symbols).weights
    lattices = (
        (key, lattice.plus_graph_costs(penalty * (lattice.arcs["word"] != 0)))
        for key, lattice in read_lattices(args.lattice_rspec)
    )
    counts = expected_counts(lattices, symbols, scale, args.lattice_beam)
    write_word_counts(counts, args.counts_out)

"""Take the old model's scores out of lattices and put the new model's exact scores in.

A neural LM joins after that, or alone: it needs neither --old-lm nor --new-lm.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from kaldi_lmadapt.cli.common import add_lattice_beam, add_words, lattice_info, oov_symbol
from kaldi_lmadapt.cli.dynamic import wants_dynamic
from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.cli.rescoring import add_rescoring, check_rescoring, read_groups, read_swap
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.archive import read_lattices, write_lattices
from kaldi_lmadapt.lattice.batch import Lattices, compacted, naming_utterance, rescore_all
from kaldi_lmadapt.lattice.info import LatticeInfo, write_info
from kaldi_lmadapt.lattice.lattice import DEFAULT_BEAM
from kaldi_lmadapt.lattice.online import OnlineRescorer, best_words, reference_words
from kaldi_lmadapt.lattice.rescoring import Rescorer
from kaldi_lmadapt.lattice.word_check import with_words_checked
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.neural.request import neural_request


def configure(parser: Parser) -> None:
    add_words(parser)
    add_rescoring(parser)
    add_lattice_beam(parser, DEFAULT_BEAM)
    parser.flag("--write-compact", "write CompactLattice, not Lattice", default=True)
    parser.positional("lattice_rspec", "such as ark:lat.1.gz")
    parser.positional("lattice_wspec", "such as ark:new/lat.1.gz or ark,t:-")


def _compact_input(args: Arguments, scale: float) -> Lattices:
    any_raw = False
    for key, lattice in read_lattices(args.lattice_rspec):
        any_raw |= lattice.raw
        with naming_utterance(key):
            compact = compacted(lattice, scale, args.lattice_beam)
        yield key, compact
    if "--lattice-beam" in args.given_options and not any_raw:
        log.warning("--lattice-beam had no effect, since the lattices were already determinized")


def _swapped(
    args: Arguments,
    symbols: SymbolTable,
    info: LatticeInfo,
    lattices: Lattices,
    groups: Mapping[str, str] | None,
) -> Lattices:
    swap = read_swap(args, symbols)
    exact = info.has_exact_scores(args.old_scores and args.old_scores == "exact")
    oov = oov_symbol(args)
    if known := [model for model in (swap.old, swap.new) if isinstance(model, BackoffModel)]:
        lattices = with_words_checked(lattices, symbols, known[0])
    if isinstance(swap.new, BackoffModel):
        rescorer = Rescorer(swap.old, swap.new, symbols, exact_old=exact, oov=oov)
        return rescore_all(rescorer, lattices)
    learned = best_words(symbols, *info.weights)
    if swap.references is not None:
        learned = reference_words(swap.references, args.learn_from)
    online = OnlineRescorer(swap.old, swap.new, symbols, exact_old=exact, oov=oov)
    return online(lattices, learned, groups)


def run(args: Arguments) -> None:
    neural = neural_request(vars(args))
    check_rescoring(args)
    if args.new_lm and not args.old_lm:
        raise LmAdaptError("--old-lm is required with --new-lm. Give the model in the lattices.")
    symbols = SymbolTable.read(args.words)
    groups = read_groups(args)
    info = lattice_info(args.lattice_rspec, args, symbols)
    lattices = _compact_input(args, info.weights[0])
    if args.new_lm:
        lattices = _swapped(args, symbols, info, lattices, groups)
    if neural:
        lattices = neural.rescorer(symbols, oov_symbol(args))(lattices, *info.weights, groups)
    with write_lattices(args.lattice_wspec) as write:
        for key, lattice in lattices:
            write(key, lattice if args.write_compact else lattice.unpacked())
    is_one_model = info.scores in (None, "exact") and not (neural or wants_dynamic(args))
    scores = "exact" if is_one_model else "mixed"
    info = replace(info, scores=scores, model=None, model_checksum=None)
    write_info(info.of_words(symbols), args.lattice_wspec)

"""The options that `rescore-lattice` and `rescore-nbest` share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain

from kaldi_lmadapt.cli.common import MODEL_HELP, add_acoustic_scale, oov_symbol
from kaldi_lmadapt.cli.dynamic import add_dynamic, dynamic_model, wants_dynamic
from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.tables import table_file
from kaldi_lmadapt.kaldi.text import read_table, read_transcripts
from kaldi_lmadapt.lattice.batch import Lattices, rescore_all
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.online import OnlineRescorer, Transcriber, reference_words
from kaldi_lmadapt.lattice.rescoring import Rescorer, read_old_lm
from kaldi_lmadapt.lm.files import read_lm
from kaldi_lmadapt.lm.matching import require_overlap
from kaldi_lmadapt.lm.model import BackoffModel


def add_rescoring(parser: Parser, old_lm_required: bool) -> None:
    parser.option(
        "--old-lm",
        "the model, or its G.fst, whose scores come out",
        required=old_lm_required,
        metavar="LM",
    )
    parser.option(
        "--old-scores",
        "cheapest path through the backoff arcs, as after decoding, or exact, as after rescoring",
        "cheapest",
        choices=("cheapest", "exact"),
    )
    parser.option("--new-lm", MODEL_HELP, required=True, metavar="LM")
    add_acoustic_scale(parser)
    add_dynamic(parser)
    parser.option("--utt2group", "a cache and topics follow each group apart (default: one group)")
    parser.option("--learn-from", "they learn these references, and not the best hypotheses")


def rescored(
    args: Arguments, symbols: SymbolTable, lattices: Lattices, best: Transcriber
) -> Iterator[tuple[str, Lattice]]:
    """The lattices with the old model's scores swapped for the new one's.

    `best` gives the hypothesis that a rescored lattice stands for.
    """
    dynamic = wants_dynamic(args)
    if (args.utt2group or args.learn_from) and not (args.cache or args.topics):
        raise LmAdaptError("--utt2group and --learn-from need --cache or --topics. Add one.")
    old = read_old_lm(args.old_lm, symbols) if args.old_lm else None
    same = args.old_lm == args.new_lm
    new = old if same and isinstance(old, BackoffModel) else read_lm(args.new_lm, words=symbols)
    exact, oov = args.old_scores == "exact", oov_symbol(args)
    if not dynamic:
        return rescore_all(Rescorer(old, new, symbols, exact_old=exact, oov=oov), lattices)
    rescorer = OnlineRescorer(old, dynamic_model(args, new), symbols, exact_old=exact, oov=oov)
    groups = read_table(table_file(args.utt2group)) if args.utt2group else None
    return rescorer(
        lattices, _references(args.learn_from, new) if args.learn_from else best, groups
    )


def _references(name: str, model: BackoffModel) -> Transcriber:
    references = read_transcripts(table_file(name))
    require_overlap(Counter(chain.from_iterable(references.values())), model.vocabulary, name)
    return reference_words(references, name)

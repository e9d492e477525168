"""The options that `rescore-lattice` and `rescore-nbest` share."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING

from kaldi_lmadapt.adapt.support.dynamic_options import DYNAMIC
from kaldi_lmadapt.cli.common import MODEL_HELP, add_acoustic_scale
from kaldi_lmadapt.cli.dynamic import add_dynamic, dynamic_model, wants_dynamic
from kaldi_lmadapt.cli.options import Arguments, Parser, refuse_unused
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.groups import read_utt2group
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.tables import table_file
from kaldi_lmadapt.lm.files import read_lm
from kaldi_lmadapt.lm.matching import require_overlap
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.neural.request import NeuralOptions
from kaldi_lmadapt.scoring.files import read_kaldi_references
from kaldi_lmadapt.wfst.formats.fst import Fst
from kaldi_lmadapt.wfst.sources import read_old_lm

if TYPE_CHECKING:
    from kaldi_lmadapt.adapt.dynamic import DynamicModel


def add_rescoring(parser: Parser) -> None:
    parser.option("--old-lm", "the model, or its G.fst, whose scores come out", metavar="LM")
    parser.option(
        "--old-scores",
        "cheapest path through the backoff arcs, as after decoding, or exact, as after rescoring "
        "(default: cheapest, unless the lattices say otherwise)",
        choices=("cheapest", "exact"),
    )
    parser.option("--new-lm", f"{MODEL_HELP}; optional with --neural-lm", metavar="LM")
    add_acoustic_scale(parser)
    parser.option(
        "--utt2group",
        "`utterance group` lines or a segments file: a cache, topics and a neural LM follow each "
        "group apart (default: one group)",
    )
    add_dynamic(parser)
    with parser.group(DYNAMIC):
        parser.option("--learn-from", "a cache and topics learn these references, not hypotheses")
    parser.declare(NeuralOptions)


def check_rescoring(args: Arguments) -> None:
    """Refuse options that would do nothing."""
    dynamic, learns = wants_dynamic(args), args.cache or args.topics
    if not args.new_lm:
        if dynamic or not args.neural_lm:
            raise LmAdaptError(
                "--new-lm is required, unless --neural-lm is the only model. Add it."
            )
        refuse_unused(args, "--old-lm", "--new-weight", because="without --new-lm")
    if not args.old_lm:
        refuse_unused(args, "--old-scores", because="without --old-lm")
    if args.learn_from and not learns:
        raise LmAdaptError("the references of --learn-from need --cache or --topics. Add one.")
    if args.utt2group and not (learns or (args.neural_lm and args.neural_context is not False)):
        raise LmAdaptError(
            "the groups of --utt2group need --cache or --topics, or --neural-lm with its context. "
            "Add one."
        )


def read_groups(args: Arguments) -> dict[str, str] | None:
    return read_utt2group(table_file(args.utt2group)) if args.utt2group else None


@dataclass(frozen=True)
class Swap:
    """The model whose scores come out, the one whose scores go in, and what that one learns."""

    old: BackoffModel | Fst | None
    new: BackoffModel | DynamicModel
    references: dict[str, list[str]] | None


def read_swap(args: Arguments, symbols: SymbolTable | None) -> Swap:
    old = read_old_lm(args.old_lm, symbols) if args.old_lm else None
    same = args.old_lm == args.new_lm
    new = old if same and isinstance(old, BackoffModel) else read_lm(args.new_lm, words=symbols)
    references = None
    if args.learn_from:
        references = read_kaldi_references(table_file(args.learn_from))
        words = Counter(chain.from_iterable(references.values()))
        require_overlap(words, new.vocabulary, args.learn_from)
    return Swap(old, dynamic_model(args, new) if wants_dynamic(args) else new, references)

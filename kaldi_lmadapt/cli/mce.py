"""Train a model by minimum classification error, so that it ranks N-best lists well.

The lists are read as by rescore-nbest. A hypothesis scores its scaled acoustic cost and the
model's log-probability; in each list, the one with the fewest word errors is the one to win.
"""

from __future__ import annotations

from kaldi_lmadapt.adapt.mce import Candidates, train_mce
from kaldi_lmadapt.cli.common import (
    MODEL_HELP,
    add_acoustic_scale,
    add_model_output,
    given_symbols,
    load_model,
    save_model,
)
from kaldi_lmadapt.cli.options import Arguments, Parser, count, number, refuse_unused
from kaldi_lmadapt.lattice.nbest_costs import suitable_scale
from kaldi_lmadapt.lattice.nbest_files import read_nbest
from kaldi_lmadapt.lm.files import compiled_kind
from kaldi_lmadapt.scoring.error_rate import check_keys, count_errors
from kaldi_lmadapt.scoring.files import read_kaldi_references


def configure(parser: Parser) -> None:
    parser.option("--words", "the words.txt of the lists' integer labels, or of a compiled model")
    add_acoustic_scale(parser)
    parser.option("--ac-cost", "table of acoustic costs")
    parser.option("--order", "length of the n-grams that are trained", 2, type=count)
    parser.option("--epochs", "passes over the lists", 5, type=count)
    parser.option("--step", "learning rate", 0.5, type=number(0, 10))
    parser.positional("lm", MODEL_HELP)
    parser.positional("nbest", "table of words (integer labels with --words), or JSON lines")
    parser.positional("ref", "`utterance words` lines")
    add_model_output(parser)


def run(args: Arguments) -> None:
    if not (args.ac_cost or compiled_kind(args.lm) or compiled_kind(args.lm_out)):
        refuse_unused(args, "--words", because="with JSON lines, which are in words")
    lists, costs = read_nbest(args.nbest, args.ac_cost, None, given_symbols(args))
    if args.acoustic_scale is None:
        args.acoustic_scale = suitable_scale(costs, swaps_models=True)
    references = read_kaldi_references(args.ref)
    # References that have no list are of no concern in training, unless none has one.
    listed = {key: references[key] for key in lists if key in references}
    check_keys(listed or references, lists, args.ref)
    candidates = (
        Candidates(
            [h.words for h in lists[key]],
            [args.acoustic_scale * h.ac_cost for h in lists[key]],
            [count_errors(reference, h.words).errors for h in lists[key]],
        )
        for key, reference in listed.items()
    )
    model = load_model(args, args.lm)
    trained = train_mce(model, candidates, order=args.order, epochs=args.epochs, step=args.step)
    save_model(trained, args)

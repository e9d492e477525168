"""Interpolate models, of any orders and vocabularies, into one backoff model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from kaldi_lmadapt.adapt.mixture import (
    Mixture,
    checked_weights,
    em_weights,
    log_weights,
    mix,
    tune_weights,
)
from kaldi_lmadapt.adapt.mixture.log_linear import log_linear, tune_log_linear
from kaldi_lmadapt.cli.common import (
    MODEL_HELP,
    add_acoustic_scale,
    add_words,
    lattice_info,
    oov_symbol,
)
from kaldi_lmadapt.cli.model_change import OUTPUT_HELP, ModelChange
from kaldi_lmadapt.cli.options import Arguments, Parser, exactly_one, numbers, refuse_unused
from kaldi_lmadapt.cli.text_options import (
    TEXT_OPTIONS,
    add_text_options,
    read_text_argument,
)
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.archive import read_lattices
from kaldi_lmadapt.lattice.batch import compacted, map_lattices
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.rescoring import Expander
from kaldi_lmadapt.lm.mistakes import warn_of_letter_case
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.scratch import large_arrays_on_disk
from kaldi_lmadapt.lm.vocabulary import Vocabulary

_LEAST_POSTERIOR = 1e-4


def configure(parser: Parser) -> None:
    parser.option("--weights", "a weight for each model", type=numbers, metavar="A,B,...")
    parser.option("--tune", "find the weights that suit this text or these hypotheses best")
    parser.option("--tune-lattices", "or these lattices, with --words", metavar="RSPEC")
    add_words(parser, required=False)
    add_acoustic_scale(parser)
    parser.flag("--log-linear", "multiply the models, with the weights as powers")
    add_text_options(parser)
    parser.positional("lm", MODEL_HELP, nargs="+")
    parser.positional("lm_out", OUTPUT_HELP.replace("if LM", "if the first LM"))


def _lattice_weights(models: Sequence[BackoffModel], args: Arguments) -> list[float]:
    """EM on the posterior expected count of each n-gram."""
    mixture = Mixture(models)
    symbols = SymbolTable.read(args.words)
    scale, penalty = lattice_info(args.tune_lattices, args, symbols).weights
    expander = Expander(mixture, symbols, oov_symbol(args))
    expander.report_unknown_words()

    def observe(lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
        if lattice.is_empty:
            return np.zeros((len(models), 0)), np.zeros(0)
        expanded = expander.expand(compacted(lattice, scale))
        counts = expanded.lattice.posteriors(scale, penalty)[expanded.scored]
        words = expanded.ngrams[:, -1]
        used = (counts > _LEAST_POSTERIOR) & (words != mixture.vocabulary.unknown)
        return mixture.probabilities(expanded.ngrams[used]), counts[used]

    parts = [part for _, part in map_lattices(observe, read_lattices(args.tune_lattices))]
    probabilities, counts = map(np.hstack, zip(*parts, strict=True))
    if not len(counts):
        raise LmAdaptError(f"{args.tune_lattices} has only empty lattices. Check the decoding.")
    return em_weights(probabilities, counts).tolist()


def run(args: Arguments) -> None:
    if len(args.lm) < 2:
        raise LmAdaptError("give at least two models and then the output.")
    source, weights = exactly_one(args, "weights", "tune", "tune-lattices"), args.weights
    if source == "tune-lattices" and not args.words:
        raise LmAdaptError("lattices need their symbol table. Give --words.")
    if source == "tune-lattices" and args.log_linear:
        raise LmAdaptError("log-linear weights are tuned on text. Give hypotheses with --tune.")
    if source == "weights" and not args.log_linear:
        weights = checked_weights(weights, len(args.lm)).tolist()
    if source != "tune":
        refuse_unused(args, *TEXT_OPTIONS, because="without --tune")
    if source != "tune-lattices" and "--acoustic-scale" in args.given_options:
        log.warning("--acoustic-scale has no effect without --tune-lattices")
    with large_arrays_on_disk():
        _mix(args, source, weights)


def _mix(args: Arguments, source: str, weights: list[float]) -> None:
    job = ModelChange(args, args.lm[0])
    models = [job.model, *map(job.read, args.lm[1:])]
    vocabularies = [model.vocabulary for model in models]
    warn_of_letter_case(args.lm, vocabularies)
    if source == "tune":
        text = read_text_argument(args, args.tune, reduce(Vocabulary.extended, vocabularies))
        weights = (tune_log_linear if args.log_linear else tune_weights)(models, text)
    elif source == "tune-lattices":
        weights = _lattice_weights(models, args)
    log_weights(weights)
    combine = log_linear if args.log_linear else mix
    job.write(lambda first: combine([first, *models[1:]], weights))

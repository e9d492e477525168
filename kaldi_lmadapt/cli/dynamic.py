"""The options that add a cache, a class model or topic models to `ppl` and to rescoring."""

from __future__ import annotations

from typing import TYPE_CHECKING

from kaldi_lmadapt.adapt.support.dynamic_options import DYNAMIC, DynamicOptions, dynamic_arguments
from kaldi_lmadapt.cli.options import Arguments, Parser, number
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.options import check_options

if TYPE_CHECKING:
    from kaldi_lmadapt.adapt.dynamic import DynamicModel


def add_dynamic(parser: Parser) -> None:
    parser.declare(DynamicOptions)
    with parser.group(DYNAMIC):
        parser.option("--beta", "strength of --cache=marginals (default: 0.5)", type=number(0, 2))


def wants_dynamic(args: Arguments) -> bool:
    """Whether any method is asked for. Refuses a setting that would have no effect."""
    check_options(DynamicOptions, vars(args))
    if args.beta is not None and args.cache != "marginals":
        raise LmAdaptError("--beta needs --cache=marginals. Add that option.")
    return bool(args.cache or args.class_lm or args.topics)


def dynamic_model(args: Arguments, word_model: BackoffModel) -> DynamicModel:
    # Imported here, so that a run without these methods does not wait for them.
    from kaldi_lmadapt.adapt.dynamic import DynamicModel

    strength = {} if args.beta is None else {"beta": args.beta}
    return DynamicModel(word_model, **dynamic_arguments(vars(args)), **strength)

"""Drop the n-grams whose loss changes the model least, by relative entropy."""

from __future__ import annotations

from functools import partial

from kaldi_lmadapt.cli.model_change import ModelChange, add_model_change
from kaldi_lmadapt.cli.options import Arguments, Parser, count, exactly_one, number
from kaldi_lmadapt.lm.pruning import prune


def configure(parser: Parser) -> None:
    parser.option(
        "--threshold", "least rise in perplexity that keeps an n-gram, such as 1e-7", type=number(0)
    )
    parser.option("--size", "keep at most this many n-grams in all", type=count)
    add_model_change(parser)


def run(args: Arguments) -> None:
    exactly_one(args, "threshold", "size")
    ModelChange(args).write(partial(prune, threshold=args.threshold, size=args.size))

"""The options that add a cache, a class model or topic models to `ppl` and to rescoring."""

from __future__ import annotations

from typing import TYPE_CHECKING

from kaldi_lmadapt.adapt.support.dynamic_options import (
    CACHE_SIZE,
    CACHE_WEIGHTS,
    CLASS_WEIGHT,
    TOPIC_MIXES,
    WORD_CACHES,
    check_needs,
    dynamic_arguments,
)
from kaldi_lmadapt.cli.options import Arguments, Parser, count, number
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.model import BackoffModel

if TYPE_CHECKING:
    from kaldi_lmadapt.adapt.dynamic import DynamicModel


def _add_cache_settings(parser: Parser, weights: str) -> None:
    parser.option("--cache-weight", f"share of the cache (default: {weights})", type=number(0, 1))
    parser.option("--cache-size", f"words in the cache (default: {CACHE_SIZE})", type=count)


def _add_classes(parser: Parser) -> None:
    parser.option("--class-lm", "interpolate with this model over classes", metavar="LM")
    parser.option("--class-members", "its `word class log-probability` lines")


def _add_topics(parser: Parser) -> None:
    parser.option("--topics", "interpolate with the models in this list, as `cluster` writes it")
    parser.option(
        "--topic-mix", "all topics at once (the default), or only the best", choices=TOPIC_MIXES
    )


def add_dynamic(parser: Parser) -> None:
    # The parser has no defaults for these, so that a setting without its method can be refused.
    weights = ", ".join(f"{weight} for {kind}" for kind, weight in CACHE_WEIGHTS.items())
    parser.option(
        "--cache",
        "interpolate with the recent words or pairs, or adapt the marginals to them",
        choices=tuple(CACHE_WEIGHTS),
    )
    _add_cache_settings(parser, weights)
    parser.option("--beta", "strength of --cache=marginals (default: 0.5)", type=number(0, 2))
    _add_classes(parser)
    parser.option("--class-weight", f"its share (default: {CLASS_WEIGHT})", type=number(0, 1))
    _add_topics(parser)


def wants_dynamic(args: Arguments) -> bool:
    """Whether any method is asked for. Refuses a setting that would have no effect."""
    check_needs(vars(args))
    if args.beta is not None and args.cache != "marginals":
        raise LmAdaptError("--beta needs --cache=marginals. Add that option.")
    return bool(args.cache or args.class_lm or args.topics)


def dynamic_model(args: Arguments, word_model: BackoffModel) -> DynamicModel:
    # Imported here, so that a run without these methods does not wait for them.
    from kaldi_lmadapt.adapt.dynamic import DynamicModel

    strength = {} if args.beta is None else {"beta": args.beta}
    return DynamicModel(word_model, **dynamic_arguments(vars(args)), **strength)


def add_final_dynamic(parser: Parser) -> None:
    """The same models for `two-pass`, whose own method is to adapt the marginals."""
    with parser.group("the final rescoring: classes, a cache and topics"):
        parser.option(
            "--class-weight",
            "weight of the collection's class model, or 0 for none (default: fitted to each "
            "group with lattices or Vosk, else 0), "
            f"or of --class-lm (default: {CLASS_WEIGHT})",
            type=number(0, 1),
        )
        _add_classes(parser)
        parser.option("--cache", "interpolate with the recent words or pairs", choices=WORD_CACHES)
        _add_cache_settings(parser, str(CACHE_WEIGHTS["bigram"]))
        _add_topics(parser)

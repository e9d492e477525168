"""Make listed words and phrases likelier. New words are added.

Each line of the list is a word or a phrase, perhaps followed by its own weight. Rescoring cannot
bring back a word that the first pass pruned, so decode again with the result where you can.
"""

from __future__ import annotations

from collections import Counter

from kaldi_lmadapt.adapt.boost import DEFAULT_MAX_ORDER, boost
from kaldi_lmadapt.cli.model_change import ModelChange, add_model_change
from kaldi_lmadapt.cli.new_words import add_new_words, write_boosted_graph
from kaldi_lmadapt.cli.options import Arguments, Parser, count, number, refuse_unused
from kaldi_lmadapt.cli.text_options import (
    add_text_options,
    read_word_list_argument,
)
from kaldi_lmadapt.text.word_list import DEFAULT_WEIGHT, LEAST_WEIGHT, MOST_WEIGHT


def configure(parser: Parser) -> None:
    parser.option(
        "--weight",
        "how many times likelier, for a line with no weight",
        DEFAULT_WEIGHT,
        type=number(LEAST_WEIGHT, MOST_WEIGHT),
    )
    parser.option(
        "--max-order",
        "how far long phrases may raise the model's order; KenLM loads up to 6",
        DEFAULT_MAX_ORDER,
        type=count,
    )
    add_text_options(parser, containers=False)
    parser.positional("phrases", "`words [weight]` lines, a table, or JSON")
    add_model_change(parser)
    add_new_words(parser)


def run(args: Arguments) -> None:
    job = ModelChange(args)
    phrases = read_word_list_argument(args, args.phrases, job.vocabulary, args.weight)
    if job.directory and not job.directory.model_files:
        refuse_unused(args, "--max-order", because="on a model that has only HCLG.fst")
        write_boosted_graph(args, job.directory, phrases)
    else:
        words = Counter(word for phrase in phrases for word in phrase.split(" "))
        job.write_for_words(
            lambda model: boost(model, phrases, max_order=args.max_order), words, may_grow=True
        )

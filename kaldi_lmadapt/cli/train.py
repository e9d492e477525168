"""Estimate an interpolated backoff model from text or from counts."""

from __future__ import annotations

from kaldi_lmadapt.cli.common import add_model_output, save_model
from kaldi_lmadapt.cli.options import Arguments, Parser, count, numbers, refuse_unused
from kaldi_lmadapt.cli.text_options import TEXT_OPTIONS
from kaldi_lmadapt.cli.training import add_vocab, listed_words, training_text
from kaldi_lmadapt.lm.counts import count_ngrams, read_ngram_counts, training_vocabulary
from kaldi_lmadapt.lm.smoothing import SMOOTHINGS, estimate


def configure(parser: Parser) -> None:
    parser.option("--order", "length of the longest n-grams", 3, type=count)
    parser.option(
        "--smoothing",
        "modified Kneser-Ney, Witten-Bell or absolute discounting",
        "kn",
        choices=SMOOTHINGS,
    )
    add_vocab(parser)
    parser.option(
        "--min-counts",
        "least count of each order from 1, such as 1,1,2",
        type=numbers,
        metavar="A,B,...",
    )
    parser.flag("--from-counts", "TEXT has `words count` lines, and counts may be fractional")
    parser.positional("text", "one sentence on each line")
    add_model_output(parser)


def run(args: Arguments) -> None:
    words = listed_words(args)
    vocabulary = training_vocabulary(words) if words else None
    if args.from_counts:
        refuse_unused(args, *TEXT_OPTIONS, because="with --from-counts")
        counts = read_ngram_counts(args.text, args.order, vocabulary)
    else:
        counts = count_ngrams(training_text(args, words), args.order, vocabulary)
    save_model(estimate(counts, args.smoothing, args.min_counts or ()), args)

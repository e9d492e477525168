"""Measure a model's perplexity on a text. Unknown words are counted and left out.

A cache and the weights of topics follow the text, and start afresh after each blank line.
"""

from __future__ import annotations

import json
from dataclasses import asdict

from kaldi_lmadapt.cli.common import MODEL_HELP, add_words, load_model
from kaldi_lmadapt.cli.dynamic import add_dynamic, dynamic_model, wants_dynamic
from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.cli.text_options import (
    add_text_options,
    read_literal_text,
)
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.matching import describe_mismatch, warn_of_lookalikes, word_counts
from kaldi_lmadapt.lm.perplexity import perplexity


def configure(parser: Parser) -> None:
    parser.flag("--json", "print sentences, words, oovs, logprob (base 10) and ppl as JSON")
    add_words(parser, required=False)
    add_dynamic(parser)
    add_text_options(parser, default=False)
    parser.positional("lm", MODEL_HELP)
    parser.positional("text", "one sentence on each line")


def run(args: Arguments) -> None:
    dynamic = wants_dynamic(args)
    model = load_model(args, args.lm)
    text = read_literal_text(args, args.text, model)
    result = perplexity(dynamic_model(args, model) if dynamic else model, text)
    if result.oovs:
        warn_of_lookalikes(f"{args.lm} and {text.name}", model.vocabulary, text.vocabulary)
    if 2 * result.oovs > result.words and (
        why := describe_mismatch(word_counts(text), model.vocabulary)
    ):
        log.warning("%s: %s", text.name, why)
    if args.json:
        print(json.dumps(asdict(result) | {"ppl": result.ppl}))
    else:
        print(
            f"{result.sentences} sentences, {result.words} words, {result.oovs} OOVs, "
            f"logprob {result.logprob:.4f}, ppl {result.ppl:.4f}"
        )

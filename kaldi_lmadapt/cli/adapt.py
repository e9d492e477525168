"""Adapt a model. By default p(w|h) is multiplied by (p_adap(w) / p_back(w))^beta.

--method=best gives the lowest perplexity from a text. Methods can be joined with + and take
options after a colon, as in marginals:beta=0.6+interpolate or retrieve+terminology:size=500.
"""

from __future__ import annotations

import os

from kaldi_lmadapt.adapt.chain import Chain, parse_chain
from kaldi_lmadapt.adapt.chain.evidence import Evidence
from kaldi_lmadapt.adapt.chain.steps import STEPS
from kaldi_lmadapt.adapt.marginals import NORMALIZATIONS
from kaldi_lmadapt.adapt.retrieval import read_collection
from kaldi_lmadapt.cli.model_change import ModelChange, add_model_change
from kaldi_lmadapt.cli.new_words import add_new_words, lexicon_options
from kaldi_lmadapt.cli.options import Arguments, Parser, exactly_one, number, refuse_unused
from kaldi_lmadapt.cli.text_options import (
    CONTAINER_OPTIONS,
    TEXT_HELP,
    TEXT_OPTIONS,
    add_text_options,
    read_text_argument,
    text_options,
)
from kaldi_lmadapt.lm.counts import read_word_counts
from kaldi_lmadapt.lm.documents import read_documents
from kaldi_lmadapt.lm.matching import match_counts, word_counts


def configure(parser: Parser) -> None:
    with parser.group("what to adapt to: one of"):
        parser.option("--text", f"in-domain text or hypotheses: {TEXT_HELP}")
        parser.option("--counts", "`word count` lines, such as `marginals` writes")
        parser.option("--unigram", "the word marginals of this model", metavar="LM")
    with parser.group("method"):
        parser.option("--method", f"steps among {', '.join(STEPS)}", "marginals", metavar="CHAIN")
        parser.option("--beta", "strength: 0 changes nothing (default: 0.5)", type=number(0, 2))
        parser.option(
            "--normalize",
            "how each history is brought back to 1 (default: exact)",
            choices=NORMALIZATIONS,
        )
        parser.option("--dev", "held-out text to tune weights on (default: cross-validation)")
        parser.option("--collection", "text or index to retrieve from, or with background counts")
        parser.option("--mix-lm", "a further model; may be repeated", action="append", metavar="LM")
        parser.flag("--new-words", "let methods that add the text's n-grams add its words", True)
    add_text_options(parser)
    add_model_change(parser, "the words.txt of a compiled LM, or to compile LM_OUT with")
    add_new_words(parser)


def _chain(args: Arguments) -> Chain:
    """The method, once it is known to use every option that was given."""
    chain = parse_chain(args.method)
    for option in ("beta", "normalize"):
        if (value := getattr(args, option)) is not None:
            chain = chain.with_default(option, value)
    inputs = {key: getattr(args, key) for key in ("text", "counts", "unigram", "collection", "dev")}
    inputs["models"] = args.mix_lm
    # A model directory takes new words with any method.
    asked = args.new_words and "--new-words" in args.given_options
    inputs["new_words"] = asked and not os.path.isdir(args.lm)
    chain.check([name for name, value in inputs.items() if value])
    return chain


def run(args: Arguments) -> None:
    kind, chain = exactly_one(args, "text", "counts", "unigram"), _chain(args)
    if kind != "text":
        unused = TEXT_OPTIONS if kind == "unigram" and not args.collection else CONTAINER_OPTIONS
        refuse_unused(args, *unused, because="without --text")
    job = ModelChange(args)
    with job.in_little_memory():
        _adapt(args, job, kind, chain)


def _adapt(args: Arguments, job: ModelChange, kind: str, chain: Chain) -> None:
    options = text_options(args)
    counts = read_word_counts(args.counts) if kind == "counts" else None
    add = args.new_words and args.beta != 0
    adding = lexicon_options(args, job, add)
    model = job.model
    others = options.for_other_texts()
    counts = counts and match_counts(counts, model, options)
    evidence = Evidence(
        text=read_text_argument(args, args.text, model) if kind == "text" else None,
        counts=counts,
        collection=read_collection(args.collection, model, options=others)
        if args.collection
        else None,
        models=[job.read(name) for name in args.mix_lm or ()],
        unigram=job.read(args.unigram) if kind == "unigram" else None,
        dev=read_documents(args.dev, model, others) if args.dev else None,
        new_words=args.new_words,
    )
    job.write(
        lambda model: chain(model, evidence),
        word_counts(evidence.text) if evidence.text else counts or {},
        options=adding,
        add=add,
        kind="fst" if args.words else None,
    )

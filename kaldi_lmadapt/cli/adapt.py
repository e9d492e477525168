"""Adapt a model. By default p(w|h) is multiplied by (p_adap(w) / p_back(w))^beta.

--method=best gives the lowest perplexity from a text. Methods can be joined with + and take
options after a colon, as in marginals:beta=0.6+interpolate or retrieve+terminology:size=500.
"""

from __future__ import annotations

from kaldi_lmadapt.adapt.chain import Chain, parse_chain
from kaldi_lmadapt.adapt.chain.evidence import Evidence
from kaldi_lmadapt.adapt.chain.steps import STEPS
from kaldi_lmadapt.adapt.marginals import NORMALIZATIONS
from kaldi_lmadapt.adapt.retrieval import read_collection
from kaldi_lmadapt.cli.model_change import ModelChange, add_model_change
from kaldi_lmadapt.cli.new_words import add_new_words
from kaldi_lmadapt.cli.options import Arguments, Parser, exactly_one, number
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.corpus import read_text
from kaldi_lmadapt.lm.counts import read_word_counts
from kaldi_lmadapt.lm.matching import match_counts, match_text, word_counts


def configure(parser: Parser) -> None:
    parser.option("--text", "adapt to this text")
    parser.option("--counts", "adapt to these `word count` lines, such as `marginals` writes")
    parser.option("--unigram", "adapt to the word marginals of this model", metavar="LM")
    parser.option("--beta", "strength: 0 changes nothing (default: 0.5)", type=number(0, 2))
    parser.option(
        "--normalize",
        "how each history is brought back to 1 (default: exact)",
        choices=NORMALIZATIONS,
    )
    parser.option("--method", f"steps among {', '.join(STEPS)}", "marginals", metavar="CHAIN")
    parser.option("--collection", "text or index to retrieve from, or with the background counts")
    parser.option("--mix-lm", "a further model; may be repeated", action="append", metavar="LM")
    parser.flag("--new-words", "let methods that add the text's n-grams add its words", True)
    add_model_change(parser, "the words.txt of a compiled LM; LM_OUT is then compiled with it")
    add_new_words(parser)


def _chain(args: Arguments) -> Chain:
    """The method, with --beta and --normalize as the defaults of its `marginals` steps."""
    steps = parse_chain(args.method).steps
    given = {key: vars(args)[key] for key in ("beta", "normalize") if vars(args)[key] is not None}
    if given and "marginals" not in dict(steps):
        raise LmAdaptError(
            f"--{next(iter(given))} is for the method marginals. Give other methods their options "
            "after a colon, as in --method=gis:beta=0.3."
        )
    chain = Chain([(name, given | own if name == "marginals" else own) for name, own in steps])
    inputs = {"text": args.text, "collection": args.collection, "models": args.mix_lm}
    chain.require([need for need, value in inputs.items() if value])
    used = {need for name, _ in steps for need in (*STEPS[name].needs, *STEPS[name].takes)}
    for option, need in (("--collection", "collection"), ("--mix-lm", "models")):
        if inputs[need] and need not in used:
            raise LmAdaptError(f"{args.method} makes no use of {option}. Choose another --method.")
    return chain


def run(args: Arguments) -> None:
    kind, chain = exactly_one(args, "text", "counts", "unigram"), _chain(args)
    text = read_text(args.text) if kind == "text" else None
    counts = read_word_counts(args.counts) if kind == "counts" else None
    job = ModelChange(args)
    model = job.model
    evidence = Evidence(
        text=text and match_text(text, model.vocabulary),
        counts=counts,
        collection=read_collection(args.collection, model.vocabulary) if args.collection else None,
        models=[job.read(name) for name in args.mix_lm or ()],
        unigram=job.read(args.unigram) if kind == "unigram" else None,
        new_words=args.new_words,
    )
    job.write_for_words(
        lambda model: chain(model, evidence),
        word_counts(evidence.text)
        if evidence.text
        else match_counts(counts or {}, model.vocabulary),
        add=args.new_words and args.beta != 0,
        kind="fst" if args.words else None,
    )

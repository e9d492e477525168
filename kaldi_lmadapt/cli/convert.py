"""Write a model as ARPA, or as a binary store, which opens at once and is shared between jobs."""

from __future__ import annotations

from kaldi_lmadapt.cli.common import MODEL_HELP, add_model_output, add_words, load_model, save_model
from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.files import named_as_store
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.scratch import large_arrays_on_disk


def configure(parser: Parser) -> None:
    add_words(parser, required=False)
    parser.option("--format", "the output's format, whatever its name", choices=("arpa", "store"))
    parser.flag("--word-marginal", "put in the store what `adapt` and `two-pass` first compute")
    parser.positional("lm", MODEL_HELP)
    add_model_output(parser)


def run(args: Arguments) -> None:
    with large_arrays_on_disk():
        model = load_model(args, args.lm)
    binary = args.format and args.format == "store"
    if args.word_marginal and (named_as_store(args.lm_out) if binary is None else binary):
        word_marginal(model)
    elif args.word_marginal:
        log.warning("--word-marginal has no effect, since only a store keeps it")
    save_model(model, args, binary)

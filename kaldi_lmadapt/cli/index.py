"""Index a text collection once, for `--collection`. A blank line ends a document."""

from __future__ import annotations

from kaldi_lmadapt.adapt.retrieval import PASSAGE_WORDS, read_collection
from kaldi_lmadapt.cli.options import Arguments, Parser, count, refuse_unused
from kaldi_lmadapt.cli.text_options import TEXT_HELP, add_text_options, text_options
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.documents import write_documents
from kaldi_lmadapt.lm.files import read_lm


def configure(parser: Parser) -> None:
    parser.option("--lm", "bring the text to this model's spelling", metavar="LM")
    parser.option("--order", "order of the model of the whole collection", 3, type=count)
    parser.option("--passage-words", "length of a passage", PASSAGE_WORDS, type=count)
    add_text_options(parser)
    parser.flag("--classes", "store a class model, for the final rescoring of two-pass", True)
    parser.positional("text", TEXT_HELP)
    parser.positional("index_out", "the index, which holds the text too")


def run(args: Arguments) -> None:
    if not args.lm:
        refuse_unused(args, "--language", because="without --lm")
    spelling = read_lm(args.lm) if args.lm else None
    collection = read_collection(
        args.text, spelling, args.order, args.passage_words, text_options(args)
    )
    if args.write_text:
        write_documents(collection.text, args.write_text)
    (collection.with_classes() if args.classes else collection).write(args.index_out)
    log.info("indexed %d words in %d passages", len(collection.text.tokens), len(collection))

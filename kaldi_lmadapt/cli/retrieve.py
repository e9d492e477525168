"""Write the passages of a collection that are nearest to a text, with a blank line after each.

The text may be first-pass hypotheses. To see what two-pass retrieves for a group, give the counts
that `marginals` writes for its lattices, with --from-counts --weighting=centred.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from kaldi_lmadapt.adapt.retrieval import read_collection
from kaldi_lmadapt.adapt.retrieval.topic_corpus import KEYWORDS, PASSAGES, WEIGHTINGS, retrieve
from kaldi_lmadapt.cli.options import Arguments, Parser, count, refuse_unused
from kaldi_lmadapt.cli.text_options import (
    CONTAINER_OPTIONS,
    add_text_options,
    read_text_argument,
    text_options,
)
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.counts import read_word_counts
from kaldi_lmadapt.lm.matching import match_counts


def configure(parser: Parser) -> None:
    parser.option(
        "--weighting",
        "query with the words of highest TF-IDF, or with all words as two-pass does",
        "keywords",
        choices=WEIGHTINGS,
    )
    parser.option("--keywords", f"how many words make the query (default: {KEYWORDS})", type=count)
    parser.option(
        "--passages",
        f"how many to write, nearest first (default: {PASSAGES}; if centred, as many as two-pass)",
        type=count,
    )
    parser.flag("--from-counts", "TEXT is `word count` lines")
    add_text_options(parser)
    parser.positional("collection", "a text or folder, or its index from `index`")
    parser.positional("text", "the query: a text or hypotheses, with or without utterance ids")
    parser.positional("text_out", "the topic corpus")


def _lines(topic: Corpus) -> Iterator[str]:
    ends = set(topic.document_starts.tolist())
    for number, words in enumerate(topic, 1):
        yield " ".join(words)
        if number in ends:
            yield ""


def run(args: Arguments) -> None:
    if args.weighting == "centred":
        refuse_unused(args, "--keywords", because="with --weighting=centred")
    reading = text_options(args)
    collection = read_collection(args.collection, options=reading.for_other_texts())
    query: Corpus | Mapping[str, float]
    if args.from_counts:
        refuse_unused(args, *CONTAINER_OPTIONS, because="with --from-counts")
        query = match_counts(read_word_counts(args.text), collection.vocabulary, reading)
    else:
        query = read_text_argument(args, args.text, collection.vocabulary)
    options = {name: getattr(args, name) for name in ("weighting", "keywords", "passages")}
    write_lines(_lines(retrieve(collection, query, **options)), args.text_out)

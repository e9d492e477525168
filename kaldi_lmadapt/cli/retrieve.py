"""Write the passages of a collection that are nearest to a text, with a blank line after each.

The text may be first-pass hypotheses. Its keywords, by TF-IDF, are the query.
"""

from __future__ import annotations

from collections.abc import Iterator

from kaldi_lmadapt.adapt.retrieval import read_collection
from kaldi_lmadapt.adapt.retrieval.topic_corpus import KEYWORDS, PASSAGES, retrieve
from kaldi_lmadapt.cli.options import Arguments, Parser, count
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lm.corpus import Corpus, read_text


def configure(parser: Parser) -> None:
    parser.option("--keywords", "how many words of the text make the query", KEYWORDS, type=count)
    parser.option("--passages", "how many passages to write, nearest first", PASSAGES, type=count)
    parser.positional("collection", "a text, or its index from `index`")
    parser.positional("text", "one sentence on each line, with or without utterance ids")
    parser.positional("text_out", "the topic corpus")


def _lines(topic: Corpus) -> Iterator[str]:
    ends = set(topic.document_starts.tolist())
    for number, words in enumerate(topic, 1):
        yield " ".join(words)
        if number in ends:
            yield ""


def run(args: Arguments) -> None:
    query, collection = read_text(args.text), read_collection(args.collection)
    topic = retrieve(collection, query, keywords=args.keywords, passages=args.passages)
    write_lines(_lines(topic), args.text_out)

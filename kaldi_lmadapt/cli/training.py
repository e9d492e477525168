"""The text and the word list of the commands that train a model."""

from __future__ import annotations

from collections.abc import Iterable

from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.cli.text_options import add_text_options, read_literal_text, text_options
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields
from kaldi_lmadapt.lexicon.files import headword, is_comment
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.documents import read_without_model, write_documents
from kaldi_lmadapt.lm.matching import warn_of_lookalikes
from kaldi_lmadapt.lm.vocabulary import Vocabulary


def add_vocab(parser: Parser) -> None:
    parser.option("--vocab", "the model's words, first on each line; others become <unk>")
    add_text_options(parser, default=False)


def listed_words(args: Arguments) -> list[str] | None:
    """The words of a list, a symbol table or a lexicon, in which `the(2)` is `the`."""
    if not args.vocab:
        return None
    lines = (split_fields(line) for _, line in numbered_lines(args.vocab) if not is_comment(line))
    firsts = dict.fromkeys(fields[0] for fields in lines)
    if not firsts:
        raise LmAdaptError(f"{args.vocab} is empty. Give one word on each line.")
    return [word for word in firsts if headword(word) == word or headword(word) not in firsts]


def training_text(args: Arguments, words: Iterable[str] | None) -> Corpus:
    if args.normalize_text and not words:
        text = read_without_model(args.text, text_options(args))
        if args.write_text:
            write_documents(text, args.write_text)
        return text
    text = read_literal_text(args, args.text, Vocabulary(words) if words else None)
    warn_of_lookalikes(text.name, text.vocabulary, words or ())
    return text

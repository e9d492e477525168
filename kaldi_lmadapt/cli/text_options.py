"""The options of every command that reads text as people write it."""

from __future__ import annotations

from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.documents import read_documents, write_documents
from kaldi_lmadapt.lm.mistakes import warn_of_mistakes
from kaldi_lmadapt.lm.model import LanguageModel
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.text.likelihood import vocabulary_of
from kaldi_lmadapt.text.options import FORMATS, TextOptions

CONTAINER_OPTIONS = ("--text-format", "--text-field", "--write-text")
TEXT_OPTIONS = ("--normalize-text", "--language", "--text-encoding", *CONTAINER_OPTIONS)
TEXT_HELP = "a file or folder of plain text, subtitles, Markdown, HTML, JSON, CSV or Kaldi `text`"


def add_spelling_options(parser: Parser, default: bool = True) -> None:
    """The options for input that has no container, such as hypotheses."""
    with parser.group("text as people write it"):
        parser.flag("--normalize-text", "bring text to the model's spoken spelling", default)
        parser.option(
            "--language",
            "of numbers and letter case, such as en (default: the model's)",
            metavar="CODE",
        )


def add_text_options(parser: Parser, default: bool = True, containers: bool = True) -> None:
    add_spelling_options(parser, default)
    with parser.group("text as people write it"):
        if containers:
            parser.option("--text-format", "default: told from the content", choices=FORMATS)
            parser.option("--text-field", "JSON key or CSV column with the words", metavar="NAME")
        parser.option("--text-encoding", "code page of text that is not Unicode", metavar="NAME")
        parser.option("--write-text", "write the text here, just as it is used")


def text_options(args: Arguments) -> TextOptions:
    given = (getattr(args, f"text_{key}", None) for key in ("format", "field", "encoding"))
    return TextOptions(args.normalize_text, args.language, *given)


def read_text_argument(
    args: Arguments, name: FileName, model: Vocabulary | LanguageModel | None
) -> Corpus:
    """Read a text by the command's options, and show it if `--write-text` asks."""
    text = read_documents(name, model, text_options(args))
    if args.write_text:
        write_documents(text, args.write_text)
    return text


def read_literal_text(
    args: Arguments, name: FileName, model: Vocabulary | LanguageModel | None
) -> Corpus:
    """Read a text whose words are by default taken as they are, and warn of mistakes in it."""
    text = read_text_argument(args, name, model)
    if "--normalize-text" not in args.given_options and not args.text_format:
        warn_of_mistakes(text, None if model is None else vocabulary_of(model))
    return text

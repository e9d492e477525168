"""The options for adding words to a Vosk model."""

from __future__ import annotations

from pathlib import Path

from kaldi_lmadapt.cli.options import Arguments, Parser, refuse_unused
from kaldi_lmadapt.cli.pronounce import add_g2p
from kaldi_lmadapt.wfst.lexicon.system import LexiconOptions
from kaldi_lmadapt.wfst.output import ModelOutput

OPTIONS = "--lexicon", "--tree", "--phones", "--pronunciations", "--g2p", "--g2p-model"


def add_new_words(parser: Parser) -> None:
    with parser.group("adding words to a Vosk model, which needs none of these"):
        add_g2p(parser)
        file = {"type": Path, "metavar": "FILE"}
        parser.option("--lexicon", "the model's lexicon, lang or dictionary directory", **file)
        parser.option("--tree", "its decision tree (default: am/tree)", **file)
        parser.option("--phones", "its phones.txt (default: in it, or beside those two)", **file)


def lexicon_options(args: Arguments, output: ModelOutput, add: bool = True) -> LexiconOptions:
    """The options of `add_new_words`, which are refused if no word can be added to `output`."""
    if not output.directory:
        refuse_unused(args, *OPTIONS, because="unless LM and LM_OUT are directories")
    if not add:
        refuse_unused(args, *OPTIONS, because="with --new-words=false or --beta=0")
    return LexiconOptions(
        args.lexicon, args.tree, args.phones, args.pronunciations, args.g2p, args.g2p_model
    )

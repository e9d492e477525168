"""Pronunciations for the words that a lexicon lacks, from a G2P model trained on that lexicon."""

from __future__ import annotations

from pathlib import Path

from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields
from kaldi_lmadapt.lexicon.files import read_lexicon, write_lexicon
from kaldi_lmadapt.lexicon.g2p import AUTO, pronounce


def add_g2p(parser: Parser) -> None:
    parser.option(
        "--pronunciations",
        "`word = words that it sounds like` or `word phone phone ...` lines; they win over guesses",
    )
    parser.option(
        "--g2p",
        "auto (Phonetisaurus), none, or a command that turns lines of words into lexicon lines",
        AUTO,
        metavar="COMMAND",
    )
    parser.option(
        "--g2p-model",
        "the Phonetisaurus model; trained if missing (default: in ~/.cache/kaldi-lmadapt)",
        type=Path,
        metavar="FILE",
    )


def configure(parser: Parser) -> None:
    add_g2p(parser)
    parser.option("--write-guessed", "the guessed pronunciations alone, for review")
    parser.positional("lexicon", "a lang or dictionary directory, lexicon.txt or lexiconp.txt")
    parser.positional("words", "a word at the start of each line")
    parser.positional("lexicon_out", "`word phone phone ...` lines for the new words")


def run(args: Arguments) -> None:
    words = [split_fields(line)[0] for _, line in numbered_lines(args.words)]
    new = pronounce(
        words,
        read_lexicon(args.lexicon),
        pronunciations=args.pronunciations,
        g2p=args.g2p,
        g2p_model=args.g2p_model,
    )
    write_lexicon(new.entries, args.lexicon_out)
    if args.write_guessed:
        write_lexicon(new.guessed, args.write_guessed)

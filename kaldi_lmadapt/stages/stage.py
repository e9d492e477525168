"""A stage's variables, and the checks that several stages make."""

import os
import re
import shlex
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import encode, numbered_lines, split_fields

UNMADE = (
    "/dev/null/unmade"  # in a rehearsal, the folder of the files that the stage has yet to make
)


class Stage(Namespace):
    """A script's options and arguments, as strings, and whatever its steps have assigned."""

    final_options: list[str]  # `--name=value`, for the models of the last rescoring
    decode_options: dict[str, str]  # the other options that are not the script's own
    # These take the name of one of our commands, and its arguments. See cli/stage.py.
    parse: Callable[[str, Sequence[str]], Namespace]
    rehearse: Callable[[str, Sequence[str]], Namespace]


def require_files(*names: str | Path) -> None:
    """Refuse a name that leads nowhere. An empty one is an option that was not given."""
    for name in names:
        if name and not os.path.exists(name):
            raise LmAdaptError(f"no such file {name}")


def as_text(argument: str) -> str:
    """An argument that stays one piece of text in the shell that a scheduler starts."""
    if re.fullmatch(r"[A-Za-z0-9_./=,:+-]+", argument) and "JOB" not in argument:
        return argument
    return "$'" + "".join(f"\\x{byte:02x}" for byte in encode(argument)) + "'"


def split_options(options: str) -> list[str]:
    """The words of an option such as --two-pass-opts, as a shell would read them."""
    try:
        return [os.path.expanduser(word) for word in shlex.split(options)]
    except ValueError:
        raise LmAdaptError(f"the options `{options}` have an open quote; close it") from None


def lang_words(lang: str, check: bool = True) -> dict[str, int]:
    """A directory's words.txt, which must be the one that its lexicon was compiled with."""
    words = SymbolTable.read(Path(lang, "words.txt")).labels
    lexicons = [Path(lang, f"phones/align_lexicon.{kind}") for kind in ("txt", "int")]
    if check and all(path.is_file() for path in lexicons):
        columns = ([split_fields(line, 1)[0] for _, line in numbered_lines(p)] for p in lexicons)
        if any(str(words.get(word)) != label for word, label in zip(*columns, strict=False)):
            raise LmAdaptError(f"{lang}/words.txt does not fit the lexicon of {lang}; restore it")
    return words


def require_same_ids(old: str, new: str) -> None:
    """Refuse a directory whose words.txt renumbers that of another. It may add words."""
    if not lang_words(old).items() <= lang_words(new).items():
        raise LmAdaptError(f"{old} and {new} give words different ids; build both from one lang")

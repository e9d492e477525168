"""Refusing a command line whose outputs would replace its inputs, or one another."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from collections.abc import Iterable, Iterator
from itertools import combinations, product
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError

Named = tuple[str, object]  # an option or argument as the help shows it, and its value

_TEXT_FOLDERS = ("--text", "--collection", "--dev", "--tune", "TEXT", "COLLECTION")
_TABLE = re.compile(r"(?:\w+, ?)*(?:ark|scp)(?:, ?\w+)*:(.*)")


def _paths(arguments: Iterable[Named]) -> Iterator[tuple[str, str]]:
    """The names that files, rspecifiers and wspecifiers stand for, apart from pipes and devices."""
    for label, value in arguments:
        if not isinstance(value, str | Path):
            continue
        table = _TABLE.fullmatch(str(value))
        for name in {table[1], *table[1].split(",")} if table else {str(value)}:
            is_device = os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))
            if not (name in ("", "-") or name.lstrip().startswith("|") or is_device):
                yield label, name


def _is_document_in(file: str, folder: str) -> bool:
    path = Path(file).resolve()
    is_model = path.suffix in (".arpa", ".fst", ".carpa", ".bin", ".store", ".index")
    return path.is_file() and not is_model and path.is_relative_to(Path(folder).resolve())


def refuse_clashes(inputs: Iterable[Named], outputs: Iterable[Named]) -> None:
    """Refuse an output that is an input or another output, under any name."""
    targets = list(_paths(outputs))
    for (output, written), (source, read) in product(targets, _paths(inputs)):
        if not (os.path.exists(written) and os.path.exists(read)):
            continue
        is_document = source in _TEXT_FOLDERS and _is_document_in(written, read)
        if is_document or os.path.samefile(written, read):
            raise LmAdaptError(
                f"{written}: {output} would replace the input {source}. "
                "Give the output another name."
            )
    for (one, name), (other, other_name) in combinations(targets, 2):
        is_stream = name.startswith(("/dev/", "/proc/"))  # these are appended to
        if os.path.realpath(name) == os.path.realpath(other_name) and not is_stream:
            raise LmAdaptError(f"{name} is both {one} and {other}. Give each a name of its own.")


def _given_paths(args: Namespace, output: str) -> Iterator[Path]:
    for value in vars(args).values():
        for name in value if isinstance(value, list) else [value]:
            if isinstance(name, str | Path) and name is not output and os.path.exists(name):
                yield Path(name)


def protect_directories(args: Namespace, output: str) -> None:
    """Refuse an output that holds an input, or that is a model file of an input directory."""
    for path in _given_paths(args, output) if os.path.exists(output) else ():
        if os.path.isdir(output):
            clash = path.resolve().is_relative_to(Path(output).resolve())
        else:
            patterns = "*.fst", "*.carpa", "words.txt", "graph/*", "rescore/*", "am/*"
            inside = (file for pattern in patterns for file in path.glob(pattern) if file.exists())
            if path.suffix in (".fst", ".carpa"):
                inside = path.parent.glob("words.txt")
            clash = any(file.samefile(output) for file in inside)
        if clash:
            raise LmAdaptError(
                f"writing {output} would change the input {path}. Give another name."
            )

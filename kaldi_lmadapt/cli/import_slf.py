"""Turn HTK SLF files into a table of Kaldi lattices, keyed by file name, and its words.txt."""

from __future__ import annotations

import re
from pathlib import Path

from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import EPSILON, SymbolTable
from kaldi_lmadapt.lattice.archive import write_lattices
from kaldi_lmadapt.lattice.slf import read_slf


def configure(parser: Parser) -> None:
    parser.option("--write-words", "write the lattices' symbol table here", required=True)
    parser.positional("slf", "a lattice, plain or compressed", nargs="+", type=Path)
    parser.positional("lattice_wspec", "such as ark:lat.1.gz")


def run(args: Arguments) -> None:
    labels, paths = {EPSILON: 0}, dict[str, Path]()
    for path in args.slf:
        key = re.sub(r"(\.(slf|lat|gz|xz|bz2))+$", "", path.name)
        if key in paths:
            raise LmAdaptError(f"{paths[key]} and {path} would both be {key}. Rename one.")
        paths[key] = path
    with write_lattices(args.lattice_wspec) as write:
        for key, path in paths.items():
            write(key, read_slf(path, labels))
        SymbolTable.for_words(labels).write(args.write_words)

"""Say what is wrong with a model, or with a model and a words.txt. A serious problem fails."""

from __future__ import annotations

import os

from kaldi_lmadapt.cli.common import MODEL_HELP, add_words, given_symbols, oov_symbol
from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.wfst.compiled import StoredModel
from kaldi_lmadapt.wfst.diagnosis import (
    Finding,
    directory_findings,
    model_findings,
    symbol_findings,
)
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.sources import read_stored


def configure(parser: Parser) -> None:
    add_words(parser, required=False)
    parser.positional("lm", MODEL_HELP)


def _report(findings: list[Finding]) -> int:
    for finding in findings:
        print("problem:" if finding.serious else "note:", finding.message)
    return sum(finding.serious for finding in findings)


def _check(stored: StoredModel, symbols: SymbolTable | None, oov: str | None, title: str) -> int:
    model = stored.model
    print(f"{title}order {model.order}, {' + '.join(map(str, model.sizes))} n-grams")
    against_symbols = symbol_findings(model, symbols, oov) if symbols else ()
    return _report([*model_findings(model), *against_symbols])


def run(args: Arguments) -> None:
    symbols, oov = given_symbols(args), oov_symbol(args)
    if os.path.isdir(args.lm):
        directory = ModelDirectory(args.lm)
        serious = sum(
            _check(directory.stored(path), symbols, oov, f"{path}: ")
            for path in directory.model_files
            if not (path == directory.subtracted and directory.carpa)  # it may be reweighted
        )
        serious += _report(list(directory_findings(directory)))
    else:
        serious = _check(read_stored(args.lm, symbols, oov), symbols, oov, "")
    if serious:
        raise LmAdaptError(
            f"{args.lm} has {serious} serious problems. Each line above has a remedy."
        )
    print("no serious problems")

"""Where `--write-lm` puts its model, and in what form."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import EPSILON, SymbolTable
from kaldi_lmadapt.lm.files import compiled_kind
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.storage.guard import Named, named_paths, refuse_clashes, refuse_overlap
from kaldi_lmadapt.twopass.output.files import RUN_FILES
from kaldi_lmadapt.twopass.output.timed import CTM
from kaldi_lmadapt.wfst.output import ModelOutput

_FLAG = "--write-lm"


def has_layout(lm: FileName | BackoffModel) -> bool:
    """Whether a model comes as a directory or an FST, whose layout a new one should follow."""
    return not isinstance(lm, BackoffModel) and (os.path.isdir(lm) or compiled_kind(lm) == "fst")


@dataclass(frozen=True)
class KeptFile:
    """The `target` of `--write-lm`, and the model or directory that it is a changed copy of."""

    source: FileName | BackoffModel
    target: FileName

    def check(self, inputs: Iterable[Named], out_dir: Path) -> None:
        """Refuse a target that could not be written, or would replace something of the run's."""
        refuse_clashes(inputs, [(_FLAG, self.target)])
        for name in (*RUN_FILES, CTM, "adapted.txt", "."):
            refuse_clashes([], [(_FLAG, self.target), ("an output of the run", out_dir / name)])
        for path in named_paths(self.target):
            for folder in "work", "models", "subtitles":
                refuse_overlap(out_dir / folder, path)
        self.output(SymbolTable({EPSILON: 0}), None)
        for path in named_paths(self.target):
            existing = next(each for each in path.resolve().parents if each.exists())
            if not (existing.is_dir() and os.access(existing, os.W_OK)):
                raise LmAdaptError(f"{_FLAG}: cannot write in {existing}. Name another place.")

    def output(self, symbols: SymbolTable, oov: str | None) -> ModelOutput:
        """`symbols` are the labels of a G.fst, unless the source is a directory with its own."""
        is_directory = not isinstance(self.source, BackoffModel) and os.path.isdir(self.source)
        return ModelOutput(self.source, self.target, None if is_directory else symbols, oov)

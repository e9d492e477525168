"""Where `--write-lm` puts its model, and in what form."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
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
from kaldi_lmadapt.wfst.directory_writer import Change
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
        self._output(SymbolTable({EPSILON: 0}), None)
        for path in named_paths(self.target):
            is_in_out_dir = path.parent.resolve() == out_dir.resolve()
            if is_in_out_dir and self._words_file:
                raise LmAdaptError(
                    f"{_FLAG}: {path} needs the words.txt beside it, which the next run in "
                    f"{out_dir} would replace. Name a file in another folder."
                )
            if not (is_in_out_dir or (path.parent.is_dir() and os.access(path.parent, os.W_OK))):
                raise LmAdaptError(
                    f"{_FLAG}: cannot write in {path.parent}. Make that folder first."
                )

    @property
    def _is_of_directory(self) -> bool:
        return not isinstance(self.source, BackoffModel) and os.path.isdir(self.source)

    @property
    def _words_file(self) -> Path | None:
        """For a G.fst or G.carpa, the words.txt that it will be read with."""
        return Path(self.target).with_name("words.txt") if compiled_kind(self.target) else None

    def _output(self, symbols: SymbolTable | None, oov: str | None) -> ModelOutput:
        return ModelOutput(
            self.source, self.target, None if self._is_of_directory else symbols, oov
        )

    def write(
        self, change: Change, new_words: Mapping[str, float], symbols: SymbolTable, oov: str | None
    ) -> None:
        """A compiled model takes the words.txt beside it, or else gets one with `symbols`."""
        words_file = None if self._is_of_directory else self._words_file
        if words_file and words_file.exists():
            symbols = SymbolTable.read(words_file)
        self._output(symbols, oov).write(change, new_words, may_grow=True)
        if words_file and not words_file.exists():
            symbols.write(words_file)

"""A decoder that the user supplies as a program, such as a wrapper round `steps/decode.sh`."""

from __future__ import annotations

import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lattice.archive import read_lattices
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.storage.workspace import fingerprint
from kaldi_lmadapt.wfst.grammar import write_grammar
from kaldi_lmadapt.wfst.sources import read_lookahead_layout


class ExternalDecoder:
    """Runs `command DIR`. DIR has `utterances` and HCLG.fst, G.fst or Gr.fst, and gets `lat.gz`."""

    def __init__(
        self, command: str, symbols: SymbolTable, oov: str | None, relabel: FileName | None = None
    ) -> None:
        try:
            self._command = shlex.split(command)
        except ValueError as error:
            raise LmAdaptError(f"--decoder: {error}. Quote it as for a shell.") from None
        self._layout = read_lookahead_layout(relabel, symbols) if relabel else None
        self.symbols, self._oov = self._layout.usable_symbols if self._layout else symbols, oov

    def __str__(self) -> str:
        labels = f" {fingerprint(self._layout.input_labels)}" if self._layout else ""
        return shlex.join(self._command) + labels

    def build(self, model: BackoffModel, folder: Path) -> Path:
        if self._layout:
            self._layout.write(model, folder / "Gr.fst", oov=self._oov)
            return folder / "Gr.fst"
        write_grammar(model, self.symbols, folder / "G.fst", oov=self._oov)
        return folder / "G.fst"

    def decode(
        self, graph: Path, keys: Sequence[str], folder: Path
    ) -> Iterator[tuple[str, Lattice]]:
        write_lines(keys, folder / "utterances")
        command = [*self._command, str(folder.resolve())]
        try:
            status = subprocess.run(command, stdout=sys.__stderr__, check=False).returncode
        except OSError as error:
            raise LmAdaptError(
                f"--decoder: cannot run {command[0]}: {error.strerror}. Give an executable file."
            ) from None
        if status:
            raise LmAdaptError(
                f"`{shlex.join(command)}` failed with status {status}. See its messages above; "
                "a rerun keeps the groups that are done."
            )
        if not (folder / "lat.gz").exists():
            raise LmAdaptError(
                f"`{shlex.join(command)}` left no lat.gz. The decoder must write its lattices "
                "there, in the folder that is its last argument."
            )
        wanted = set(keys)
        return (entry for entry in read_lattices(folder / "lat.gz") if entry[0] in wanted)

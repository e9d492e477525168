"""`two_pass`: the whole job in one call."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import noted_warnings
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.archive import read_lattices
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.times import TimedWord
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.recognisers.ctc.recogniser import Posteriors
from kaldi_lmadapt.recognisers.nbest import Nbest
from kaldi_lmadapt.recognisers.speech import Audio
from kaldi_lmadapt.twopass.pipeline import Finished, run_two_pass
from kaldi_lmadapt.twopass.run import open_run
from kaldi_lmadapt.twopass.speech import Lattices


def _lattice_stamp(out_dir: Path) -> tuple[int, int] | None:
    try:
        status = (out_dir / "lat.gz").stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_mtime_ns


@dataclass(frozen=True, eq=False, repr=False)
class TwoPassResult:
    """The transcripts, error rates and models of a two-pass run.

    Attributes:
        out_dir: the folder with the files that the `two-pass` command writes.
    """

    out_dir: Path
    _finished: Finished
    _written: object  # tells this run's files from those of a later one
    _temporary: object = field(default=None)  # the folder goes when this does

    def __repr__(self) -> str:
        return f"TwoPassResult({len(self.text)} utterances, wer={self.wer})"

    @property
    def text(self) -> dict[str, list[str]]:
        """The final words of each utterance."""
        return dict(self._finished.outcome.final)

    @property
    def transcripts(self) -> dict[str, Mapping[str, list[str]]]:
        """The words of each utterance in the passes "first_pass", "control", "adapted", "final"."""
        return {**self._finished.outcome.transcripts, "final": self.text}

    @property
    def times(self) -> dict[str, list[TimedWord]]:
        """The final words of each utterance, each with `word`, `start`, `end` and `confidence`.

        Times are seconds from the start of the recording. Without word alignments it is empty.
        """
        return {key: list(words) for key, words in self._finished.outcome.times.items()}

    @property
    def wer(self) -> dict[str, float]:
        """The word error rate of each pass, in percent. Without references it is empty."""
        return dict(self.summary.get("wer", {}))

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        return self._finished.summary

    @property
    def groups(self) -> list[str]:
        """The names of the groups."""
        return list(self._finished.folders)

    @property
    def words(self) -> SymbolTable:
        """The symbol table of the lattices."""
        return self._finished.second.symbols

    def lattices(self) -> Iterator[tuple[str, Lattice]]:
        """The key and the final lattice of each utterance."""
        # A generator holds the result, and so its temporary folder, until it is read.
        self._check_files()
        yield from read_lattices(self.out_dir / "lat.gz")

    def _check_files(self) -> None:
        if _lattice_stamp(self.out_dir) != self._written:
            raise LmAdaptError(
                f"this run's files in {self.out_dir} were removed, or replaced by a later run. "
                "Give each run its own out_dir, or none."
            )

    def model(self, group: str) -> BackoffModel:
        """A group's adapted model, made on each call, since a large one takes seconds."""
        if group not in self._finished.folders:
            raise LmAdaptError(f"there is no group `{group}`. `groups` has their names.")
        if not self.summary["settings"]["keep_models"]:
            raise LmAdaptError("this run kept no models. Run it again with keep_models=True.")
        self._check_files()
        return self._finished.second.whole_model(self._finished.folders[group])


def two_pass(
    speech: Lattices | Posteriors | Audio | Nbest | FileName,
    lm: BackoffModel | FileName | None = None,
    out_dir: FileName | None = None,
    **options: Any,
) -> TwoPassResult:
    """Decode, adapt the model to each group's hypotheses, and rescore or decode again.

    The method follows Wang and Stolcke (2007) and Kneser, Peters and Klakow (1997).

    Args:
        speech: `Audio`, `Lattices`, `Posteriors` or `Nbest`. A path stands for `Audio(path)`.
        lm: the background model, or its file. With a Vosk model, the default is its own.
        out_dir: keeps the results, and finished stages for a rerun. Without it they are in a
            temporary folder, which lasts as long as the result.
        **options: the options of the `two-pass` command, with `_` for `-`, and `word_penalty`
            for `--word-ins-penalty`. `text` may also be a list of sentences or a `Corpus`,
            `hotwords` a list of phrases or their weights,
            `collection` a `Collection`, `mix_lm` a list of models, and `utt2group` and `ref`
            dictionaries by utterance. The speech has its own options, and `--num-threads`
            and `--only-new-words` are the command's alone.

    Returns:
        The transcripts, the error rates if there are references, and each group's model.

    Raises:
        LmAdaptError: an input cannot be used. The message gives the cause and a remedy.
    """
    temporary = tempfile.TemporaryDirectory(prefix="kaldi-lmadapt-") if out_dir is None else None
    folder = Path(temporary.name if temporary else out_dir or ".")
    with noted_warnings() as warnings, open_run(speech, lm, folder, options) as run:
        finished = run_two_pass(run, warnings)
        return TwoPassResult(folder, finished, _lattice_stamp(folder), temporary)

"""A Kaldi system as the recogniser: its lattices, and the user's program for decoding again."""

from __future__ import annotations

import shlex
import shutil
import subprocess
import sys
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lattice.archive import read_lattices
from kaldi_lmadapt.lattice.batch import compacted, map_lattices
from kaldi_lmadapt.lattice.info import LatticeInfo, read_info
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.rescoring import OldScores
from kaldi_lmadapt.lattice.spool import hold_lattices
from kaldi_lmadapt.lattice.times import NOT_ALIGNED
from kaldi_lmadapt.lattice.word_check import with_words_checked
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.options import option
from kaldi_lmadapt.recognisers.fingerprints import model_fingerprint
from kaldi_lmadapt.recognisers.interface import (
    FirstPass,
    GraphScores,
    Grouping,
    Recogniser,
    Search,
    SearchPlan,
)
from kaldi_lmadapt.recognisers.searches import CompiledSearch, ReweightedSearch
from kaldi_lmadapt.recognisers.settings import LATTICES, SearchSettings
from kaldi_lmadapt.recognisers.speech import frame_shift_option
from kaldi_lmadapt.storage.workspace import Workspace, fingerprint
from kaldi_lmadapt.wfst.compiled import oov_beside
from kaldi_lmadapt.wfst.grammar import write_grammar
from kaldi_lmadapt.wfst.sources import read_lookahead_layout, read_old_lm


def old_lm_option() -> Any:
    return option("the model or G.fst in the graph costs (default: --lm)", LATTICES, metavar="LM")


@dataclass(frozen=True)
class Lattices:
    """First-pass lattices of the user's recogniser, as speech for `two_pass`.

    Attributes:
        table: a Kaldi rspecifier or archive, or pairs of a key and a lattice.
        words: the graph's words.txt. It may have new words after those of the first pass.
        old_lm: the model or G.fst in the graph costs, if that is not `lm`.
        exact_old: whether the lattices were already rescored exactly with `old_lm`.
        decoder: for a second search, a command that is run with a folder as its last argument.
        graph: for the mode "reweight", HCLG.fst.
        relabel: for the mode "lookahead", the `relabel` file beside HCLr.fst, or Gr.fst.
        frame_shift: the seconds between frames, if the lattices of both searches have been through
            `lattice-align-words`. The words then have times.
    """

    table: FileName | Iterable[tuple[str, Lattice]]
    words: FileName | SymbolTable = option("the graph's words.txt", LATTICES, MISSING)
    old_lm: FileName | BackoffModel | None = old_lm_option()
    exact_old: bool = option(
        "exact if they were rescored (default: cheapest, unless the lattices say otherwise)",
        LATTICES,
        False,
        flag="--old-scores",
        choices=("cheapest", "exact"),
        parse="exact".__eq__,
    )
    decoder: str | None = option(
        "to decode again: a program, given a folder", LATTICES, metavar="COMMAND"
    )
    graph: FileName | None = option("to reweight: HCLG.fst", LATTICES)
    relabel: FileName | None = option("for lookahead: the `relabel` file beside HCLr.fst", LATTICES)
    frame_shift: float | None = frame_shift_option()


class KaldiLattices(Recogniser):
    """The first pass is done already, and a second search is up to the user's `decoder`."""

    speech: Lattices
    speech_type = Lattices
    name = "lattices"
    refused = dict.fromkeys(
        ("beam", "lattice_beam", "spelled_words"),
        "It is for the embedded decoder, and has no effect on lattices",
    )
    how_to_add_words = "They need pronunciations and a new graph, which the Kaldi stage makes"

    @classmethod
    def is_named(cls, speech: str, options: Mapping[str, Any]) -> bool:
        return "words" in options

    @property
    def words(self) -> FileName | SymbolTable:
        return self.speech.words

    @cached_property
    def _info(self) -> LatticeInfo:
        return read_info(self.speech.table)

    def defaults(self, given: Container[str]) -> Mapping[str, Any]:
        scale, penalty = self._info.weights
        if self._info.acoustic_scale and "acoustic_scale" not in given:
            log.info("the acoustic scale is %g, as the lattices say", scale)
        return {"acoustic_scale": scale, "word_penalty": penalty}

    def idle_options(self, settings: SearchSettings) -> set[str]:
        is_used = {
            "decoder": settings.searches_again,
            "graph": settings.mode == "reweight",
            "relabel": settings.mode == "lookahead",
        }
        return super().idle_options(settings) | {name for name in is_used if not is_used[name]}

    def why_no_times(self) -> str | None:
        return None if self.speech.frame_shift or self._info.timing else NOT_ALIGNED

    def check(self, settings: SearchSettings, out_dir: Path) -> None:
        speech = self.speech
        if settings.searches_again and not speech.decoder:
            raise LmAdaptError(
                f"--mode={settings.mode} decodes again, which lattices alone do not allow. Give "
                "--decoder, or use the Kaldi stage: `kaldi-lmadapt recipes` shows where it is."
            )
        if settings.searches_again and speech.decoder:
            _command(speech.decoder)
        if settings.mode == "reweight" and not (speech.graph and Path(speech.graph).is_file()):
            raise LmAdaptError(
                "--mode=reweight needs the decoding graph. Give its HCLG.fst as --graph."
            )
        if settings.mode == "lookahead" and not speech.relabel:
            raise LmAdaptError(
                "--mode=lookahead needs the word ids of HCLr.fst. Give the `relabel` file "
                "beside it as --relabel."
            )

    def first_pass(
        self,
        model: BackoffModel,
        settings: SearchSettings,
        workspace: Workspace,
        grouping: Grouping,
    ) -> FirstPass:
        speech = self.speech
        symbols = speech.words
        oov = None
        if not isinstance(symbols, SymbolTable):
            oov = oov_beside(symbols)
            symbols = SymbolTable.read(symbols)
        self._info.require_words(symbols)
        exact = self._info.has_exact_scores(speech.exact_old or None)
        given = speech.old_lm or model
        old = given if isinstance(given, BackoffModel) else read_old_lm(given, symbols)
        table = speech.table
        lattices = read_lattices(table) if isinstance(table, str | PathLike) else table
        checked = with_words_checked(lattices, symbols, model)
        compact = map_lattices(lambda each: compacted(each, settings.acoustic_scale), checked)
        spool = hold_lattices(workspace.temporary("input") / "lat.gz", compact)
        utterances = {key: key for key in spool.entries}
        groups = grouping.groups(utterances)
        return FirstPass(
            utterances=utterances,
            groups=groups,
            lattices=dict.fromkeys(groups, spool),
            symbols=symbols,
            scores=GraphScores(OldScores(old, symbols, exact, oov)),
            fingerprint=fingerprint(symbols.labels, oov, model_fingerprint(old), exact),
            graph_model=old,
            had_background=old is model and not exact,
            oov=oov,
            timing=self._info.timing_with(speech.frame_shift),
        )

    def second_search(
        self, first: FirstPass, plan: SearchPlan, settings: SearchSettings, workspace: Workspace
    ) -> Search:
        speech = self.speech
        assert speech.decoder
        relabel = speech.relabel if settings.mode == "lookahead" else None
        decoder = ExternalDecoder(speech.decoder, first.symbols, first.oov, relabel)
        if settings.mode != "reweight":
            return CompiledSearch(decoder, settings.graph_ngrams)
        assert speech.graph
        old = OldScores(first.graph_model, first.symbols, oov=first.oov)
        return ReweightedSearch(decoder, Path(speech.graph), old, plan.background)


def _command(line: str) -> list[str]:
    try:
        program, *arguments = shlex.split(line)
    except ValueError as error:
        raise LmAdaptError(f"--decoder: {error}. Quote it as for a shell.") from None
    if not shutil.which(program):
        raise LmAdaptError(f"--decoder: cannot run {program}. Give an executable file.")
    return [program, *arguments]


class ExternalDecoder:
    """Runs `command DIR`. DIR has `utterances` and HCLG.fst, G.fst or Gr.fst, and gets `lat.gz`."""

    def __init__(
        self, command: str, symbols: SymbolTable, oov: str | None, relabel: FileName | None = None
    ) -> None:
        self._command = _command(command)
        self._layout = read_lookahead_layout(relabel, symbols) if relabel else None
        self.symbols = symbols
        self.graph_symbols = self._layout.usable_symbols if self._layout else symbols
        self.oov = oov

    def fingerprint(self, keys: Sequence[str]) -> str:
        return fingerprint(self._command, self._layout and self._layout.input_labels)

    def build(self, model: BackoffModel, folder: Path) -> Path:
        if self._layout:
            self._layout.write(model, folder / "Gr.fst", oov=self.oov)
            return folder / "Gr.fst"
        write_grammar(model, self.symbols, folder / "G.fst", oov=self.oov)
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

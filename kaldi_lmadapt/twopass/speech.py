"""The kinds of speech that two-pass takes, each with its way to a first pass."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.data_dir import Utterance, read_speech
from kaldi_lmadapt.kaldi.matrices import read_matrices
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.archive import read_lattices
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.word_check import with_words_checked
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.recognisers.ctc.acoustic import DEFAULT_MODEL, AcousticModel
from kaldi_lmadapt.storage.workspace import Workspace
from kaldi_lmadapt.twopass import first_pass
from kaldi_lmadapt.twopass.embedded import Matrices, fitted_alphabet
from kaldi_lmadapt.twopass.external import ExternalDecoder
from kaldi_lmadapt.twopass.recogniser import FirstPass, Recogniser
from kaldi_lmadapt.twopass.settings import CTC_DEFAULTS, LATTICE_DEFAULTS, Settings
from kaldi_lmadapt.twopass.vosk_recogniser import (
    VOSK_DEFAULTS,
    is_vosk_model,
    open_vosk_model,
    vosk_first_pass,
)
from kaldi_lmadapt.wfst.alphabet import read_tokens
from kaldi_lmadapt.wfst.compiled import oov_beside
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.sources import read_old_lm

# Raises if the references or the groups do not fit these keys, before a long stage is begun.
KeyCheck = Callable[[Sequence[str]], None]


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
    """

    table: FileName | Iterable[tuple[str, Lattice]]
    words: FileName | SymbolTable
    old_lm: FileName | BackoffModel | None = None
    exact_old: bool = False
    decoder: str | None = None
    graph: FileName | None = None
    relabel: FileName | None = None

    def _defaults(self) -> Settings:
        return LATTICE_DEFAULTS

    def _require_search(self, mode: str) -> None:
        if mode != "rescore" and not self.decoder:
            raise LmAdaptError(
                f"--mode={mode} decodes again, which lattices alone do not allow. Give "
                "--decoder, or use the Kaldi stage: `kaldi-lmadapt recipes` shows where it is."
            )
        if mode == "reweight" and not (self.graph and Path(self.graph).is_file()):
            raise LmAdaptError(
                "--mode=reweight needs the decoding graph. Give its HCLG.fst as --graph."
            )
        if mode == "lookahead" and not self.relabel:
            raise LmAdaptError(
                "--mode=lookahead needs the word ids of HCLr.fst. Give the `relabel` file "
                "beside it as --relabel."
            )

    def _first_pass(
        self, model: BackoffModel, settings: Settings, workspace: Workspace, check: KeyCheck
    ) -> FirstPass:
        symbols, oov, old = self.words, None, self.old_lm or model
        if not isinstance(symbols, SymbolTable):
            oov = oov_beside(symbols)
            symbols = SymbolTable.read(symbols)
        relabel = self.relabel if settings.mode == "lookahead" else None
        recogniser = Recogniser(
            symbols,
            old if isinstance(old, BackoffModel) else read_old_lm(old, symbols),
            ExternalDecoder(self.decoder, symbols, oov, relabel) if self.decoder else None,
            Path(self.graph) if self.graph and settings.mode == "reweight" else None,
            oov,
            self.exact_old,
        )
        table = read_lattices(self.table) if isinstance(self.table, str | PathLike) else self.table
        table = with_words_checked(table, symbols, model)
        first = first_pass.from_lattices(table, recogniser, settings, workspace)
        check(first.keys)
        return first


@dataclass(frozen=True)
class Posteriors:
    """The output of a character CTC model, as speech for `two_pass` and its embedded decoder.

    Attributes:
        table: a Kaldi rspecifier or archive, or a mapping from keys to (frames, tokens) arrays,
            of natural-log posteriors.
        tokens: a tokens.txt or vocab.json, or the column of each token.
        blank: the blank's token or column. By default its name and the posteriors show it.
        graph_cache: a folder that keeps decoding graphs for other runs.
    """

    table: FileName | Mapping[str, np.ndarray]
    tokens: FileName | Mapping[str, int]
    blank: str | int | None = None
    graph_cache: FileName | None = None

    def _defaults(self) -> Settings:
        return CTC_DEFAULTS

    def _first_pass(
        self, model: BackoffModel, settings: Settings, workspace: Workspace, check: KeyCheck
    ) -> FirstPass:
        if isinstance(self.tokens, Mapping):
            tokens, name = self.tokens, "the token list"
        else:
            tokens, name = read_tokens(self.tokens), str(self.tokens)
        table = self.table
        matrices: Matrices
        matrices = table.items() if isinstance(table, Mapping) else read_matrices(table)
        alphabet, matrices = fitted_alphabet(tokens, name, self.blank, matrices)
        posteriors = first_pass.spool_posteriors(matrices, alphabet, workspace)
        check(list(posteriors.entries))
        return first_pass.from_posteriors(
            posteriors, alphabet, model, settings, workspace, self.graph_cache
        )


@dataclass(frozen=True)
class Audio:
    """Recordings, as speech for `two_pass`.

    Attributes:
        path: a Kaldi data directory, a folder of audio files, or one file.
        acoustic_model: a Vosk model directory, or the name or folder of a wav2vec2 CTC model.
        group_by: which utterances are adapted together. The default is each recording for Vosk,
            and else the whole set.
        posterior_cache: a folder that keeps posteriors for other runs.
        blank: the blank's token or column, if not the one in the model's configuration.
        graph_cache: a folder that keeps decoding graphs for other runs.
        quantize: whether a CPU may run the wav2vec2 model in 8-bit integers, which is faster.
    """

    path: FileName
    acoustic_model: FileName = DEFAULT_MODEL
    group_by: Literal["set", "speaker", "recording"] | None = None
    posterior_cache: FileName | None = None
    blank: str | int | None = None
    graph_cache: FileName | None = None
    quantize: bool = False

    @property
    def _is_for_vosk(self) -> bool:
        return is_vosk_model(Path(self.acoustic_model))

    @cached_property
    def _vosk_model(self) -> ModelDirectory:
        return open_vosk_model(Path(self.acoustic_model))

    def _defaults(self) -> Settings:
        return VOSK_DEFAULTS if self._is_for_vosk else CTC_DEFAULTS

    def _grouped(self, first: FirstPass, utterances: Sequence[Utterance]) -> FirstPass:
        if self.group_by in ("speaker", "recording"):
            groups = {utterance.key: getattr(utterance, self.group_by) for utterance in utterances}
        elif self.group_by is None and self._is_for_vosk:  # a file is whole, even in a subfolder
            is_data_dir = (Path(self.path) / "wav.scp").exists()
            groups = {each.key: each.recording if is_data_dir else each.key for each in utterances}
        else:
            return first
        return replace(first, utt2group=groups)

    def _first_pass(
        self, model: BackoffModel, settings: Settings, workspace: Workspace, check: KeyCheck
    ) -> FirstPass:
        utterances, name = read_speech(Path(self.path)), str(self.acoustic_model)
        check([utterance.key for utterance in utterances])
        if self._is_for_vosk:
            first = vosk_first_pass(self._vosk_model, utterances, workspace)
            return self._grouped(replace(first, acoustic_model=name), utterances)
        cache = Path(self.posterior_cache or workspace.root / "work" / "posteriors")
        acoustic = AcousticModel(name, cache, self.quantize)
        matrices = first_pass.posteriors_of_audio(utterances, acoustic)
        alphabet, matrices = fitted_alphabet(acoustic.tokens, name, self.blank, matrices)
        posteriors = first_pass.spool_posteriors(matrices, alphabet, workspace)
        first = first_pass.from_posteriors(
            posteriors, alphabet, model, settings, workspace, self.graph_cache
        )
        first = replace(first, acoustic_model=name, quantized=acoustic.quantized)
        return self._grouped(first, utterances)


Speech = Lattices | Posteriors | Audio

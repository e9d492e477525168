"""A Vosk model directory as the recogniser of a two-pass run.

Vosk cuts each recording at its pauses, and gives an N-best list for each segment. The segments
are the utterances of the run, and the lists its lattices.
"""

from __future__ import annotations

import json
import math
import shutil
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.data_dir import Utterance
from kaldi_lmadapt.kaldi.log import Progress, examples, log
from kaldi_lmadapt.kaldi.rows import FileRows, in_blocks
from kaldi_lmadapt.kaldi.symbols import EPSILON, SymbolTable
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lattice.batch import naming_utterance
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.rescoring import OldScores
from kaldi_lmadapt.lattice.spool import hold_lattices
from kaldi_lmadapt.lattice.times import Span, Timing, piece_key
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.recognisers.audio import Recordings
from kaldi_lmadapt.recognisers.interface import (
    FirstPass,
    Found,
    GraphScores,
    Grouping,
    Recogniser,
    Search,
    SearchModel,
    SearchPlan,
)
from kaldi_lmadapt.recognisers.settings import SearchSettings
from kaldi_lmadapt.recognisers.speech import (
    Audio,
    audio_groups,
    open_recordings,
    playable_files,
)
from kaldi_lmadapt.recognisers.vosk.lattices import FRAME_SHIFT, lattice_start, segment_lattice
from kaldi_lmadapt.recognisers.vosk.new_words import NEW_WORDS_STAGE, with_words
from kaldi_lmadapt.recognisers.vosk.search import (
    ALTERNATIVES,
    GRAPH_SCALE,
    VoskSearch,
    read_segments,
    sample_rate,
)
from kaldi_lmadapt.storage.guard import refuse_overlap
from kaldi_lmadapt.storage.workspace import Workspace, file_fingerprint, fingerprint, safe_name
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.shrinking import GraphShrinker

T = TypeVar("T")

_MOST_KEPT_BYTES = 16 << 20
_BLOCK_SAMPLES = 1 << 20


def is_vosk_model(path: Path) -> bool:
    """Whether a name is a folder with a Kaldi acoustic model, or that folder's parent."""
    return path.is_dir() and any(
        any(path.glob(pattern)) for pattern in ("final.mdl", "*/final.mdl", "*/am/final.mdl")
    )


def open_vosk_model(path: Path) -> ModelDirectory:
    """Refuse a directory unless the model that we would read is the one that Vosk scores with."""
    directory = ModelDirectory(path)
    directory.stored()
    if directory.carpa and directory.carpa.parent.name != "rescore":
        raise LmAdaptError(
            f"Vosk does not use {directory.carpa}. Move it to {path / 'rescore'}, or away."
        )
    if not directory.subtracted and (directory.carpa or not directory.is_lookahead):
        raise LmAdaptError(
            f"{path} has no rescore/G.fst, so its scores cannot be replaced. Put there the G.fst "
            "that its graph was built from."
        )
    return directory


@dataclass(frozen=True)
class _Recording:
    """How the first pass cut a recording. `keys` names the segments that are kept, by position."""

    source: Utterance
    checksum: str
    ends: list[int]
    keys: dict[int, str]


def _for_each(
    search: VoskSearch,
    recordings: Recordings,
    sources: Iterable[Utterance],
    work: Callable[[Utterance, FileRows], T],
) -> Iterator[T]:
    """The results of `work`, in order. Each thread has one audio file at a time."""

    def of_file(batch: list[Utterance]) -> list[T]:
        return [work(*entry) for entry in recordings.samples(search.sample_rate, batch)]

    batches = [list(batch) for _, batch in groupby(sources, lambda source: source.audio)]
    for results in search.map(of_file, batches):
        yield from results


def _files_fingerprint(directory: ModelDirectory) -> str:
    files = sorted(path for path in directory.path.glob("**/*") if path.is_file())
    linked = sorted(path for path in directory.path.glob("*/*") if path.is_file())
    return fingerprint(ALTERNATIVES, *map(file_fingerprint, (*files, *linked)))


def _model_scale(directory: ModelDirectory) -> float:
    """The weight of the n-gram model in Vosk's scores. An RNNLM takes half of it."""
    return GRAPH_SCALE / 2 if directory.carpa and directory.unadapted_parts() else GRAPH_SCALE


def _lattice_symbols(directory: ModelDirectory, name: str) -> SymbolTable:
    return SymbolTable({EPSILON: 0} | directory.symbols.labels, name)


@dataclass(frozen=True, eq=False, kw_only=True)
class _VoskFirstPass(FirstPass):
    cut: Sequence[_Recording]


class _SecondSearch:
    """Decodes the first pass's segments again, with a copy of the directory for each model.

    Args:
        most_kept_bytes: a group's Gr.fst or G.carpa is kept if it is no larger.
    """

    def __init__(
        self,
        directory: ModelDirectory,
        recordings: Recordings,
        first: _VoskFirstPass,
        size: int,
        most_kept_bytes: float,
    ) -> None:
        self.symbols = _lattice_symbols(directory, first.symbols.name)
        self._directory = directory
        self._recordings = recordings
        self._shrink = GraphShrinker(directory.usable_symbols, directory.oov, size)
        self._most_kept_bytes = most_kept_bytes
        self._recording_of = {key: each for each in first.cut for key in each.keys.values()}

    def fingerprint(self, keys: Sequence[str]) -> str:
        checksums = [self._recording_of[key].checksum for key in keys]
        return fingerprint(checksums, self._most_kept_bytes)

    def decode(
        self, model: SearchModel, keys: Sequence[str], scratch: Path, kept: Path | None
    ) -> Found:
        directory = self._directory
        in_graph = self._shrink(model.backoff_model(self._shrink))
        directory.write(in_graph, scratch / "model", link=True)
        copy = ModelDirectory(scratch / "model")
        written = copy.model_files[0]
        if kept and written.stat().st_size <= self._most_kept_bytes:
            shutil.copyfile(written, kept / written.name)
        elif kept:
            log.info("the group's %s is large, and is kept only with --write-models", written.name)
        old = OldScores(in_graph, self.symbols, bool(copy.carpa), directory.oov)
        return Found(self._lattices(copy, keys, old, scratch), GraphScores(old))

    def _lattices(
        self, copy: ModelDirectory, keys: Sequence[str], old: OldScores, scratch: Path
    ) -> Iterator[tuple[str, Lattice]]:
        search = VoskSearch(copy.path)
        rate = search.sample_rate
        cut = {self._recording_of[key].source.key: self._recording_of[key] for key in keys}
        seconds = sum(each.ends[-1] for each in cut.values()) / rate

        def decoded(source: Utterance, samples: FileRows) -> tuple[_Recording, Path]:
            path = scratch / f"{safe_name(source.key)}.jsonl"
            write_lines(
                map(json.dumps, search.segments(samples, shown, cut[source.key].ends)), path
            )
            return cut[source.key], path

        with Progress("second pass", seconds, in_seconds=True) as shown:
            sources = (each.source for each in cut.values())
            for recording, path in _for_each(search, self._recordings, sources, decoded):
                for position, segment in enumerate(read_segments(path)):
                    if position in recording.keys and segment.alternatives:
                        lattice = segment_lattice(
                            segment, rate, old, _model_scale(copy), self.symbols
                        )
                        yield recording.keys[position], lattice


class VoskRecogniser(Recogniser):
    """Audio, decoded by the `vosk` package with a model directory."""

    speech: Audio
    speech_type = Audio
    name = "a Vosk model"
    refused: ClassVar = {
        **dict.fromkeys(("beam", "lattice_beam"), "Vosk takes its beams from conf/model.conf"),
        **dict.fromkeys(("spelled_words", "blank", "quantize"), "It is for CTC"),
        **dict.fromkeys(("acoustic_language", "posterior_cache", "graph_cache"), "It is for CTC"),
    }
    adds_words = True
    how_to_add_words = "Raise --max-new-words"

    @classmethod
    def is_named(cls, speech: str, options: Mapping[str, Any]) -> bool:
        return False  # `Audio` is named as for a CTC model

    @classmethod
    def applies(cls, speech: object) -> bool:
        return isinstance(speech, Audio) and is_vosk_model(Path(speech.acoustic_model))

    @cached_property
    def _directory(self) -> ModelDirectory:
        return open_vosk_model(Path(self.speech.acoustic_model))

    @cached_property
    def _searched(self) -> ModelDirectory:
        """The directory of the last search. `second_search` may set one with more words."""
        return self._directory

    def defaults(self, given: Container[str]) -> Mapping[str, Any]:
        return {"mode": "lookahead", "acoustic_scale": 1 / _model_scale(self._directory)}

    def check(self, settings: SearchSettings, out_dir: Path) -> None:
        if settings.mode not in ("rescore", "lookahead"):
            raise LmAdaptError(
                f"--mode={settings.mode} is not for a Vosk model. Leave it out to decode again "
                "with each group's model, or give --mode=rescore."
            )
        refuse_overlap(Path(self.speech.acoustic_model), out_dir)
        self._recordings = open_recordings(self.speech)

    def why_no_times(self) -> str | None:
        if any(self._directory.path.glob("**/word_boundary.int")):
            return None
        return (
            f"Vosk aligns words only if {self._directory.path} has graph/phones/word_boundary.int"
        )

    @property
    def model_directory(self) -> Path:
        return self._directory.path

    def own_model(self) -> BackoffModel:
        return self._directory.model

    def missing_words(self, words: Iterable[str], symbols: SymbolTable) -> list[str]:
        return self._searched.missing_words(words)

    def _implied_groups(self, spans: Sequence[Span]) -> Mapping[str, str] | None:
        recordings = self._recordings
        if self.speech.group_by or not (recordings.is_data_dir or len(recordings.utterances) == 1):
            return audio_groups(self.speech, recordings, spans)
        return {each.key: each.recording for each in recordings.utterances}

    def _decoded(self, workspace: Workspace) -> Iterator[tuple[Utterance, str, Path]]:
        """Each recording, its checksum and its segments' file, perhaps from an earlier run."""
        search = VoskSearch(self._directory.path)
        inputs = _files_fingerprint(self._directory)

        def decoded(source: Utterance, samples: FileRows) -> tuple[Utterance, str, Path]:
            def decode(folder: Path) -> None:
                segments = search.segments(samples, shown)
                write_lines(map(json.dumps, segments), folder / "segments.jsonl")

            checksum = fingerprint(list(map(fingerprint, in_blocks(samples, _BLOCK_SAMPLES))))
            name = f"first_pass/{safe_name(source.key)}"
            stage = workspace.stage(name, fingerprint(inputs, checksum), decode)
            return source, checksum, stage / "segments.jsonl"

        with Progress("first pass", self._recordings.seconds, in_seconds=True) as shown:
            yield from _for_each(search, self._recordings, self._recordings.utterances, decoded)

    def first_pass(
        self,
        model: BackoffModel,
        settings: SearchSettings,
        workspace: Workspace,
        grouping: Grouping,
    ) -> FirstPass:
        directory = self._directory
        recordings = self._recordings
        grouping.check([source.key for source in recordings.utterances])
        for part in directory.unadapted_parts():
            log.info("%s is used as it is, and is not adapted", directory.path / part)
        rate = sample_rate(directory.path)
        symbols = _lattice_symbols(directory, str(directory.path))
        old = OldScores(directory.model, symbols, bool(directory.carpa), directory.oov)
        cut = []
        spans = {}
        wholes = []
        wordless = []

        def lattices() -> Iterator[tuple[str, Lattice]]:
            for source, checksum, path in self._decoded(workspace):
                cut.append(recording := _Recording(source, checksum, ends=[], keys={}))
                if is_silent := not any(segment.has_words for segment in read_segments(path)):
                    wordless.append(source.key)
                for position, segment in enumerate(read_segments(path)):
                    recording.ends.append(segment.end)
                    # A segment without a word would count as an empty sentence. One always stays.
                    if not (segment.has_words or (is_silent and not position)):
                        continue
                    key = piece_key(source.key, segment.start / rate, segment.end / rate)
                    recording.keys[position] = key
                    spans[key] = recordings.span(
                        source, lattice_start(segment, rate), segment.end / rate
                    )
                    with naming_utterance(key):
                        lattice = segment_lattice(
                            segment, rate, old, _model_scale(directory), symbols
                        )
                    yield key, lattice
                wholes.append(recordings.span(source, 0, recording.ends[-1] / rate))

        spool = hold_lattices(workspace.temporary("input") / "lat.gz", lattices())
        if wordless:
            log.warning(
                "Vosk found no words in %d recordings (%s)", len(wordless), examples(wordless)
            )
        utterances = {key: span.utterance for key, span in spans.items()}
        groups = grouping.groups(utterances, self._implied_groups(wholes))
        if 1 < len(groups) > len(utterances) / 2:
            log.warning(
                "the %d groups have only %d utterances, which is too little to adapt from. "
                "Join them with --group-by=set or --utt2group.",
                len(groups),
                len(utterances),
            )
        return _VoskFirstPass(
            utterances=utterances,
            groups=groups,
            lattices=dict.fromkeys(groups, spool),
            symbols=symbols,
            scores=GraphScores(old),
            fingerprint=_files_fingerprint(directory),
            graph_model=directory.model,
            had_background=model is directory.model,
            oov=directory.oov,
            timing=None if self.why_no_times() else Timing(FRAME_SHIFT, spans),
            audio=playable_files(recordings),
            facts={"acoustic_model": str(self.speech.acoustic_model)},
            cut=cut,
        )

    def second_search(
        self, first: FirstPass, plan: SearchPlan, settings: SearchSettings, workspace: Workspace
    ) -> Search:
        assert isinstance(first, _VoskFirstPass)
        if plan.new_words:
            self._searched, remedy = with_words(
                self._directory, plan.new_words, first.fingerprint, workspace
            )
            self.how_to_add_words = remedy or self.how_to_add_words
        workspace.drop_unused(NEW_WORDS_STAGE)
        most_kept = math.inf if plan.keeps_large_graphs else _MOST_KEPT_BYTES
        return _SecondSearch(
            self._searched, self._recordings, first, settings.graph_ngrams, most_kept
        )

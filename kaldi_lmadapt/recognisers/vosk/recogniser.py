"""A Vosk model directory as the recogniser of a two-pass run.

Vosk cuts each recording at its pauses, and gives an N-best list for each segment. The segments
are the utterances of the run, and the lists its lattices.
"""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.data_dir import Utterance, read_speech
from kaldi_lmadapt.kaldi.log import examples, log, progress
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import split_fields, write_lines
from kaldi_lmadapt.lattice.batch import naming_utterance
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.nbest import Hypothesis, as_lattice, without_ranks
from kaldi_lmadapt.lattice.rescoring import OldScores
from kaldi_lmadapt.lattice.spool import hold_lattices
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.recognisers.audio import read_samples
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
from kaldi_lmadapt.recognisers.speech import Audio, chosen_groups
from kaldi_lmadapt.recognisers.vosk.search import ALTERNATIVES, GRAPH_SCALE, Segment, VoskSearch
from kaldi_lmadapt.storage.guard import refuse_overlap
from kaldi_lmadapt.storage.workspace import Workspace, file_fingerprint, fingerprint, safe_name
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.shrinking import GraphShrinker

T = TypeVar("T")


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


def nbest_lattice(costs: Mapping[str, float], model: OldScores, symbols: SymbolTable) -> Lattice:
    """A segment's N-best list as a lattice.

    Vosk gives one cost for each hypothesis. The part that is due to `model` becomes the graph cost,
    and the rest, which includes the lexicon's costs, the acoustic cost.
    """
    hypotheses = [Hypothesis("", split_fields(text), cost, 0.0) for text, cost in costs.items()]
    arcs = model.subtract(as_lattice(hypotheses, symbols)).arcs
    lm_costs = -np.bincount(arcs["first_frame"], arcs["graph"])
    hypotheses = [
        replace(hypothesis, ac_cost=hypothesis.ac_cost - GRAPH_SCALE * lm_cost, lm_cost=lm_cost)
        for hypothesis, lm_cost in zip(hypotheses, lm_costs.tolist(), strict=True)
    ]
    return without_ranks(as_lattice(hypotheses, symbols))


@dataclass(frozen=True)
class _Recording:
    """How the first pass cut a recording. `keys` names the segments that are kept, by position."""

    source: Utterance
    checksum: str
    ends: list[int]
    keys: dict[int, str]

    @classmethod
    def cut(
        cls, source: Utterance, checksum: str, segments: Sequence[Segment], rate: int
    ) -> _Recording:
        """Segments without a word are left out, since they would count as empty sentences."""
        ends = [segment.end for segment in segments]
        times = [f"{100 * sample // rate:07d}" for sample in (0, *ends)]
        kept = [i for i, segment in enumerate(segments) if segment.has_words] or [0]
        keys = {i: f"{source.key}-{times[i]}-{times[i + 1]}" for i in kept}
        return cls(source, checksum, ends, keys)


def _for_each(
    search: VoskSearch, sources: Iterable[Utterance], work: Callable[[str, np.ndarray], T]
) -> Iterator[T]:
    """The results of `work(key, samples)`, in order. Each thread has one audio file at a time."""

    def of_file(batch: list[Utterance]) -> list[T]:
        return [work(*entry) for entry in read_samples(batch, search.sample_rate)]

    batches = [list(batch) for _, batch in groupby(sources, lambda source: source.audio)]
    for results in search.map(of_file, batches):
        yield from results


def _files_fingerprint(directory: ModelDirectory) -> str:
    files = sorted(path for path in directory.path.glob("**/*") if path.is_file())
    linked = sorted(path for path in directory.path.glob("*/*") if path.is_file())
    return fingerprint(ALTERNATIVES, *map(file_fingerprint, (*files, *linked)))


@dataclass(frozen=True, eq=False, kw_only=True)
class _VoskFirstPass(FirstPass):
    recordings: Sequence[_Recording]


class _SecondSearch:
    """Decodes the first pass's segments again, with a copy of the directory for each model."""

    def __init__(self, directory: ModelDirectory, first: _VoskFirstPass, size: int) -> None:
        self.symbols = first.symbols
        self._directory = directory
        self._shrink = GraphShrinker(directory.usable_symbols, directory.oov, size)
        self._recording_of = {
            key: recording for recording in first.recordings for key in recording.keys.values()
        }

    def fingerprint(self, keys: Sequence[str]) -> str:
        return fingerprint([self._recording_of[key].checksum for key in keys])

    def decode(
        self, model: SearchModel, keys: Sequence[str], scratch: Path, kept: Path | None
    ) -> Found:
        directory = self._directory
        in_graph = self._shrink(model.backoff_model(self._shrink))
        directory.write(in_graph, scratch / "model", link=True)
        copy = ModelDirectory(scratch / "model")
        if kept:
            shutil.copyfile(copy.model_files[0], kept / copy.model_files[0].name)
        old = OldScores(in_graph, self.symbols, bool(copy.carpa), directory.oov)
        return Found(self._lattices(VoskSearch(copy.path), keys, old), GraphScores(old))

    def _lattices(
        self, search: VoskSearch, keys: Sequence[str], old: OldScores
    ) -> Iterator[tuple[str, Lattice]]:
        recordings = {self._recording_of[key].source.key: self._recording_of[key] for key in keys}

        def lattices(name: str, samples: np.ndarray) -> list[tuple[str, Lattice]]:
            segments = search.segments(samples, recordings[name].ends)
            return [
                (key, nbest_lattice(segments[i].costs, old, self.symbols))
                for i, key in recordings[name].keys.items()
                if segments[i].costs
            ]

        for entries in _for_each(search, (each.source for each in recordings.values()), lattices):
            yield from entries


class VoskRecogniser(Recogniser):
    """Audio, decoded by the `vosk` package with a model directory."""

    speech: Audio
    speech_type = Audio
    name = "a Vosk model"
    refused: ClassVar = {
        **dict.fromkeys(("beam", "lattice_beam"), "Vosk takes its beams from conf/model.conf"),
        **dict.fromkeys(("max_new_words", "spelled_words", "blank", "quantize"), "It is for CTC"),
        **dict.fromkeys(("posterior_cache", "graph_cache"), "It is for CTC"),
    }
    how_to_add_words = "`adapt --text` lists them all, and can add them to the directory first"

    @classmethod
    def is_named(cls, speech: str, options: Mapping[str, Any]) -> bool:
        return False  # `Audio` is named as for a CTC model

    @classmethod
    def applies(cls, speech: object) -> bool:
        return isinstance(speech, Audio) and is_vosk_model(Path(speech.acoustic_model))

    @cached_property
    def _directory(self) -> ModelDirectory:
        return open_vosk_model(Path(self.speech.acoustic_model))

    def defaults(self, given: Container[str]) -> Mapping[str, Any]:
        return {"mode": "lookahead", "acoustic_scale": 1 / GRAPH_SCALE}

    def check(self, settings: SearchSettings, out_dir: Path) -> None:
        if settings.mode not in ("rescore", "lookahead"):
            raise LmAdaptError(
                f"--mode={settings.mode} is not for a Vosk model. Leave it out to decode again "
                "with each group's model, or give --mode=rescore."
            )
        refuse_overlap(Path(self.speech.acoustic_model), out_dir)

    def own_model(self) -> BackoffModel:
        return self._directory.model

    def missing_words(self, words: Iterable[str], symbols: SymbolTable) -> list[str]:
        return self._directory.missing_words(words)

    def _implied_groups(self, sources: Sequence[Utterance]) -> Mapping[str, str] | None:
        if self.speech.group_by:
            return chosen_groups(self.speech, sources)
        is_data_dir = (Path(self.speech.path) / "wav.scp").exists()
        # A file is a whole recording, even in a subfolder.
        return {each.key: each.recording if is_data_dir else each.key for each in sources}

    def first_pass(
        self,
        model: BackoffModel,
        settings: SearchSettings,
        workspace: Workspace,
        grouping: Grouping,
    ) -> FirstPass:
        directory = self._directory
        sources = read_speech(Path(self.speech.path))
        grouping.check([source.key for source in sources])
        for part in directory.unadapted_parts():
            log.info("%s is used as it is, and is not adapted", directory.path / part)
        symbols = SymbolTable(directory.symbols.labels, str(directory.path))
        old = OldScores(directory.model, symbols, bool(directory.carpa), directory.oov)
        recordings = []
        wordless = []

        def lattices() -> Iterator[tuple[str, Lattice]]:
            for recording, segments in _decoded(directory, sources, workspace):
                recordings.append(recording)
                if not any(segment.has_words for segment in segments):
                    wordless.append(recording.source.key)
                for i, key in recording.keys.items():
                    with naming_utterance(key):
                        lattice = nbest_lattice(segments[i].costs or {"": 0.0}, old, symbols)
                    yield key, lattice

        spool = hold_lattices(workspace.temporary("input") / "lat.gz", lattices())
        if wordless:
            message = "Vosk found no words in %d recordings (%s)"
            log.warning(message, len(wordless), examples(wordless))
        utterances = {key: each.source.key for each in recordings for key in each.keys.values()}
        groups = grouping.groups(utterances, self._implied_groups(sources))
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
            facts={"acoustic_model": str(self.speech.acoustic_model)},
            recordings=recordings,
        )

    def second_search(
        self, first: FirstPass, plan: SearchPlan, settings: SearchSettings, workspace: Workspace
    ) -> Search:
        assert isinstance(first, _VoskFirstPass)
        return _SecondSearch(self._directory, first, settings.graph_ngrams)


def _decoded(
    directory: ModelDirectory, sources: Sequence[Utterance], workspace: Workspace
) -> Iterator[tuple[_Recording, list[Segment]]]:
    """Decode each recording with the directory as it is, or keep what an earlier run decoded."""
    search = VoskSearch(directory.path)
    inputs = _files_fingerprint(directory)
    source_of = {source.key: source for source in sources}

    def decoded(key: str, samples: np.ndarray) -> tuple[_Recording, list[Segment]]:
        def decode(folder: Path) -> None:
            write_lines([json.dumps(search.segments(samples))], folder / "segments.json")

        checksum = fingerprint(samples)
        name = f"first_pass/{safe_name(key)}"
        stage = workspace.stage(name, fingerprint(inputs, checksum), decode)
        segments = [Segment(*row) for row in json.loads((stage / "segments.json").read_bytes())]
        return _Recording.cut(source_of[key], checksum, segments, search.sample_rate), segments

    return progress(_for_each(search, sources, decoded), "first pass", len(sources))

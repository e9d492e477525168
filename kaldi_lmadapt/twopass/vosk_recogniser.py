"""A Vosk model directory as the recogniser of a two-pass run.

Vosk cuts each recording at its pauses, and gives an N-best list for each segment. The segments
are the utterances of the run, and the lists its lattices.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import TypeVar

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.data_dir import Utterance
from kaldi_lmadapt.kaldi.log import examples, log, progress
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import split_fields, write_lines
from kaldi_lmadapt.lattice.batch import naming_utterance
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.nbest import Hypothesis, as_lattice
from kaldi_lmadapt.lattice.rescoring import OldScores
from kaldi_lmadapt.lattice.spool import hold_lattices
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.recognisers.audio import read_samples
from kaldi_lmadapt.storage.workspace import Workspace, file_fingerprint, fingerprint, safe_name
from kaldi_lmadapt.twopass.recogniser import FirstPass, Recogniser
from kaldi_lmadapt.twopass.settings import Settings
from kaldi_lmadapt.twopass.vosk_search import ALTERNATIVES, GRAPH_SCALE, Segment, VoskSearch
from kaldi_lmadapt.wfst.directory import ModelDirectory

T = TypeVar("T")

VOSK_DEFAULTS = Settings(mode="lookahead", acoustic_scale=1 / GRAPH_SCALE)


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
    arcs = as_lattice(hypotheses, symbols).arcs
    arcs["first_frame"] = arcs["end_frame"] = 0  # the ranks there would pass for an alignment
    return Lattice(arcs, np.zeros(0, np.int32))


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


class VoskDecoder:
    """Decodes the first pass's segments again, with a copy of the directory for each model."""

    def __init__(self, directory: ModelDirectory, recordings: Sequence[_Recording]) -> None:
        self.directory, self.symbols = directory, directory.usable_symbols
        self._name = _files_fingerprint(directory)
        self._recording_of = {key: whole for whole in recordings for key in whole.keys.values()}
        self._built: dict[Path, OldScores] = {}

    def __str__(self) -> str:
        return self._name

    @property
    def is_exact(self) -> bool:
        """Whether a copy's lattices are rescored with G.carpa."""
        return bool(self.directory.carpa or self.directory.static_graph)

    def checksums(self, keys: Sequence[str]) -> list[str]:
        """Those of the audio of some segments."""
        return [self._recording_of[key].checksum for key in keys]

    def build(self, model: BackoffModel, folder: Path) -> Path:
        directory, copy = self.directory, folder / "model"
        directory.write(model, copy, link=True)
        if self.is_exact:
            written = copy / "rescore" / "G.carpa"
        else:
            assert directory.grammar is not None
            written = copy / directory.grammar.relative_to(directory.path)
        (folder / written.name).symlink_to(written.absolute())
        self._built[copy] = OldScores(model, directory.symbols, self.is_exact, directory.oov)
        return copy

    def decode(
        self, graph: Path, keys: Sequence[str], folder: Path
    ) -> Iterator[tuple[str, Lattice]]:
        search, model = VoskSearch(graph), self._built.pop(graph)
        recordings = {
            whole.source.key: whole for whole in map(self._recording_of.__getitem__, keys)
        }

        def lattices(name: str, samples: np.ndarray) -> list[tuple[str, Lattice]]:
            segments = search.segments(samples, recordings[name].ends)
            return [
                (key, nbest_lattice(segments[i].costs, model, self.directory.symbols))
                for i, key in recordings[name].keys.items()
                if segments[i].costs
            ]

        for entries in _for_each(search, (whole.source for whole in recordings.values()), lattices):
            yield from entries


def vosk_first_pass(
    directory: ModelDirectory, sources: Sequence[Utterance], workspace: Workspace
) -> FirstPass:
    """Decode each recording with the directory as it is, or keep what an earlier run decoded."""
    old, symbols, is_exact = directory.model, directory.symbols, bool(directory.carpa)
    model = OldScores(old, symbols, is_exact, directory.oov)
    search, inputs = VoskSearch(directory.path), _files_fingerprint(directory)
    source_of, recordings, wordless = {source.key: source for source in sources}, [], []
    for part in directory.unadapted_parts():
        log.info("%s is used as it is, and is not adapted", directory.path / part)

    def decoded(name: str, samples: np.ndarray) -> tuple[_Recording, list[Segment]]:
        def decode(folder: Path) -> None:
            write_lines([json.dumps(search.segments(samples))], folder / "segments.json")

        checksum = fingerprint(samples)
        stage = workspace.stage(
            f"first_pass/{safe_name(name)}", fingerprint(inputs, checksum), decode
        )
        segments = [Segment(*row) for row in json.loads((stage / "segments.json").read_bytes())]
        return _Recording.cut(source_of[name], checksum, segments, search.sample_rate), segments

    def lattices() -> Iterator[tuple[str, Lattice]]:
        results = progress(_for_each(search, sources, decoded), "first pass", len(sources))
        for recording, segments in results:
            recordings.append(recording)
            if not any(segment.has_words for segment in segments):
                wordless.append(recording.source.key)
            for i, key in recording.keys.items():
                with naming_utterance(key):
                    lattice = nbest_lattice(segments[i].costs or {"": 0.0}, model, symbols)
                yield key, lattice

    spool = hold_lattices(workspace.temporary("input") / "lat.gz", lattices())
    if wordless:
        log.warning("Vosk found no words in %d recordings (%s)", len(wordless), examples(wordless))
    decoder = VoskDecoder(directory, recordings)
    recogniser = Recogniser(
        symbols, old, decoder, oov=directory.oov, exact_old=is_exact, exact_new=decoder.is_exact
    )
    names = {key: whole.source.key for whole in recordings for key in whole.keys.values()}
    return FirstPass(
        recogniser, list(names), lambda group, keys: spool, names, acoustics=decoder.checksums
    )

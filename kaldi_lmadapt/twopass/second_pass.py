"""One group's way from first-pass lattices to final ones."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.rescoring import Expander
from kaldi_lmadapt.lattice.spool import hold_lattices, store_lattices
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.files import write_lm
from kaldi_lmadapt.lm.model import BackoffModel, log10
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.twopass.control import Sources
from kaldi_lmadapt.twopass.group_models import ControlModel, GroupModel, Method, unshrunk
from kaldi_lmadapt.twopass.group_rescoring import GroupRescorer, GroupStatistics
from kaldi_lmadapt.twopass.hypotheses import Hypotheses
from kaldi_lmadapt.twopass.methods import method_of
from kaldi_lmadapt.twopass.recogniser import Recogniser
from kaldi_lmadapt.twopass.redecode import Redecoder
from kaldi_lmadapt.twopass.settings import Settings

_BOOSTED_WORDS = 25


@dataclass(frozen=True, eq=False)
class AdaptedGroup:
    """A group's lattices with the scores of its model, whose word ids are those of `expander`."""

    keys: Sequence[str]
    lattices: Spool[Lattice]
    symbols: SymbolTable
    settings: Settings
    expander: Expander
    model: GroupModel
    hypotheses: Hypotheses


class FinalPass(Protocol):
    """A further rescoring, by models that no graph can hold."""

    def fingerprint(self) -> str:
        """Tells one set of models and weights from another, for a rerun."""

    def __call__(self, group: AdaptedGroup) -> Iterable[Lattice]:
        """The final lattices, in the order of the group's keys."""


class SecondPass:
    """Adapts to one group at a time, and searches again if there is a `redecoder`."""

    def __init__(
        self,
        recogniser: Recogniser,
        sources: Sources,
        settings: Settings,
        redecoder: Redecoder | None = None,
        finals: Sequence[FinalPass] = (),
    ) -> None:
        self._sources, self._settings = sources, settings
        self._redecoder, self._finals = redecoder, finals
        self.rescorer = GroupRescorer(recogniser, sources, settings)
        self.method: Method = method_of(sources, settings)

    def statistics(
        self, lattices: Spool[Lattice], keys: Sequence[str], scratch: Path, kept: Path | None = None
    ) -> tuple[GroupStatistics, GroupStatistics]:
        """Those of the first pass, and of the last search, which are the same without a second."""
        first = self.rescorer.collect_counts(self.rescorer.first_pass(lattices), keys)
        if not self._redecoder:
            return first, first
        model, _ = self.method(first.hypotheses, first.control)
        decoded = self._redecoder(model, first.control, keys, first.decoded, scratch, kept)
        return first, self.rescorer.collect_counts(decoded, keys)

    def control_statistics(
        self, lattices: Spool[Lattice], keys: Sequence[str], scratch: Path
    ) -> GroupStatistics:
        """Those of a second search with the control in the graph."""
        assert self._redecoder is not None
        first = self.rescorer.first_pass(lattices)
        transcripts = (self.rescorer.transcript(lattices[key]) for key in keys)
        control = self._sources.control(Corpus.from_sentences(transcripts))
        model = ControlModel(self._sources.models, control)
        return self.rescorer.collect_counts(
            self._redecoder(model, control, keys, first, scratch), keys
        )

    def run_control(self, lattices: Spool[Lattice], keys: Sequence[str], folder: Path) -> None:
        """Leave the control's transcripts after its own search in `result.json`."""
        group = self.control_statistics(lattices, keys, folder / "search")
        shutil.rmtree(folder / "search")
        control = dict(zip(keys, group.hypotheses.best, strict=True))
        write_lines([json.dumps({"transcripts": {"control": control}})], folder / "result.json")

    def adapted_group(
        self, group: GroupStatistics, model: GroupModel, lattices: Spool[Lattice]
    ) -> AdaptedGroup:
        """What a final pass takes."""
        symbols, expander = self.rescorer.symbols, self.rescorer.expander
        return AdaptedGroup(
            group.keys, lattices, symbols, self._settings, expander, model, group.hypotheses
        )

    def _transcribed(
        self, keys: Sequence[str], lattices: Iterable[Lattice], transcripts: dict[str, list[str]]
    ) -> Iterator[tuple[str, Lattice]]:
        """Pass lattices on with their keys, and note their transcripts."""
        for key, lattice in zip(keys, lattices, strict=True):
            transcripts[key] = self.rescorer.transcript(lattice)
            yield key, lattice

    def _save(self, model: GroupModel, group: GroupStatistics, folder: Path) -> None:
        marginal = self._sources.marginal(group.control.weights) * model.factors
        logprobs = log10(marginal / marginal.sum())
        unigram = BackoffModel.from_unigrams(self._sources.vocabulary, logprobs)
        write_lm(unigram, folder / "model" / "unigram.arpa")
        if self._settings.write_models:
            write_lm(model.backoff_model(unshrunk), folder / "model" / "lm.arpa.gz")
        group.hypotheses.write(folder / "hypotheses.npz", group.control.weights)

    def whole_model(self, folder: Path) -> BackoffModel:
        """The model of the group that `run` left in a folder, made again from its counts."""
        hypotheses, weights = Hypotheses.read(folder / "hypotheses.npz", self._sources.vocabulary)
        model, _ = self.method(hypotheses, self._sources.mixture.with_weights(weights))
        return model.backoff_model(unshrunk)

    def run(self, lattices: Spool[Lattice], keys: Sequence[str], folder: Path) -> None:
        """Leave `lat.gz`, `result.json` and, if models are kept, `model/`."""
        settings, rescorer, scratch = self._settings, self.rescorer, folder / "search"
        if settings.keep_models:
            (folder / "model").mkdir()
        kept = folder / "model" if settings.keep_models else None
        first, last = self.statistics(lattices, keys, scratch, kept)
        model, details = self.method(last.hypotheses, last.control)
        if settings.keep_models:
            self._save(model, last, folder)
        scratch.mkdir(exist_ok=True)
        transcripts = {
            "first_pass": first.transcripts,
            "control": dict(zip(keys, first.hypotheses.best, strict=True)),
            "adapted": {},
        }
        rescored = self._transcribed(keys, rescorer.rescore(last, model), transcripts["adapted"])
        for number, final in enumerate(self._finals):
            before = hold_lattices(scratch / f"{number}.gz", rescored)
            after = final(self.adapted_group(last, model, before))
            rescored = self._transcribed(keys, after, transcripts.setdefault("final", {}))
        store_lattices(folder / "lat.gz", rescored)
        shutil.rmtree(scratch)
        if lost := last.fallbacks:
            log.warning(
                "%d utterances keep their first-pass lattice (%s)", len(lost), examples(lost)
            )
        details |= {"boosted": _boosted(model, last.hypotheses), "kept_first_pass": lost}
        result = {"transcripts": transcripts, "details": details}
        write_lines([json.dumps(result)], folder / "result.json")


def _boosted(model: GroupModel, hypotheses: Hypotheses) -> list[tuple[str, float, float]]:
    """The word, factor and expected count of the hypotheses' words that gained most."""
    counts = hypotheses.word_counts()
    effect = np.log(model.factors) * np.minimum(counts, 3)
    gained = np.flatnonzero(effect > 0.1)
    return [
        (hypotheses.vocabulary[i], round(float(model.factors[i]), 1), round(float(counts[i]), 1))
        for i in gained[np.argsort(-effect[gained])[:_BOOSTED_WORDS]].tolist()
    ]

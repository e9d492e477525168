"""One group's way from first-pass lattices to final ones."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from kaldi_lmadapt.adapt.mixture import Mixture
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lattice.batch import compacted
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.spool import hold_lattices, store_lattices
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.files import write_lm
from kaldi_lmadapt.lm.model import BackoffModel, log10
from kaldi_lmadapt.neural.expectations import Expectations, Listener
from kaldi_lmadapt.recognisers.interface import Search
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.twopass.estimate.group_models import (
    ControlModel,
    GroupModel,
    ScalableModel,
    unshrunk,
)
from kaldi_lmadapt.twopass.estimate.hypotheses import Hypotheses
from kaldi_lmadapt.twopass.estimate.listening import EXPECTATIONS
from kaldi_lmadapt.twopass.estimate.methods import method_of
from kaldi_lmadapt.twopass.estimate.neural_counts import ExpectedModel
from kaldi_lmadapt.twopass.final.interface import AdaptedGroup
from kaldi_lmadapt.twopass.group_rescoring import Decoded, GroupRescorer, GroupStatistics
from kaldi_lmadapt.twopass.run import Run
from kaldi_lmadapt.twopass.search_plan import second_searches

_BOOSTED_WORDS = 25
_NEW_WORD_FACTOR = 1e8  # a word that gains this much had no probability to speak of


class SecondPass:
    """Adapts to one group at a time, and searches again if the mode has a second search."""

    def __init__(self, run: Run) -> None:
        options = run.options
        self._counts = run.counts
        self._first = run.first
        self._sources = run.sources
        self._settings = options
        self._finals = run.finals
        self.search, self._control_search = second_searches(run)
        self.symbols = self.search.symbols if self.search else run.first.symbols
        self.rescorer = GroupRescorer(self.symbols, run.first.oov, run.sources, options)
        self.method = method_of(run.sources, options.method, options.beta)

    def _first_pass(self, group: str) -> Decoded:
        return Decoded(self._first.lattices[group], self._first.scores)

    def with_counts(
        self, model: ScalableModel, group: GroupStatistics, expectations: Expectations | None
    ) -> GroupModel:
        """A group's model with the neural counts that it has so far."""
        evidence = model, group.hypotheses, group.control
        if not self._counts:
            return model
        if not expectations:
            return self._counts.reading(group.name, *evidence)
        return self._counts.adapted(expectations, self.symbols, *evidence)

    def listen(self, model: ScalableModel, group: GroupStatistics) -> Expectations | None:
        """The second round of neural counts, unless it is left to the rescoring."""
        if not self._counts or self._settings.neural_rescore:
            return None
        lattices = self.rescorer.rescore(group, self.with_counts(model, group, None))
        entries = zip(group.keys, lattices, strict=True)
        return self._counts.listen(entries, self.symbols, self._settings)

    def listener(self) -> Listener | None:
        """One for the neural rescoring of a group, if that is to give counts."""
        return self._counts.listener() if self._counts and self._settings.neural_rescore else None

    def _search_again(
        self,
        search: Search,
        group: str,
        model: GroupModel,
        control: Mixture,
        folder: Path,
        kept: Path | None = None,
    ) -> GroupStatistics:
        """Decode into `folder`, which is new, and which the lattices need as long as they live."""
        keys = self._first.groups[group]
        scratch = folder / "graph"
        scratch.mkdir(parents=True)
        in_search = self._sources.search_model(model, control.weights)
        found = search.decode(in_search, keys, scratch, kept)
        compact = (
            (key, compacted(lattice, self._settings.acoustic_scale))
            for key, lattice in found.lattices
        )
        lattices = hold_lattices(folder / "lat.gz", compact)
        shutil.rmtree(scratch)
        decoded = Decoded(lattices, found.scores, earlier=self._first_pass(group))
        return self.rescorer.collect_counts(decoded, group, keys)

    def statistics(
        self, group: str, scratch: Path, kept: Path | None = None
    ) -> tuple[GroupStatistics, GroupStatistics]:
        """A group's counts after the first pass, and after the last search, which may be that."""
        first = self.rescorer.collect_counts(
            self._first_pass(group), group, self._first.groups[group]
        )
        if not self.search:
            return first, first
        plain, _ = self.method(first.hypotheses, first.control)
        model: GroupModel = plain
        if self._counts:
            model = self._counts.searching(group, plain, first.hypotheses, first.control)
        return first, self._search_again(self.search, group, model, first.control, scratch, kept)

    def control_statistics(self, group: str, scratch: Path) -> GroupStatistics:
        """A group's counts after a second search with the control in the graph."""
        lattices = self._first.lattices[group].items(self._first.groups[group])
        transcripts = (self.rescorer.transcript(lattice) for _, lattice in lattices)
        control = self._sources.control(Corpus.from_sentences(transcripts))
        model = ControlModel(self._sources.models, control)
        assert self._control_search is not None
        return self._search_again(self._control_search, group, model, control, scratch)

    def run_control(self, group: str, folder: Path) -> None:
        """Leave the control's transcripts after its own search in `result.json`."""
        searched = self.control_statistics(group, folder / "search")
        shutil.rmtree(folder / "search")
        control = dict(zip(searched.keys, searched.hypotheses.best, strict=True))
        write_lines([json.dumps({"transcripts": {"control": control}})], folder / "result.json")

    def adapted_group(
        self,
        group: GroupStatistics,
        model: GroupModel,
        lattices: Spool[Lattice],
        listener: Listener | None,
    ) -> AdaptedGroup:
        """What a final pass takes."""
        return AdaptedGroup(
            keys=group.keys,
            lattices=lattices,
            symbols=self.symbols,
            oov=self._first.oov,
            settings=self._settings,
            expander=self.rescorer.expander,
            model=model,
            hypotheses=group.hypotheses,
            listener=listener,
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
            write_lm(
                self._sources.hotwords.onto(model.backoff_model(unshrunk)),
                folder / "model" / "lm.arpa.gz",
            )
        group.hypotheses.write(folder / "hypotheses.npz", group.control.weights)

    def whole_model(self, folder: Path) -> BackoffModel:
        """The model of the group that `run` left in a folder, made again from its counts."""
        hypotheses, weights = Hypotheses.read(folder / "hypotheses.npz", self._sources.vocabulary)
        control = self._sources.mixture.with_weights(weights)
        plain, _ = self.method(hypotheses, control)
        model: GroupModel = plain
        if self._counts:
            expectations = Expectations.read(folder / EXPECTATIONS)
            model = self._counts.adapted(expectations, self.symbols, plain, hypotheses, control)
        return self._sources.hotwords.onto(model.backoff_model(unshrunk))

    def run(self, group: str, folder: Path) -> None:
        """Leave `lat.gz`, `result.json` and, if models are kept, `model/`."""
        keys = self._first.groups[group]
        scratch = folder / "search"
        kept = folder / "model" if self._settings.keep_models else None
        if kept:
            kept.mkdir()
        first, last = self.statistics(group, scratch, kept)
        plain, details = self.method(last.hypotheses, last.control)
        expectations = self.listen(plain, last)
        model = self.with_counts(plain, last, expectations)
        listener = self.listener()
        scratch.mkdir(exist_ok=True)
        transcripts = {
            "first_pass": first.transcripts,
            "control": dict(zip(keys, first.hypotheses.best, strict=True)),
            "adapted": {},
        }
        adapted = self.rescorer.rescore(last, model)
        rescored = self._transcribed(keys, adapted, transcripts["adapted"])
        for number, final in enumerate(self._finals):
            before = hold_lattices(scratch / f"{number}.gz", rescored)
            after = final(self.adapted_group(last, model, before, listener))
            rescored = self._transcribed(keys, after, transcripts.setdefault("final", {}))
        store_lattices(folder / "lat.gz", rescored)
        if listener:  # the second round of counts, which the rescoring made
            expectations = listener.expectations
            model = self.with_counts(plain, last, expectations)
            best = map(self.rescorer.transcript, self.rescorer.rescore(last, model))
            transcripts["adapted"] = dict(zip(keys, best, strict=True))
        if expectations:
            expectations.write(folder / EXPECTATIONS)
        if isinstance(model, ExpectedModel):
            details["neural_counts"] = {"strength": round(model.strength, 3)}
        if kept:
            self._save(model, last, folder)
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
    gained = np.flatnonzero((effect > 0.1) & (model.factors < _NEW_WORD_FACTOR))
    return [
        (hypotheses.vocabulary[i], round(float(model.factors[i]), 1), round(float(counts[i]), 1))
        for i in gained[np.argsort(-effect[gained])[:_BOOSTED_WORDS]].tolist()
    ]

"""The transcripts of a run, and what is known about its groups."""

from __future__ import annotations

from collections.abc import Callable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kaldi_lmadapt.lattice.times import TimedWord
from kaldi_lmadapt.scoring.error_rate import Transcripts
from kaldi_lmadapt.text.conventions import Conventions

PASSES = ("first_pass", "control", "adapted")  # a further rescoring adds "final"


@dataclass
class Outcome:
    """What a run recognised in each pass, and its evidence for each group.

    Attributes:
        settings: recorded in the summary as they are.
        groups: each group's `utterances` and details.
        transcripts: the words of each utterance, for each pass.
        seconds: the time of each stage.
        new_words: the words that the second search had and the first did not.
        is_control_fair: whether the control had every search that the adapted pass had.
        inputs: the names of the run's files, by option.
        word_sources: where some words came from: "hotwords", "text", "neural" or "spelled".
        times: the final words of each utterance, if they have times.
        audio: the file of each utterance that can be listened to.
        warnings: those that the run gave.
        conventions: those of the background model, if it is at hand.
        new_table: makes the tables that grow with the corpus, which may then be on disk.
    """

    settings: dict[str, Any]
    groups: MutableMapping[str, dict[str, Any]] = field(default_factory=dict)
    transcripts: dict[str, MutableMapping[str, list[str]]] = field(
        default_factory=lambda: {name: {} for name in PASSES}
    )
    seconds: dict[str, float] = field(default_factory=dict)
    new_words: set[str] = field(default_factory=set)
    is_control_fair: bool = True
    inputs: Mapping[str, str] = field(default_factory=dict)
    word_sources: dict[str, str] = field(default_factory=dict)
    times: Mapping[str, Sequence[TimedWord]] = field(default_factory=dict)
    audio: Mapping[str, Path] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    conventions: Conventions | None = None
    new_table: Callable[[], MutableMapping[str, Any]] = dict

    def add(
        self, group: str, details: Mapping[str, Any], transcripts: Mapping[str, Transcripts]
    ) -> None:
        """Take in one group, with its transcripts by pass."""
        self.groups[group] = {"utterances": list(transcripts["adapted"]), **details}
        for name, words_of in transcripts.items():
            table = self.transcripts.setdefault(name, {})
            table.update((key, list(words)) for key, words in words_of.items())

    def put_in_order(self, keys: Sequence[str]) -> None:
        """Have the transcripts follow this order of utterances."""
        for name, table in self.transcripts.items():
            self.transcripts[name] = {key: table[key] for key in keys}

    @property
    def final(self) -> Mapping[str, list[str]]:
        """The transcripts of the last pass."""
        return self.transcripts.get("final", self.transcripts["adapted"])

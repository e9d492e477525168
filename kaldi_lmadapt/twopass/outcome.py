"""The transcripts of a run and what is known about its groups, and the files that hold them."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kaldi_lmadapt.kaldi.text import write_lines, write_transcripts
from kaldi_lmadapt.scoring.error_rate import Transcripts
from kaldi_lmadapt.twopass.report import render_report
from kaldi_lmadapt.twopass.summary import summarise

PASSES = ("first_pass", "control", "adapted")  # a further rescoring adds "final"


def transcript_files(has_final: bool) -> dict[str, str]:
    """The file of each pass. `text` is always the last."""
    last = {"adapted": "adapted.txt", "final": "text"} if has_final else {"adapted": "text"}
    return {"first_pass": "first_pass.txt", "control": "control.txt"} | last


@dataclass
class Outcome:
    """What a run recognised in each pass, and its evidence for each group.

    Attributes:
        settings: recorded in the summary as they are.
        groups: each group's `utterances` and details.
        transcripts: the words of each utterance, for each pass.
        seconds: the time of each stage.
        new_words: the words that the second search had and the first did not.
        new_table: makes the tables that grow with the corpus, which may then be on disk.
    """

    settings: dict[str, Any]
    groups: MutableMapping[str, dict[str, Any]] = field(default_factory=dict)
    transcripts: dict[str, MutableMapping[str, list[str]]] = field(
        default_factory=lambda: {name: {} for name in PASSES}
    )
    seconds: dict[str, float] = field(default_factory=dict)
    new_words: set[str] = field(default_factory=set)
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

    @property
    def file_names(self) -> list[str]:
        """The files that `write` makes."""
        files = transcript_files("final" in self.transcripts)
        return [*files.values(), "report.html", "summary.json"]

    def summary(self, references: Transcripts | None) -> dict[str, Any]:
        """The contents of `summary.json`."""
        return summarise(self, references)

    def write(self, folder: Path, references: Transcripts | None) -> dict[str, Any]:
        """Write the transcripts, the page and, last, the summary, which is returned."""
        summary = self.summary(references)
        for name, file in transcript_files("final" in self.transcripts).items():
            write_transcripts(self.transcripts[name], folder / file)
        page = render_report(summary, self.transcripts["first_pass"], self.final, references)
        write_lines([page], folder / "report.html")
        write_lines(_json_lines(summary), folder / "summary.json")
        return summary


def _json_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    """The summary with a line for each group, so that the groups need not be in memory at once."""
    head = {key: value for key, value in summary.items() if key != "groups"}
    yield json.dumps(head, indent=1).removesuffix("\n}") + ',\n "groups": {'
    groups, count = summary["groups"], len(summary["groups"])
    for number, (name, group) in enumerate(groups.items(), 1):
        yield f"  {json.dumps(name)}: {json.dumps(group)}{',' if number < count else ''}"
    yield " }\n}"

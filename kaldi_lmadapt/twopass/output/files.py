"""The files of a run's output directory."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from kaldi_lmadapt.kaldi.text import write_lines, write_transcripts
from kaldi_lmadapt.scoring.error_rate import Transcripts
from kaldi_lmadapt.storage.guard import OutputDirectory, is_plain_file
from kaldi_lmadapt.storage.workspace import safe_name
from kaldi_lmadapt.twopass.output.outcome import Outcome
from kaldi_lmadapt.twopass.output.report import render_report
from kaldi_lmadapt.twopass.output.summary import Scorer, summarise

SUMMARY = "summary.json"
_TRANSCRIPTS = ("first_pass.txt", "control.txt", "text")
REPORT_FILES = (*_TRANSCRIPTS, "report.html", SUMMARY)
RUN_FILES = (*REPORT_FILES, "lat.gz", "lat.gz.info", "words.txt")


def transcript_files(has_final: bool) -> dict[str, str]:
    """The file of each pass. `text` is always the last."""
    last = {"adapted": "adapted.txt", "final": "text"} if has_final else {"adapted": "text"}
    return {"first_pass": "first_pass.txt", "control": "control.txt"} | last


def file_names(outcome: Outcome) -> list[str]:
    """The files that `write_outcome` makes."""
    return [*transcript_files("final" in outcome.transcripts).values(), "report.html", SUMMARY]


def write_outcome(
    outcome: Outcome, folder: Path, references: Transcripts | None, normalize: bool = True
) -> dict[str, Any]:
    """Write the transcripts, the page and, last, the summary, which is returned.

    With `normalize`, references as people write them are scored as spoken words.
    """
    scorer = None if references is None else Scorer(references, outcome, normalize)
    summary = summarise(outcome, scorer)
    for name, file in transcript_files("final" in outcome.transcripts).items():
        write_transcripts(outcome.transcripts[name], folder / file)
    write_lines([render_report(summary, outcome, scorer, folder)], folder / "report.html")
    write_lines(_json_lines(summary), folder / SUMMARY)
    return summary


def _json_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    """The summary with a line for each group, so that the groups need not be in memory at once."""
    head = {key: value for key, value in summary.items() if key != "groups"}
    yield json.dumps(head, indent=1).removesuffix("\n}") + ',\n "groups": {'
    groups = summary["groups"]
    count = len(groups)
    for number, (name, group) in enumerate(groups.items(), 1):
        yield f"  {json.dumps(name)}: {json.dumps(group)}{',' if number < count else ''}"
    yield " }\n}"


def run_directory(
    root: Path, inputs: Iterable[object], outputs: Iterable[str] = RUN_FILES, uses_work: bool = True
) -> OutputDirectory:
    """A run's directory, checked for `outputs` and for `work/`. With no outputs, old ones stay."""
    directory = OutputDirectory(root, inputs, _made_without_record)
    if outputs := list(outputs):
        directory.require_room(outputs)
    if uses_work:
        directory.require_scratch("work", marker="lock")
    return directory


def _made_without_record(root: Path) -> Iterator[str]:
    """The outputs of a version that kept no list, known by the company that they keep."""
    names, groups = list[str](), set[str]()
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((root / SUMMARY).read_bytes())
        if summary["version"] == 1 and "changed_utterances" in summary:
            groups = set(map(safe_name, summary["groups"]))
            names += REPORT_FILES
    if (root / "work" / "lock").is_file():
        groups |= {path.parent.name for path in root.glob("work/*/*/result.json")}
        if groups and (root / "first_pass.txt").exists():  # killed before the summary
            names += [*_TRANSCRIPTS, "report.html"]
    model_files = ("unigram.arpa", "lm.arpa.gz", "graph.arpa.gz", "G.fst")
    ran_here = (root / "models").is_dir() or (root / "work" / "lock").is_file()
    if groups and ran_here and (root / "lat.gz").exists():
        names += ["lat.gz", "words.txt"]
        names += [f"models/{group}/{file}" for group in groups for file in model_files]
    return (name for name in names if is_plain_file(root / name))

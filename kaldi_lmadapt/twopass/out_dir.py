"""The files of a run's output directory."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from kaldi_lmadapt.storage.guard import OutputDirectory, is_plain_file
from kaldi_lmadapt.storage.workspace import safe_name

SUMMARY = "summary.json"
_TRANSCRIPTS = ("first_pass.txt", "control.txt", "text")
REPORT_FILES = (*_TRANSCRIPTS, "report.html", SUMMARY)
RUN_FILES = (*REPORT_FILES, "lat.gz", "words.txt")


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

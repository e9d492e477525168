"""The outcomes of many jobs as one, kept on disk so that memory does not grow with the corpus."""

from __future__ import annotations

import itertools
import json
import sqlite3
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName, open_input
from kaldi_lmadapt.kaldi.text import add_rows, decode, encode, numbered_lines, split_fields
from kaldi_lmadapt.scoring.error_rate import require_keys
from kaldi_lmadapt.scoring.files import kaldi_text_lines
from kaldi_lmadapt.storage.guard import OutputDirectory
from kaldi_lmadapt.twopass.output.files import (
    REPORT_FILES,
    SUMMARY,
    file_names,
    run_directory,
    transcript_files,
    write_outcome,
)
from kaldi_lmadapt.twopass.output.outcome import Outcome
from kaldi_lmadapt.twopass.output.summary import SUMMARY_VERSION, headline

_MAX_WARNINGS = 100


class _DiskTable(MutableMapping[str, Any]):
    """JSON values in a table of SQLite, in the order of their keys."""

    _numbers = itertools.count()

    def __init__(self, database: sqlite3.Connection) -> None:
        self._run, self._name = database.execute, f"table{next(self._numbers)}"
        self._run(f"CREATE TABLE {self._name} (key BLOB PRIMARY KEY, value TEXT)")

    def _row(self, column: str, key: str) -> Any:
        query = f"SELECT {column} FROM {self._name} WHERE key = ?"
        return self._run(query, [encode(key)]).fetchone()

    def __contains__(self, key: Any) -> bool:
        return self._row("1", key) is not None

    def __getitem__(self, key: str) -> Any:
        if (row := self._row("value", key)) is None:
            raise KeyError(key)
        return json.loads(row[0])

    def __setitem__(self, key: str, value: Any) -> None:
        self._run(f"REPLACE INTO {self._name} VALUES (?, ?)", [encode(key), json.dumps(value)])

    def __delitem__(self, key: str) -> None:
        if not self._run(f"DELETE FROM {self._name} WHERE key = ?", [encode(key)]).rowcount:
            raise KeyError(key)

    def __iter__(self) -> Iterator[str]:
        return (decode(key) for (key,) in self._run(f"SELECT key FROM {self._name} ORDER BY key"))

    def __len__(self) -> int:
        return self._run(f"SELECT count(*) FROM {self._name}").fetchone()[0]


@contextmanager
def _temporary_database() -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect("")) as database:  # an unnamed file, gone with the process
            database.execute("PRAGMA journal_mode = OFF")
            yield database
    except sqlite3.OperationalError as error:
        raise LmAdaptError(
            f"cannot keep the transcripts in a temporary file: {error}. "
            "Set TMPDIR to a folder with room for them."
        ) from error


def _warn_of_other_settings(before: Mapping[str, Any], now: Mapping[str, Any], job: Path) -> None:
    names = ("mode", "method", "beta", "acoustic_scale", "word_penalty")
    if before and (others := [name for name in names if before.get(name) != now.get(name)]):
        log.warning(
            "%s was run with another %s than the job before it. The summary gives the last job's.",
            job,
            ", ".join(others),
        )


def _had_fair_control(summary: Mapping[str, Any]) -> bool:
    """For a summary from before `control_is_fair`: whether both passes had the same search."""
    return summary["settings"].get("mode") == "rescore" or "control" in summary["seconds"]


def _shared(one: Mapping[str, str], other: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in one.items() if other.get(name) == value}


def _absorb(outcome: Outcome, folder: Path) -> None:
    """Add the outcome that a job left in a folder."""
    try:
        with open_input(folder / "summary.json") as stream:
            summary = json.load(stream)
        if summary["version"] != SUMMARY_VERSION:
            raise ValueError
        _warn_of_other_settings(outcome.settings, summary["settings"], folder)
        outcome.settings = summary["settings"]
        outcome.new_words.update(summary.get("new_words", ()))
        outcome.word_sources.update(summary.get("word_sources", {}))
        outcome.inputs = (
            summary.get("inputs", {})
            if not outcome.groups
            else _shared(outcome.inputs, summary.get("inputs", {}))
        )
        outcome.is_control_fair &= summary.get("control_is_fair", _had_fair_control(summary))
        warnings = dict.fromkeys([*outcome.warnings, *summary.get("warnings", ())])
        outcome.warnings = list(warnings)[:_MAX_WARNINGS]
        for stage, seconds in summary["seconds"].items():
            outcome.seconds[stage] = outcome.seconds.get(stage, 0) + seconds
        for name, group in summary["groups"].items():
            if name in outcome.groups:
                raise LmAdaptError(
                    f"{folder} repeats the group {name}. Give each job once, and run the jobs "
                    "with a --utt2group that keeps each group in one of them."
                )
            outcome.groups[name] = {key: value for key, value in group.items() if key != "errors"}
        keys = [key for group in summary["groups"].values() for key in group["utterances"]]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise LmAdaptError(
            f"{folder / 'summary.json'} is not a version {SUMMARY_VERSION} summary. "
            "Give the output directories of two-pass."
        ) from None
    files = transcript_files("final" in summary.get("passes", ()))
    if not outcome.transcripts:
        outcome.transcripts = {name: outcome.new_table() for name in files}
    if files.keys() != outcome.transcripts.keys():
        raise LmAdaptError(
            f"of {folder} and the jobs before it, only some had a final rescoring. "
            "Join jobs that were run with the same options."
        )
    for name, file in files.items():
        table = outcome.transcripts[name]
        count = add_rows(table, numbered_lines(folder / file), split_fields)
        if count != len(keys) or not all(key in table for key in keys):
            raise LmAdaptError(
                f"{folder / file} does not hold the utterances that summary.json lists. "
                "Run that job again."
            )


def _guarded(
    jobs: Sequence[Path], out_dir: Path, ref: FileName | None
) -> tuple[OutputDirectory, set[str]]:
    """The output directory, and the files that stay in it if it is a run being scored again."""
    in_place = len(jobs) == 1 and jobs[0].resolve() == out_dir.resolve()
    job_files = [] if in_place else [job / file for job in jobs for file in REPORT_FILES]
    out = run_directory(out_dir, [ref, job_files], REPORT_FILES, uses_work=False)
    if not in_place and out.made() & {"lat.gz", "lat.1.gz"}:
        raise LmAdaptError(
            f"{out_dir} holds the lattices of another run, which the joined transcripts would "
            "not match. Choose another output directory."
        )
    return out, out.made() if in_place else set()


def join_jobs(
    jobs: Sequence[Path], out_dir: Path, ref: FileName | None, normalize: bool = True
) -> list[str]:
    """Write the jobs' transcripts, summary and report as one run's, and give its headline."""
    out, kept = _guarded(jobs, out_dir, ref)
    with _temporary_database() as database:
        outcome = Outcome({}, _DiskTable(database), {}, new_table=lambda: _DiskTable(database))
        for folder in jobs:
            _absorb(outcome, folder)
        references = None
        if ref is not None:
            add_rows(references := outcome.new_table(), kaldi_text_lines(ref), split_fields)
            require_keys(references, outcome.final, str(ref))
        # In place, the old summary is the only record of the groups until the new one is whole.
        with out.replacing({*file_names(outcome), *kept}, seal=None if kept else SUMMARY):
            return headline(write_outcome(outcome, out_dir, references, normalize))

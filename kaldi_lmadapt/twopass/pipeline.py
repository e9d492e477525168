"""A whole two-pass run: each group in turn, then the outputs."""

from __future__ import annotations

import json
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_lmadapt.kaldi.log import examples, log, progress
from kaldi_lmadapt.kaldi.streams import atomic_path
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lattice.info import LatticeInfo
from kaldi_lmadapt.lattice.spool import open_lattices
from kaldi_lmadapt.parallel import ordered_map
from kaldi_lmadapt.storage.workspace import fingerprint, safe_name
from kaldi_lmadapt.twopass.group import SecondPass
from kaldi_lmadapt.twopass.grouping import by_utterance
from kaldi_lmadapt.twopass.kept_model import KeptModel
from kaldi_lmadapt.twopass.output.files import SUMMARY, file_names, write_outcome
from kaldi_lmadapt.twopass.output.outcome import Outcome
from kaldi_lmadapt.twopass.output.summary import counted
from kaldi_lmadapt.twopass.output.timed import (
    WrittenForms,
    by_channel,
    timed_file_lines,
    timed_transcripts,
)
from kaldi_lmadapt.twopass.run import Run

_SMALL_GROUP = 500  # utterances


@dataclass(frozen=True, eq=False)
class Finished:
    """A run whose files are written. `folders` has each group's stage."""

    outcome: Outcome
    summary: dict[str, Any]
    second: SecondPass
    folders: Mapping[str, Path]


def _publish(
    run: Run, outcome: Outcome, symbols: SymbolTable, folders: Mapping[str, Path]
) -> dict[str, Any]:
    """Join the groups' lattices in the order of the input, and write all the outputs."""
    root = run.workspace.root
    options = run.options
    models = {
        f"models/{safe_name(group)}/{path.name}": path
        for group, folder in folders.items()
        for path in (folder / "model").glob("*")
    }
    spools = [open_lattices(folder / "lat.gz") for folder in folders.values()]
    homes = {key: spool for spool in spools for key in spool.entries}
    info = LatticeInfo(
        scores="per_group",
        acoustic_scale=options.acoustic_scale,
        word_penalty=options.word_penalty,
        timing=run.first.timing,
        written=run.sources.supplied.hotwords.written,
    )
    timed_files = {}
    if info.timing:
        lattices = ((key, homes[key][key]) for key in run.first.utterances)
        timed = list(timed_transcripts(lattices, symbols, info, run.first.oov))
        words = {key: each for key, (_, each) in zip(run.first.utterances, timed, strict=True)}
        outcome.times = by_utterance(words, run.first.utterances)
        timed_files = timed_file_lines(by_channel(timed), options.subtitles)
    else:
        log.info("the words have no times, so there is no ctm. %s.", run.recogniser.why_no_times())
    names = ["lat.gz", "lat.gz.info", "words.txt", *models, *timed_files, *file_names(outcome)]
    with run.out.replacing(names, seal=SUMMARY):
        with atomic_path(root / "lat.gz") as temporary, open(temporary, "wb") as stream:
            stream.writelines(homes[key].stored(key) for key in run.first.utterances)
        info.of_words(symbols).write(root / "lat.gz")
        symbols.write(root / "words.txt")
        for name, path in models.items():
            with atomic_path(root / name) as temporary:
                shutil.copyfile(path, temporary)
        for name, lines in timed_files.items():
            write_lines(lines, root / name)
        return write_outcome(outcome, root, run.references, options.normalize_text)


def _outcome(run: Run, symbols: SymbolTable) -> Outcome:
    """An outcome with no groups yet."""
    unused = {*run.recogniser.refused, *run.recogniser.idle_options(run.options)}
    facts = {
        "speech": run.recogniser.name,
        "acoustic_model": None,
        "quantized": None,
        **run.first.facts,
    }
    known = run.sources.supplied.background.vocabulary
    added = run.sources.vocabulary.words[len(known) :]
    text = run.sources.supplied.text
    word_sources = {
        **dict.fromkeys(run.sources.spelled, "spelled"),
        **dict.fromkeys(run.sources.expected, "neural"),
        **{word: "text" for word in (text.vocabulary if text else ()) if word not in known},
        **dict.fromkeys(run.sources.listed_words, "hotwords"),
        **dict.fromkeys(
            " ".join(run.sources.supplied.hotwords.written.values()).split(), "hotwords"
        ),
    }
    new_words = {word for word in added if word in symbols.labels}
    for spoken, form in run.sources.supplied.hotwords.written.items():
        if not new_words.isdisjoint(spoken.split(" ")):
            new_words.update(form.split())
    return Outcome(
        run.options.recorded(unused) | facts,
        new_words=new_words,
        word_sources=word_sources,
        inputs=run.inputs,
        audio=run.first.audio,
        conventions=run.conventions,
        is_control_fair=run.searches_control or not run.control_differs,
    )


def run_two_pass(run: Run, warnings: Sequence[str] = ()) -> Finished:
    """Adapt to each group, keeping what an earlier run with the same inputs finished.

    `warnings` are those of the run, which go on growing, for the summary and the report.
    """
    first = run.first
    workspace = run.workspace
    second = SecondPass(run)
    settings = run.options.recorded(unused=["search_control"])
    shared = fingerprint(
        settings, run.sources.fingerprint, first.fingerprint, second.symbols.labels
    )
    final_inputs = [final.fingerprint() for final in run.finals]
    if run.counts:
        final_inputs.append(run.counts.fingerprint)
    log.info(
        "adapting to %s in %s",
        counted(len(first.utterances), "utterance"),
        counted(len(first.groups), "group"),
    )

    def adapt(group: str) -> tuple[Path, dict[str, Any]]:
        keys = first.groups[group]
        search = second.search and second.search.fingerprint(keys)
        inputs = fingerprint(shared, first.lattices[group].checksums(keys), search)
        folder = workspace.stage(
            f"{run.options.mode}/{safe_name(group)}",
            fingerprint(inputs, final_inputs),
            partial(second.run, group),
        )
        result = json.loads((folder / "result.json").read_text())
        if run.searches_control:
            name = f"control/{safe_name(group)}"
            control = workspace.stage(name, inputs, partial(second.run_control, group))
            result["transcripts"] |= json.loads((control / "result.json").read_text())[
                "transcripts"
            ]
        return folder, result

    # A second search takes a graph of its own, and a large group would be slow to interrupt.
    is_slow = second.search or run.counts or any(final.is_slow for final in run.finals)
    is_light = not is_slow and max(map(len, first.groups.values())) <= _SMALL_GROUP
    done = progress(
        (ordered_map if is_light else map)(adapt, first.groups), "groups", len(first.groups)
    )
    outcome = _outcome(run, second.symbols)
    folders = {}
    banned: set[str] = set()
    spoken: list[list[str]] = []  # in the model's spelling
    forms = WrittenForms(run.sources.supplied.hotwords.written)
    for group, (folder, result) in zip(first.groups, done, strict=True):
        folders[group] = folder
        final = result["transcripts"].get("final", result["transcripts"]["adapted"]).values()
        banned |= run.sources.hotwords.banned_in(final)
        if run.kept_file:
            spoken += final
        joined = {
            name: by_utterance({key: forms.words(words[key]) for key in words}, first.utterances)
            for name, words in result["transcripts"].items()
        }
        outcome.add(group, result["details"], joined)
    if banned:
        log.warning(
            "%d banned words still came out (%s), where the search had no path without them",
            len(banned),
            examples(sorted(banned)),
        )
    if second.rescorer.has_pruned:
        log.info("large lattices lost their unlikely paths; --prune-lattices=false keeps them all")
    outcome.put_in_order(list(dict.fromkeys(first.utterances.values())))
    outcome.seconds = dict(workspace.seconds)
    outcome.warnings = list(dict.fromkeys(warnings))
    summary = _publish(run, outcome, second.symbols, folders)
    workspace.drop_unused("first_pass", run.options.mode)
    if run.kept_file:
        kept = KeptModel(run, spoken, folders.values(), second.symbols)
        run.kept_file.write(kept.like, kept.new_words, second.symbols, first.oov)
    return Finished(outcome, summary, second, folders)

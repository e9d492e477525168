"""A whole two-pass run: each group in turn, then the outputs."""

from __future__ import annotations

import json
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_lmadapt.kaldi.log import log, progress
from kaldi_lmadapt.kaldi.streams import atomic_path
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.spool import open_lattices
from kaldi_lmadapt.parallel import ordered_map
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.storage.workspace import fingerprint, safe_name
from kaldi_lmadapt.twopass.outcome import Outcome
from kaldi_lmadapt.twopass.recogniser import by_recording
from kaldi_lmadapt.twopass.run import Run
from kaldi_lmadapt.twopass.searches import second_search
from kaldi_lmadapt.twopass.second_pass import FinalPass, SecondPass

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
    """Join the groups' lattices in the order of the input, and bring their models out."""
    root = run.workspace.root
    models = {
        f"models/{safe_name(group)}/{path.name}": path
        for group, folder in folders.items()
        for path in (folder / "model").glob("*")
    }
    spools = [open_lattices(folder / "lat.gz") for folder in folders.values()]
    homes = {key: spool for spool in spools for key in spool.entries}
    with run.out.replacing(
        ["lat.gz", "words.txt", *models, *outcome.file_names], seal="summary.json"
    ):
        with atomic_path(root / "lat.gz") as temporary, open(temporary, "wb") as stream:
            stream.writelines(homes[key].stored(key) for key in run.first.keys)
        symbols.write(root / "words.txt")
        for name, path in models.items():
            with atomic_path(root / name) as temporary:
                shutil.copyfile(path, temporary)
        return outcome.write(root, run.references)


def run_two_pass(run: Run, finals: Sequence[FinalPass] = ()) -> Finished:
    """Adapt to each group, keeping what an earlier run with the same inputs finished."""
    first, groups, settings, workspace = run.first, run.groups, run.settings, run.workspace
    recogniser, redecoder, graph_inputs = second_search(run)
    second = SecondPass(recogniser, run.sources, settings, redecoder, finals)
    shared = fingerprint(
        replace(settings, search_control=False),
        run.sources.fingerprint,
        recogniser.fingerprint(settings.searches_again),
        graph_inputs,
    )
    final_inputs = [final.fingerprint() for final in finals]
    log.info("adapting to %d utterances in %d groups", len(first.keys), len(groups))

    def adapt(group: str, lattices: Spool[Lattice]) -> tuple[Path, dict[str, Any]]:
        keys, name = groups[group], safe_name(group)
        inputs = fingerprint(shared, lattices.checksums(keys), first.acoustics(keys))
        folder = workspace.stage(
            f"{settings.mode}/{name}",
            fingerprint(inputs, final_inputs),
            partial(second.run, lattices, keys),
        )
        result = json.loads((folder / "result.json").read_text())
        if run.searches_control:
            make = partial(second.run_control, lattices, keys)
            control = workspace.stage(f"control/{name}", inputs, make) / "result.json"
            result["transcripts"] |= json.loads(control.read_text())["transcripts"]
        return folder, result

    # A redecode takes a graph of its own, and a large group would be slow to interrupt.
    is_slow = redecoder or run.final_models.neural
    is_light = not is_slow and max(map(len, groups.values())) <= _SMALL_GROUP
    jobs = ((group, first.lattices(group, keys)) for group, keys in groups.items())
    done = (ordered_map if is_light else map)(lambda job: adapt(*job), jobs)
    acoustics = {"acoustic_model": first.acoustic_model, "quantized": first.quantized}
    outcome, folders = Outcome(settings.recorded(run.is_embedded) | acoustics), {}
    for group, (folder, result) in zip(groups, progress(done, "groups", len(groups)), strict=True):
        folders[group] = folder
        passes = result["transcripts"].items()
        joined = {name: by_recording(words, first.recordings) for name, words in passes}
        outcome.add(group, result["details"], joined)
    if second.rescorer.has_pruned:
        log.info("large lattices lost their unlikely paths; --prune-lattices=false keeps them all")
    recordings = first.recordings or {}
    outcome.put_in_order(list(dict.fromkeys(recordings.get(key, key) for key in first.keys)))
    outcome.seconds = dict(workspace.seconds)
    if settings.takes_new_words:
        known = run.sources.background.vocabulary
        added = run.sources.vocabulary.words[len(known) :]
        outcome.new_words = {word for word in added if word in recogniser.symbols.labels}
    summary = _publish(run, outcome, recogniser.symbols, folders)
    workspace.drop_unused("first_pass", settings.mode)
    return Finished(outcome, summary, second, folders)

"""The jobs of decode_two_pass.sh, on batches of whole groups, so that memory does not grow.

work/batches/B has `utt2group`, and lat.N.gz for each archive N of the first pass that it draws on.
work/keys.N has the batch of each utterance of that archive, in its order.
"""

import gzip
import math
import shlex
import subprocess
from pathlib import Path

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.groups import WHOLE_SET, grouped, read_utt2group
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import encode, read_table, write_lines
from kaldi_lmadapt.lattice.archive import format_lattice, write_lattices
from kaldi_lmadapt.lattice.spool import hold_lattices
from kaldi_lmadapt.stages import two_pass_command
from kaldi_lmadapt.stages.decode_dir import lattices_in
from kaldi_lmadapt.stages.stage import Stage

BATCH_UTTERANCES = 500
_SPENT = ("data", "out/work", "out/words.txt", "out/report.html")  # once a batch is finished


def _groups(stage: Stage) -> dict[str, str]:
    speakers = read_utt2group(Path(stage.data, "utt2spk"))
    segments = Path(stage.data, "segments")
    if stage.utt2group or (stage.group_by == "recording" and segments.exists()):
        groups = read_utt2group(Path(stage.utt2group or segments))
        if not stage.first_pass_dir:  # then each utterance gets a lattice, and needs a group
            grouped(list(speakers), groups)
        return {key: groups[key] for key in speakers if key in groups}
    if stage.group_by == "speaker":
        return speakers
    return {key: WHOLE_SET if stage.group_by == "set" else key for key in speakers}


def plan(stage: Stage) -> None:
    """Deal whole groups out to batches of like size: `nj` of them, or more if they are large."""
    work = Path(stage.work)
    if not (utt2group := _groups(stage)):
        raise LmAdaptError(f"no utterance of {stage.data} has a group; check {stage.utt2group}")
    wanted = max(int(stage.nj), math.ceil(len(utt2group) / BATCH_UTTERANCES))
    batches: list[list[str]] = []
    placed = 0
    for keys in grouped(sorted(utt2group), utt2group).values():
        if placed >= len(batches) * len(utt2group) / wanted:
            batches.append([])
        batches[-1] += keys
        placed += len(keys)
    for number, keys in enumerate(batches, 1):
        (work / f"batches/{number}").mkdir(parents=True)
        write_lines((f"{k} {utt2group[k]}" for k in keys), work / f"batches/{number}/utt2group")
    write_lines((f"{key} {n}" for n, keys in enumerate(batches, 1) for key in keys), work / "plan")


def split(stage: Stage) -> None:
    """Deal an archive of the first pass out to the batches, with the lang directory's word ids."""
    work, archive = Path(stage.work), f"lat.{stage.job}.gz"
    batch_of = read_table(work / "plan")
    if stage.permuted:
        old, new = (SymbolTable.read(Path(d, "words.txt")) for d in (stage.graph, stage.lang))
        new_ids = np.zeros(old.label_count, np.int32)
        new_ids[list(old.labels.values())] = [new.labels[word] for word in old.labels]
    for left in work.glob(f"batches/*/{archive}"):  # by a job that was started again
        left.unlink()
    keys = []
    for key, lattice in lattices_in(Path(stage.first, archive)):
        if key not in batch_of:
            raise LmAdaptError(f"utterance {key} has no group; check {stage.data} and the groups")
        if stage.permuted:
            old.spell(np.unique(lattice.arcs["word"]).tolist())  # refuses an unknown id
            lattice.arcs["word"] = new_ids[lattice.arcs["word"]]
        with gzip.open(work / "batches" / batch_of[key] / archive, "ab", compresslevel=4) as stream:
            stream.write(encode(f"{key} ") + format_lattice(lattice, as_text=False))
        keys.append(f"{key} {batch_of[key]}")
    write_lines(keys, work / f"keys.{stage.job}")


def deal(stage: Stage) -> None:
    """Set `batches` to those that got lattices, and `jobs`."""
    used = {b for path in Path(stage.work).glob("keys.*") for b in read_table(path).values()}
    if not used:
        raise LmAdaptError(f"{stage.first} has no lattices. Check the jobs that wrote it.")
    stage.batches = sorted(used, key=int)
    stage.jobs = min(int(stage.nj), len(used))


def _batches_of_job(stage: Stage) -> list[Path]:
    return [Path(stage.work, "batches", b) for b in stage.batches[int(stage.job) - 1 :: stage.jobs]]


def _two_pass(stage: Stage, batch: Path, *options: str) -> None:
    archives = sorted(batch.glob("lat.*.gz"), key=lambda path: int(path.suffixes[0][1:]))
    if not archives:
        raise LmAdaptError(f"{batch} was finished with other options; run with --stage 1")
    lattices = f"ark:gunzip -c {shlex.join(map(str, archives))} |"
    arguments = [f"--utt2group={batch}/utt2group", *options, *stage.command, lattices]
    two_pass_command.run(arguments, batch / "out")


def new_words(stage: Stage) -> None:
    """List the words that the models of a job's batches have, and the graph lacks.

    This runs in each batch's own output directory, where `adapt` then finds the neural counts.
    """
    for batch in _batches_of_job(stage):
        _two_pass(stage, batch, "--only-new-words=true")
        (batch / "out/new_words.txt").replace(Path(stage.work, f"new_words.{batch.name}"))


def adapt(stage: Stage) -> None:
    """Run two-pass on a job's batches. One that was finished with the same inputs is kept."""
    for batch in _batches_of_job(stage):
        if (batch / stage.stamp).exists():
            continue
        for stamp in batch.glob("done-*"):
            stamp.unlink()
        # The stamp is in the command, so that groups decoded with other options are not kept.
        decoder = shlex.join(["bash", stage.decode_group, stage.work, stage.stamp, str(batch)])
        options = [] if stage.mode == "rescore" else [f"--decoder={decoder}"]
        _two_pass(stage, batch, *options)
        (batch / stage.stamp).touch()
        subprocess.run(["rm", "-rf", *_SPENT], cwd=batch, check=True)


def any_output(stage: Stage) -> Path:
    """The new lattices of one batch. Their info holds for all."""
    return Path(stage.work, "batches", stage.batches[0], "out/lat.gz")


def join(stage: Stage) -> None:
    """Gather the new lattices of an archive's utterances in its order, as later steps expect."""
    work = Path(stage.work)
    batch_of = read_table(work / f"keys.{stage.job}")
    parts = (lattices_in(work / f"batches/{b}/out/lat.gz") for b in set(batch_of.values()))
    wanted = (entry for part in parts for entry in part if entry[0] in batch_of)
    spool = hold_lattices(work / f"joined.{stage.job}.ark", wanted)
    # gzip's usual level is slower than ours, and makes the lattices a seventh smaller.
    with write_lattices(f"ark:| gzip -n >{shlex.quote(f'{work}/out/lat.{stage.job}.gz')}") as write:
        for key, lattice in spool.items(batch_of):
            write(key, lattice)
    spool.path.unlink()

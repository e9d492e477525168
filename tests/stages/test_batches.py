"""Planning batches, and dealing lattices out to them and back."""

import gzip
import os
import shutil
from pathlib import Path

import pytest
from recipe_systems import CHAIN, KEYS, two_pass_variables

from kaldi_lmadapt import LmAdaptError, SymbolTable, read_lattices, write_lattices
from kaldi_lmadapt.kaldi.text import read_table
from kaldi_lmadapt.stages import batches

pytestmark = pytest.mark.usefixtures("recipe")


def planned(**options):
    stage = two_pass_variables(**{"first_pass_dir": "exp/run", "permuted": False} | options)
    batches.plan(stage)
    folders = sorted(Path(stage.work, "batches").iterdir(), key=lambda path: int(path.name))
    return stage, [read_table(folder / "utt2group") for folder in folders]


def for_each_archive(step, stage):
    for stage.job in "1", "2":
        step(stage)


@pytest.mark.parametrize(
    ("group_by", "segments", "groups"),
    [
        ("speaker", True, ["harbour", "harbour", "home", "lagoon"]),
        ("set", True, ["all"] * 4),
        ("recording", True, ["side1", "side2", "side1", "side1"]),
        ("recording", False, KEYS),
    ],
)
def test_each_kind_of_group(group_by, segments, groups):
    if segments:
        Path("data/segments").write_text("".join(f"{key} side{key[-1]} 0 1\n" for key in KEYS))
    assert planned(group_by=group_by, nj="1")[1] == [dict(zip(KEYS, groups, strict=True))]


@pytest.mark.parametrize(("nj", "sizes"), [("1", [400] * 3), ("6", [200] * 6), ("99", [100] * 12)])
def test_batches_are_even_and_keep_groups_whole(nj, sizes):
    Path("data/utt2spk").write_text("".join(f"u{n} s{n % 12}\n" for n in range(1200)))
    tables = planned(nj=nj)[1]
    assert list(map(len, tables)) == sizes
    assert sum(len(set(table.values())) for table in tables) == 12


def test_lattices_come_back_in_their_archives_and_order():
    Path("exp/run/lat.2.gz").rename("second.gz")
    with open("exp/run/lat.1.gz", "ab") as first:
        first.write(Path("second.gz").read_bytes())
    Path("exp/run/lat.2.gz").write_bytes(gzip.compress(b""))  # a job that decoded nothing
    with open("data/utt2spk", "a") as speakers:
        speakers.write("unheard x\n")
    lines = "harbour-1 room 1\nharbour-2 ../2\nhome-1 room 1\nlagoon-1 ../2\nunheard x\nother y\n"
    Path("groups").write_text(lines, "utf-16")
    stage, tables = planned(utt2group="groups", nj="5")
    assert [set(table.values()) for table in tables] == [{"room 1"}, {"../2"}, {"x"}]
    for _ in range(2):  # a scheduler may start a job again
        for_each_archive(batches.split, stage)
    batches.deal(stage)
    assert (stage.batches, stage.jobs) == (["1", "2"], 2)
    for batch, keys in ("1", KEYS[::2]), ("2", KEYS[1::2]):
        folder = Path(stage.work, "batches", batch)
        assert [key for key, _ in read_lattices(folder / "lat.1.gz")] == keys
        (folder / "out").mkdir()
        shutil.copy(folder / "lat.1.gz", folder / "out/lat.gz")
    Path(stage.work, "out").mkdir()
    for_each_archive(batches.join, stage)
    with write_lattices("ark:expected") as write:
        for entry in read_lattices("exp/run/lat.1.gz"):
            write(*entry)
    joined = [gzip.decompress(Path(stage.work, f"out/lat.{n}.gz").read_bytes()) for n in (1, 2)]
    assert joined == [Path("expected").read_bytes(), b""]


def test_a_graphs_own_word_ids_become_the_lang_directorys():
    shutil.copy(CHAIN / "graph/ngram/words.txt", "exp/graph")
    lang, graph = SymbolTable.read("lang/words.txt"), SymbolTable.read("exp/graph/words.txt")
    before = dict(read_lattices("exp/run/lat.1.gz"))
    with write_lattices("ark:exp/run/lat.1.gz") as write:
        for key, lattice in read_lattices("exp/slurm/lat.1.gz"):
            lattice.arcs["word"] = [graph.labels[w] for w in lang.spell(lattice.arcs["word"])]
            assert lattice.best_path() != before[key].best_path()
            write(key, lattice)
    stage, _ = planned(permuted=True, nj="1", job="1")
    batches.split(stage)
    after = dict(read_lattices(f"{stage.work}/batches/1/lat.1.gz"))
    for key in KEYS[:2]:
        assert after[key].best_path() == before[key].best_path()
        assert sorted(after[key].arcs["word"]) == sorted(before[key].arcs["word"])


def test_an_utterance_without_a_group_is_named():
    Path("groups").write_text("harbour-1 a\n")
    stage, _ = planned(utt2group="groups", job="1")
    with pytest.raises(LmAdaptError, match="harbour-2 has no group"):
        batches.split(stage)


def test_a_word_id_that_the_graph_lacks_is_refused():
    Path("exp/graph/words.txt").write_text("<eps> 0\nthe 999\n")
    stage, _ = planned(permuted=True, job="1")
    with pytest.raises(LmAdaptError, match=r"is not in exp/graph/words\.txt"):
        batches.split(stage)


def test_a_job_runs_each_of_its_batches_until_that_is_done_with_the_same_inputs(monkeypatch):
    Path("bin").mkdir()
    Path("bin/kaldi-lmadapt").write_text('#!/usr/bin/env bash\necho "${@: -2:1}" >>ran\n')
    Path("bin/kaldi-lmadapt").chmod(0o755)
    monkeypatch.setenv("PATH", f"bin:{os.environ['PATH']}")
    for archive in "1/lat.10.gz", "1/lat.2.gz", "2/lat.2.gz", "3/lat.3.gz":
        Path("batches", archive).parent.mkdir(parents=True, exist_ok=True)
        Path("batches", archive).touch()
    stage = two_pass_variables(work=".", batches=["1", "2", "3"], jobs=2, job="1", command=[])
    stage.decode_group = "unused"
    for stage.stamp in "done-a", "done-a", "done-b", "done-a":
        batches.adapt(stage)
    read = ["batches/1/lat.2.gz batches/1/lat.10.gz", "batches/3/lat.3.gz"]
    assert Path("ran").read_text().splitlines() == [f"ark:gunzip -c {n} |" for n in read] * 3

"""Several commands keep arrays in temporary files, which must change no result."""

import gc
import json
import random
import shutil
import tempfile
from types import SimpleNamespace

import numpy as np
import pytest
from example_speech import COLLECTION, SENTENCES, TOKENS, model_without, posteriors, spoken
from reference import random_model
from vosk_models import CHAIN, contents, lay_out

from kaldi_lmadapt import Posteriors, mix, read_lm, two_pass, write_lm
from kaldi_lmadapt.adapt.chain.steps import STEPS
from kaldi_lmadapt.lm import scratch, trie
from kaldi_lmadapt.lm.scratch import DiskArray, large_arrays_on_disk, set_aside
from kaldi_lmadapt.lm.store import model_arrays


@pytest.fixture(autouse=True)
def every_array_is_large(monkeypatch):
    monkeypatch.setattr(scratch, "_SMALLEST_ON_DISK", 1)
    monkeypatch.setattr(trie, "BLOCK", 5)


def with_gaps(seed, order, words):
    rng, lines = random.Random(seed), random_model(seed, order, words).arpa().splitlines(True)
    return "".join(line for line in lines if len(line.split()) < 4 or rng.random() < 0.7)


def on_disk(values):
    with large_arrays_on_disk():
        return set_aside(values)


@pytest.mark.parametrize("suffix", ["bin", "arpa"])
@pytest.mark.parametrize("seed", range(3))
def test_commands_write_what_the_functions_do(seed, suffix, file, cli, tmp_path):
    names = [file(with_gaps(seed, *shape)) for shape in ((4, "abcd"), (2, "fa"), (3, "edcb"))]
    models, ours, right = list(map(read_lm, names)), *(tmp_path / f"{n}.{suffix}" for n in "ab")
    cli("convert", names[0], ours)
    write_lm(models[0], right)
    assert ours.read_bytes() == right.read_bytes()
    cli("mix", "--weights=0.5,0.25,0.25", *names, ours)
    write_lm(mix(models, [2, 1, 1]), right)
    assert ours.read_bytes() == right.read_bytes()


@pytest.mark.parametrize(("command", "inputs"), [(["convert"], 1), (["mix", "--weights=1,1"], 2)])
def test_the_commands_use_the_disk(command, inputs, file, cli, tmp_path, monkeypatch):
    made, make = [], DiskArray.of
    monkeypatch.setattr(DiskArray, "of", lambda *source: made.append(source) or make(*source))
    cli(*command, *[file(random_model(0).arpa())] * inputs, tmp_path / "lm.bin")
    assert made


@pytest.mark.parametrize(
    "options",
    [
        {"text": COLLECTION, "graph_ngrams": 300},
        {"collection": COLLECTION, "mode": "rebuild", "graph_ngrams": 300},
        {"collection": COLLECTION, "mode": "rescore", "method": "map2"},
    ],
)
def test_a_two_pass_run_writes_what_the_function_does(options, file, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(trie, "BLOCK", 1000)
    monkeypatch.setattr(scratch, "_MAX_FILES", 400)
    made, make = [], DiskArray.of
    monkeypatch.setattr(DiskArray, "of", lambda *source: made.append(1) or make(*source))
    speech, lm, ours, right = (tmp_path / name for name in ("u.npz", "lm.bin", "ours", "right"))
    np.savez(speech, **{f"u{n}": posteriors(spoken(SENTENCES[n]), 0.9) for n in range(3)})
    write_lm(model_without(), lm)
    options = options | {"hotwords": file("DOUGH\n")} if options.get("text") else options
    two_pass(Posteriors(speech, TOKENS), lm, right, write_lm=tmp_path / "right.arpa", **options)
    assert not made
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    flags += [f"--tokens={file(json.dumps(TOKENS))}", f"--write-lm={tmp_path}/ours.arpa"]
    cli("two-pass", f"--lm={lm}", *flags, speech, ours)
    assert made
    assert (tmp_path / "ours.arpa").read_bytes() == (tmp_path / "right.arpa").read_bytes()
    for name in "ctm", "lat.gz", "work/graph/HCLG.fst":
        assert (ours / name).read_bytes() == (right / name).read_bytes()


def test_a_store_s_pages_are_dropped_only_for_a_command(tmp_path):
    write_lm(model_without(), tmp_path / "lm.bin")
    with large_arrays_on_disk():
        dropped = read_lm(tmp_path / "lm.bin")
    kept = read_lm(tmp_path / "lm.bin")
    assert [each.logprob[1].base.obj in scratch._maps for each in (dropped, kept)] == [True, False]


def test_levels_go_to_disk_only_when_asked(file):
    name = file(with_gaps(0, 3, "abcd"))

    def kinds(model):
        return {type(array) for key, array in model_arrays(model).items() if key[-1] in "23"}

    with large_arrays_on_disk():
        assert kinds(read_lm(name)) == kinds(mix([read_lm(name)] * 2, [1, 1])) == {DiskArray}
    assert kinds(read_lm(name)) == {np.ndarray}


def test_a_disk_array_acts_as_an_array():
    values = np.arange(10, dtype=np.int32)
    array = on_disk(values)
    for index in np.s_[:, 2:5, -3:, 5:2, 8:99, ::2, ::-1, 3, [1, 7], values > 6]:
        assert np.array_equal(array[index], values[index])
    assert np.array_equal(array.take([9, 8, 7])[1:], [8, 7])
    assert np.array_equal(array.view(np.int16)[2:4], [1, 0])
    assert type(array.sum()) is type(values.sum())


def test_a_small_or_missing_folder_leaves_arrays_in_memory(monkeypatch, tmp_path):
    values = np.zeros(100)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2 * values.nbytes))
        assert on_disk(values) is values
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    assert on_disk(values) is values


def test_open_files_are_limited_and_go_with_their_arrays(monkeypatch):
    gc.collect()
    monkeypatch.setattr(scratch, "_MAX_FILES", 2)
    arrays = [on_disk(np.ones(3)) for _ in range(3)]
    assert list(map(type, arrays)) == [DiskArray, DiskArray, np.ndarray]
    del arrays[0]
    assert type(on_disk(np.ones(3))) is DiskArray


COLLECTION = f"--collection={CHAIN / 'general.txt'}"
OTHER_MODEL = f"--mix-lm={CHAIN / 'lm/graph.arpa'}"
FURTHER_INPUTS = dict.fromkeys(["map1", "map2", "terminology"], COLLECTION)
FURTHER_INPUTS |= dict.fromkeys(["mix", "log-linear"], OTHER_MODEL)
METHODS = [name for name in STEPS if name not in ("retrieve", "topic-corpus")]


@pytest.mark.parametrize("method", [*METHODS, "boost"])
def test_a_large_vosk_model_is_adapted_alike_on_disk(method, cli, file, tmp_path, monkeypatch):
    monkeypatch.setattr(trie, "BLOCK", 100)
    old = lay_out("rescore", tmp_path / "old")
    command = ["adapt", f"--method={method}", f"--text={CHAIN / 'in_domain.txt'}"]
    command += [FURTHER_INPUTS[method]] if method in FURTHER_INPUTS else []
    if method == "boost":
        command = ["boost", file("the red buoy\nthe key 0\nkeyboy = key boy\n")]
    cli(*command, "--g2p=none", old, tmp_path / "disk")
    monkeypatch.setattr(scratch, "_MAX_FILES", 0)
    cli(*command, "--g2p=none", old, tmp_path / "memory")
    assert contents(tmp_path / "disk") == contents(tmp_path / "memory")

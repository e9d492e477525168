"""What each release promised. Its own code made the files in its folder under fixtures/."""

import importlib
import json
import re
import shutil
from pathlib import Path

import interface
import pytest

import kaldi_lmadapt
from kaldi_lmadapt.adapt.retrieval import read_collection
from kaldi_lmadapt.kaldi.text import read_transcripts

FIXTURES = Path(__file__).parent / "fixtures"
RELEASES = [FIXTURES / "release-0.1.0", FIXTURES / "release-7a9b6bb"]
INPUTS = RELEASES[0]
KALDI = FIXTURES / "kaldi"
TWO_PASS = (
    "two-pass",
    f"--lm={KALDI / 'old.arpa'}",
    f"--words={KALDI / 'words.txt'}",
    f"--old-lm={KALDI / 'new.arpa'}",
    "--beta=2",
    "--acoustic-scale=0.03",
    f"--ref={INPUTS / 'ref.txt'}",
    f"ark:{INPUTS / 'lattices.txt'}",
)
GROUPS = f"--utt2group={INPUTS / 'utt2group'}"


def lines_of(path):
    return path.read_text().splitlines()


def released(section):
    entries = [
        pytest.param(name, old, id=f"{release.name}-{name}")
        for release in RELEASES
        for kind, name, old in map(json.loads, lines_of(release / "interface.jsonl"))
        if kind == section
    ]
    return pytest.mark.parametrize(("name", "old"), entries)


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@released("commands")
def test_a_command_takes_its_arguments_and_options(name, old):
    assert name in interface.COMMANDS
    new = interface.command_line(name)
    wider = {"1": ("1", "?", "+", "*"), "?": ("?", "*"), "+": ("+", "*")}
    for was, now in zip(old["positionals"], new["positionals"], strict=True):
        assert now in wider[was]
    for option, was in old["options"].items():
        now = new["options"][option]
        assert now["flag"] == was["flag"], option
        assert now["choices"] is None or set(was["choices"]) <= set(now["choices"]), option
        # None leaves the default to the library.
        assert now["default"] in (was["default"], None) or was["default"] is None, option
    for option, now in new["options"].items():
        assert not now["required"] or old["options"][option]["required"], option


@released("names")
def test_a_public_name_keeps_its_module_and_its_calls(name, old):
    assert name in kaldi_lmadapt.__all__
    assert getattr(importlib.import_module(old["module"]), name) is getattr(kaldi_lmadapt, name)
    calls = interface.public_name(name)["calls"]
    for call, was in old["calls"].items():
        now = {parameter: (kind, default) for parameter, kind, default in calls[call]}
        for position, (parameter, kind, default) in enumerate(was):
            if kind == "POSITIONAL_OR_KEYWORD":
                assert calls[call][position][:2] == [parameter, kind], call
            now_default = now.pop(parameter)[1]
            assert default is None or now_default == default, (call, parameter)
        assert all(default or kind.startswith("VAR_") for kind, default in now.values()), call


@released("keywords")
def test_two_pass_keeps_its_keywords(name, old):
    assert set(old) <= set(interface.two_pass_keywords())


def test_results_keep_their_attributes():
    lma = kaldi_lmadapt
    model, symbols = lma.read_lm(KALDI / "new.arpa"), lma.SymbolTable.read(KALDI / "words.txt")
    _, lattice = next(iter(lma.read_lattices(f"ark:{INPUTS / 'lattices.txt'}")))
    text = lma.Corpus.from_sentences(["a b"])
    speech = lma.Lattices(f"ark:{INPUTS / 'lattices.txt'}", symbols)
    for value, attributes in (
        (lma.two_pass(speech, model), interface.MEMBERS["TwoPassResult"]),
        (lma.ModelDirectory(RELEASES[1] / "copy"), interface.MEMBERS["ModelDirectory"]),
        (model, interface.MEMBERS["BackoffModel"]),
        (lattice, interface.MEMBERS["Lattice"]),
        (symbols, ["labels"]),
        (lma.perplexity(model, text), ["sentences", "words", "oovs", "logprob", "ppl"]),
        (lma.word_errors({"u": ["a"]}, {}), ["errors", "words", "wer"]),
    ):
        assert [name for name in attributes if not hasattr(value, name)] == []
    assert "a" in model.vocabulary and len(list(model.vocabulary)) == len(model.vocabulary)


@released("stages")
def test_a_stage_keeps_its_options(name, old, cli):
    new = interface.stage_options(Path(cli("recipes").out.strip()) / name)
    for option, default in old.items():
        assert new[option] in (default, "") or not default, option  # empty: found out when run


def test_a_store_opens_whole(release, plain):
    store, arpa = map(kaldi_lmadapt.read_lm, (release / "store.bin", KALDI / "new.arpa"))
    assert plain(store).arpa() == plain(arpa).arpa()


def test_an_index_opens_whole(release, cli, file, plain, tmp_path):
    index, text = release / "collection.index", INPUTS / "collection.txt"
    stored, fresh = read_collection(index), read_collection(text)
    assert plain(stored.model).arpa() == plain(fresh.model).arpa()
    query = file("d d d c\n")
    passages = [cli("retrieve", name, query, "-").out for name in (index, text)]
    assert passages[0] == passages[1]
    assert passages[0].split("\n\n")[0] == text.read_text().split("\n\n")[2].strip()
    cli(*TWO_PASS, f"--collection={index}", tmp_path / "out")


def files_in(folder):
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {str(path) for path in paths if path.parts[0] != "work"}


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def leaves(value, path=()):
    """Each number, string and list of a JSON value, by the keys that lead to it."""
    if not isinstance(value, dict):
        return {path: value}
    return {p: v for key, child in value.items() for p, v in leaves(child, (*path, key)).items()}


def test_a_stored_run_is_reported_with_the_same_figures(release, cli, tmp_path):
    printed = cli("report", f"--ref={INPUTS / 'ref.txt'}", release / "out", tmp_path).out
    assert set(lines_of(release / "printed.txt")) <= set(printed.splitlines())
    new = leaves(summary_in(tmp_path))
    for path, value in leaves(summary_in(release / "out")).items():
        assert new[path] == (pytest.approx(value) if isinstance(value, float) else value), path


def test_two_pass_writes_its_files_and_keys(release, cli, tmp_path):
    has_final = (release / "out/adapted.txt").exists()
    options = ["--write-models", *["--cache=unigram"] * has_final]
    printed = cli(*TWO_PASS, GROUPS, *options, tmp_path).out
    assert files_in(release / "out") <= files_in(tmp_path)
    assert leaves(summary_in(release / "out")).keys() <= leaves(summary_in(tmp_path)).keys()
    first = [read_transcripts(folder / "first_pass.txt") for folder in (release / "out", tmp_path)]
    assert first[0] == first[1]
    passes = re.findall(r"^%WER \S+ \[ \d+ / 16 \] (.*)", printed, re.MULTILINE)
    assert passes == ["first pass", "control", "adapted", *["final"] * has_final]


@pytest.mark.parametrize("lost", [None, "work", "summary.json"])
def test_an_output_directory_is_used_again(release, lost, cli, tmp_path):
    out = tmp_path / "out"
    shutil.copytree(release / "out", out, ignore=lambda *_: [lost])
    (out / "models/x/notes").write_text("mine")
    cli(*TWO_PASS, out)
    assert list(summary_in(out)["groups"]) == ["all"]
    assert {name for name in files_in(out) if name.startswith("models/")} == {
        "models/all/unigram.arpa",
        "models/x/notes",
    }


def test_a_copied_directory_is_replaced_again(cli, tmp_path):
    for name in ("lang", "copy"):
        shutil.copytree(RELEASES[1] / "copy", tmp_path / name)
    cli("adapt", f"--text={INPUTS / 'collection.txt'}", tmp_path / "lang", tmp_path / "copy")
    assert (tmp_path / "copy/G.fst").read_bytes() != (tmp_path / "lang/G.fst").read_bytes()

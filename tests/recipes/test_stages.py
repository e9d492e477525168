"""The stages on a tiny GMM system that Kaldi builds, where there is a Kaldi."""

import json
import subprocess
from pathlib import Path

import pytest
from kaldi_files import FOLDER, assert_same_paths, kaldi, needs_kaldi, text_paths
from recipe_systems import GMM_SYSTEM, RECIPES, build, printed, run_stage

from kaldi_lmadapt import SymbolTable, read_lattices, read_lm

STAGES = ["adapt_lang", "decode_two_pass", "lmrescore", "lmrescore_const_arpa", "lmrescore_nbest"]


def test_the_command_prints_the_folder(cli):
    assert sorted(path.stem for path in Path(cli("recipes").out.strip()).glob("*.sh")) == STAGES


@pytest.mark.parametrize("name", STAGES)
def test_outside_a_recipe_a_stage_says_so(tmp_path, name):
    done = subprocess.run([RECIPES / f"{name}.sh"], cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 1
    assert b"run this from a Kaldi recipe" in done.stderr


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    return build(GMM_SYSTEM, tmp_path_factory.mktemp("recipe"))


@pytest.fixture
def stage(system, monkeypatch):
    monkeypatch.chdir(system)
    return run_stage


@needs_kaldi
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("lmrescore", "--mode 3 old new"),
        ("lmrescore_const_arpa", "old carpa"),
        ("lmrescore_nbest", "--N 10000 old carpa"),
    ],
)
def test_rescoring_stages_match_kaldis(stage, name, arguments):
    stage(name, f"{arguments} data exp/decode exp/{name}")
    assert_same_paths(printed(f"exp/{name}"), (FOLDER / "rescored_fst.txt").read_text())


@needs_kaldi
def test_a_second_rescoring_takes_exact_scores_out(stage):
    stage("lmrescore_const_arpa", "old carpa data exp/decode exp/once")
    stage("lmrescore", "carpa new data exp/once exp/twice")
    assert_same_paths(printed("exp/twice"), printed("exp/once"))


@needs_kaldi
def test_two_passes_can_start_from_rescored_lattices(stage):
    stage("lmrescore_const_arpa", "old carpa data exp/decode exp/large")
    stage("decode_two_pass", "--first-pass-dir exp/large carpa exp/graph data exp/a")
    stage("decode_two_pass", "--first-pass-dir exp/decode --lm new/G.fst old exp/graph data exp/b")
    assert_same_paths(printed("exp/a"), printed("exp/b"))


@needs_kaldi
@pytest.mark.parametrize("value", ["true", "false"])
def test_two_passes_are_told_whether_to_prune(stage, value):
    options = f"--first-pass-dir exp/decode --prune-lattices {value}"
    stage("decode_two_pass", f"{options} old exp/graph data exp/told")
    settings = json.loads(Path("exp/told/summary.json").read_text())["settings"]
    assert settings["prune_lattices"] is (value == "true")


@needs_kaldi
def test_new_words_reach_the_lexicon_and_the_graph(stage):
    Path("phrases").write_text("e a\nf 3\ng 50\n")
    Path("pronunciations").write_text("e y z\nunused x\n")
    stage(
        "adapt_lang", "--boost true --g2p none --pronunciations pronunciations old phrases boosted"
    )
    kaldi("utils/validate_lang.pl", "boosted")
    kaldi("utils/mkgraph.sh", "boosted", "exp", "exp/graph_boosted")
    symbols = SymbolTable.read("boosted/words.txt")
    assert symbols.labels.keys() - SymbolTable.read("old/words.txt").labels.keys() == {"e"}
    assert "e" in read_lm("boosted/G.fst", words=symbols).vocabulary
    assert Path("boosted/missing_words.txt").read_text().split()[::2] == ["g", "f"]


@needs_kaldi
@pytest.mark.parametrize(
    ("mode", "script"), [("rescore", "decode"), ("reweight", "decode_fmllr"), ("rebuild", "decode")]
)
def test_two_passes_leave_the_archives_of_the_first(stage, mode, script):
    Path("groups").write_text("u1 $(x)\nu2 ../y\nu3 $(x)\n")
    options = f"--mode {mode} --nj 2 --utt2group groups --acwt 0.02 --lattice-beam 4"
    options += f" --decode-script steps/{script}.sh --two-pass-opts --beta=1"
    stage("decode_two_pass", f"{options} old exp/graph data exp/{mode}")
    keys = [[key for key, _ in read_lattices(f"ark:exp/{mode}/lat.{n}.gz")] for n in (1, 2)]
    assert keys == [["u1", "u2"], ["u3"]]
    summary = json.loads(Path(f"exp/{mode}/summary.json").read_text())
    assert summary["groups"].keys() == {"$(x)", "../y"}
    assert summary["settings"]["acoustic_scale"] == 0.02
    assert text_paths(printed(f"exp/{mode}")) != text_paths(printed(f"exp/{mode}.first_pass"))


@needs_kaldi
@pytest.mark.parametrize("name", STAGES)
def test_each_usage_has_an_example(stage, name):
    assert f"e.g.: {RECIPES / name}.sh " in stage(name, "", 1)


@needs_kaldi
def test_a_rerun_keeps_the_users_files_and_none_of_its_own(stage):
    Path("wanted").write_text("e a\n")
    stage("adapt_lang", "--boost true carpa wanted again", options=["--g2p", "sed 's/$/ x x/'"])
    assert Path("again/guessed_lexicon.txt").read_text() == "e x x\n"
    refusal = stage("adapt_lang", "--pronunciations again/guessed_lexicon.txt old wanted again", 1)
    assert "is an input" in refusal
    Path("again/mine.txt").write_text("E y z\n")
    stage("adapt_lang", "--boost true --pronunciations again/mine.txt old wanted again")
    assert Path("again/mine.txt").read_text() == "E y z\n"
    assert "e e y z\n" in Path("again/phones/align_lexicon.txt").read_text()
    assert not Path("again/G.carpa").exists()


@needs_kaldi
def test_mixed_scores_cannot_be_rescored(stage):
    stage("lmrescore_nbest", "--new-weight 0.5 old carpa data exp/decode exp/half")
    assert not Path("exp/half/exact_scores").exists()
    assert "mixed scores" in stage("lmrescore", "carpa new data exp/half exp/no", 1)
    stage("lmrescore", "old new data exp/decode exp/half")
    assert not Path("exp/half/archives.1").exists()
    assert "is not the model in" in stage("lmrescore", "old new data exp/half exp/no", 1)


@needs_kaldi
def test_a_cache_reaches_the_rescoring(stage):
    stage("lmrescore", "--cache unigram --cache-weight 0.5 old new data exp/decode exp/cache")
    assert text_paths(printed("exp/cache")) != text_paths((FOLDER / "rescored_fst.txt").read_text())
    assert "mixed scores" in stage("lmrescore", "new new data exp/cache exp/no", 1)


@needs_kaldi
def test_two_passes_leave_foreign_files_and_no_old_groups(stage):
    arguments = "--first-pass-dir exp/decode old exp/graph data exp/shared"
    for name in "text", "work/notes", "models/mine/G.fst":
        Path("exp/shared", name).parent.mkdir(parents=True, exist_ok=True)
        Path("exp/shared", name).write_text("mine")
    for name in "text", "work/notes":
        assert f"exp/shared/{Path(name).parts[0]} " in stage("decode_two_pass", arguments, 1)
        assert Path("exp/shared", name).read_text() == "mine"
        Path("exp/shared", name).unlink()
    stage("decode_two_pass", arguments)
    Path("spaced").write_text("u1 room 1\r\nu2 room 2\r\nu3 room 2\r\n", "utf-16")
    stage("decode_two_pass", f"--utt2group spaced {arguments}")
    summary = json.loads(Path("exp/shared/summary.json").read_text())
    assert summary["groups"].keys() == {"room 1", "room 2"}
    assert len([*Path("exp/shared/models").iterdir()]) == 3
    assert Path("exp/shared/models/mine/G.fst").read_text() == "mine"
    assert "model for each group" in stage("lmrescore", "old new data exp/shared exp/no", 1)

    kaldi("cp", "-R", "exp/decode", "exp/taken.first_pass")
    assert "not made by this" in stage("decode_two_pass", "old exp/graph data exp/taken", 1)
    assert Path("exp/taken.first_pass/lat.1.gz").exists()

"""What the stages' steps decide, and what they do to their output directories."""

import os
import shutil
from pathlib import Path

import pytest
from recipe_systems import CHAIN, lang_variables, rescoring_variables, two_pass_variables

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.kaldi.text import read_table
from kaldi_lmadapt.stages import adapt_lang, batches, rescoring, two_pass, two_pass_command
from kaldi_lmadapt.stages.outputs import RESULTS, StageOutput

pytestmark = pytest.mark.usefixtures("recipe")


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def checked(**options):
    two_pass.check(stage := two_pass_variables(**options))
    return stage


@pytest.fixture
def other_words(recipe):
    """`large` gets the words.txt of another build."""
    shutil.copy(CHAIN / "graph/ngram/words.txt", "large")


def test_words_must_fit_the_lexicon_and_the_lattices(other_words):
    with pytest.raises(LmAdaptError, match="does not fit the lexicon"):
        adapt_lang.prepare(lang_variables(lang="large"))
    shutil.rmtree("large/phones")
    with pytest.raises(LmAdaptError, match="does not belong with the lattices"):
        adapt_lang.prepare(lang_variables(lang="large", source="exp/run"))
    with pytest.raises(LmAdaptError, match="does not belong with the lattices"):
        rescoring.prepare(rescoring_variables(old_lang="large", new_lang="large"))
    with pytest.raises(LmAdaptError, match="does not belong with the lattices"):
        checked(lang="large", graph="large", first_pass_dir="exp/run")


def test_only_a_lookahead_graph_may_have_ids_of_its_own():
    shutil.copytree(CHAIN / "graph/ngram", "exp/graph", dirs_exist_ok=True)
    with pytest.raises(LmAdaptError, match="different ids"):
        checked()
    touch("exp/graph/HCLr.fst")
    stage = checked()
    assert (stage.permuted, stage.old_lm) == (True, "exp/graph/Gr.fst")


@pytest.mark.parametrize(
    ("has_references", "options", "expected"),
    [
        (True, {}, "true"),
        (False, {}, "false"),
        (True, {"search_control": "false"}, "false"),
        (True, {"two_pass_opts": "--config conf"}, "false"),
    ],
)
def test_the_control_is_searched_if_there_are_references(has_references, options, expected):
    Path("conf").write_text("--search-control=false\n")
    if has_references:
        Path("data/text").write_text("harbour-1 the\n")
    command = two_pass_command.options(checked(mode="reweight", **options), "lang", "work")
    assert f"--search-control={expected}" in map(str.lower, command)


@pytest.mark.parametrize("option", ["", "--mix-lm=large/G.carpa", "--text=in_domain.txt"])
def test_new_words_are_sought_wherever_they_can_come_from(option):
    assert checked(mode="rebuild", two_pass_opts=option).brings_words is bool(option)


def test_a_texts_format_is_not_the_collections():
    options = {"collection": "new_words.txt", "two_pass_opts": "--language en --text-format plain"}
    assert "--text_format=plain" in checked(**options).index_args
    arguments = checked(text="in_domain.txt", **options).index_args
    assert set(arguments) == {"--language=en", "--normalize_text=True", "new_words.txt"}


def adapting(stage="2", **options):
    variables = checked(first_pass_dir="exp/run", mode="reweight", stage=stage, **options)
    vars(variables).update(search_lang="lang", job="1")
    if stage == "1":
        two_pass.prepare(variables)
        batches.split(variables)
    two_pass.start_adapting(variables)
    return variables


def test_finished_batches_count_only_for_the_same_search_and_files():
    text = {"text": "in_domain.txt"}
    stamp = adapting("1", **text).stamp
    assert adapting(**text).stamp == stamp
    assert adapting(decode_options={"beam": "9"}, **text).stamp != stamp
    os.utime("in_domain.txt", (1, 1))
    assert adapting(**text).stamp != stamp
    os.utime("exp/run/lat.2.gz", (1, 1))
    with pytest.raises(LmAdaptError, match="run with --stage 1"):
        adapting(**text)


def test_the_result_has_the_transforms_of_the_first_pass_and_is_no_place_for_a_report(cli):
    touch("exp/run/trans.2", "exp/out/trans.3", "exp/out/work/.scratch")
    stage = adapting("1")
    touch("exp/out/work/out/lat.1.gz")
    two_pass.publish(stage)
    assert [path.name for path in Path("exp/out").glob("trans.*")] == ["trans.2"]
    assert "lattices of another run" in cli("report", "exp/run", "exp/out", status=1).err


def test_a_new_first_pass_starts_without_the_old_ones_lattices():
    two_pass.clear_first_pass(checked())
    touch("exp/out.first_pass/lat.9.gz", "exp/out.first_pass/wer_9", "exp/out.first_pass/mine")
    two_pass.clear_first_pass(checked())
    assert {path.name for path in Path("exp/out.first_pass").iterdir()} == {".outputs", "mine"}


@pytest.mark.parametrize(("share", "scores"), [("1.0", "exact"), ("0.5", "mixed")])
def test_a_rescoring_is_at_the_decodes_scale_and_says_what_it_made(share, scores):
    rescoring.prepare(stage := rescoring_variables("lmrescore_nbest", new_weight=share))
    assert {"--acoustic-scale=0.25", f"--new-weight={share}"} < set(stage.rescoring)
    touch("exp/out/work/out/lat.1.gz")
    rescoring.publish(stage)
    assert read_table("exp/out/lattice_info")["scores"] == scores
    assert Path("exp/out/exact_scores").exists() is (scores == "exact")


def test_a_text_is_used_by_the_best_method_unless_the_user_names_another():
    adapt_lang.prepare(stage := lang_variables(adapt_opts="--method marginals"))
    assert stage.adapt == "adapt --text=in_domain.txt --method=best --method marginals".split()


def test_a_directory_is_whole_once_it_has_num_jobs(monkeypatch):
    touch("made/lat.1.gz", "made/num_jobs", "made/text")
    moved = []
    monkeypatch.setattr(shutil, "move", lambda source, _: moved.append(source.name))
    StageOutput("out", []).publish(Path("made"))
    assert sorted(moved[:-1]) == ["lat.1.gz", "text"]
    assert moved[-1] == "num_jobs"


def test_an_input_folder_inside_the_output_is_not_cleared():
    touch("made/lang/words.txt")
    StageOutput("out", []).publish(Path("made"))
    with pytest.raises(LmAdaptError, match="is an input"):
        StageOutput("out", ["out/lang"]).clear()


def test_a_list_overrules_what_names_suggest():
    touch("out/text")
    assert StageOutput("out", [], RESULTS, unlisted="text").made() == {"text"}
    touch("out/.made_by_stage")
    assert StageOutput("out", [], RESULTS, unlisted="text").made() == {".made_by_stage"}

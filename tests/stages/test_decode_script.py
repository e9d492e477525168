"""The choice of decode scripts and their options."""

import shutil
from pathlib import Path

import pytest
from recipe_systems import two_pass_variables

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.stages import decode_script
from kaldi_lmadapt.stages.decode_dir import DecodeDirectory

NNET3, LOOKAHEAD = "steps/nnet3/decode.sh", "steps/nnet3/decode_lookahead.sh"


@pytest.fixture(autouse=True)
def scripts(recipe):
    Path(LOOKAHEAD).write_text("acwt=0.1\npost_decode_acwt=1.0\nbeam=15.0\nuse_gpu=false\n")
    for name in "steps/decode.sh", "mine.sh", "utils/mkgraph_lookahead.sh":
        Path(name).write_text("acwt=0.083333 # a comment\nnum_threads=3\n")
    shutil.copytree("exp/graph", "exp/lookahead")
    Path("exp/lookahead/HCLG.fst").rename("exp/lookahead/HCLr.fst")


def chosen(**options):
    stage = two_pass_variables(**options)
    decode_script.choose(stage)
    return stage


@pytest.mark.parametrize(
    ("options", "first", "second", "needs_fst_types"),
    [
        ({"mode": "reweight"}, NNET3, NNET3, False),
        ({"mode": "lookahead"}, NNET3, LOOKAHEAD, True),
        ({"mode": "rebuild", "graph": "exp/lookahead"}, LOOKAHEAD, NNET3, True),
        ({"mode": "rebuild", "decode_script": "mine.sh"}, "mine.sh", "mine.sh", False),
    ],
)
def test_each_graph_gets_its_script(options, first, second, needs_fst_types):
    stage = chosen(**options)
    assert (stage.decode_script, stage.second_script) == (first, second)
    assert stage.needs_fst_types is needs_fst_types


def test_a_gmm_gets_its_script_and_no_lookahead():
    Path("exp/final.mdl").write_text("<DiagGMM>")
    assert chosen().decode_script == "steps/decode.sh"
    with pytest.raises(LmAdaptError, match="use --mode rebuild"):
        chosen(mode="lookahead")


def test_a_chain_model_gets_its_weights_unless_the_user_chose():
    assert chosen().decode_options == {"acwt": "1.0", "post-decode-acwt": "10.0"}
    Path("conf").write_text("half=0.5; acwt=$half\necho noise\n")
    for options in {"acwt": "0.5"}, {"config": "conf"}:
        assert chosen(decode_options=options).decode_options == options
    assert chosen(decode_script=NNET3).decode_opts == []
    assert chosen(first_pass_dir="exp/run").decode_opts == []


def test_the_second_search_is_as_the_first_unless_the_user_chose():
    Path("conf").write_text("beam=9\n")
    given = {"config": "conf", "num-threads": "2", "use-gpu": "true"}
    Path(NNET3).write_text(Path(NNET3).read_text() + "use_gpu=false\n")
    stage = chosen(mode="lookahead", first_pass_dir="exp/run", decode_options=given)
    decode_script.search_as_in(stage, DecodeDirectory("exp/run"))
    expected = "--config conf --use-gpu true --acwt 1.0 --post-decode-acwt 4.0"
    assert " ".join(stage.search_opts) == expected
    assert stage.search_needs == "--num-threads 1 --gpu 1"

    stage = chosen(mode="rebuild", decode_script="mine.sh", decode_options={"si-dir": "exp/run"})
    decode_script.search_as_in(stage, DecodeDirectory("exp/run"))
    assert stage.search_opts == ["--acwt", "1.0"]
    assert stage.search_needs == "--num-threads 3"


def test_the_scale_of_the_stages_own_decode_is_the_logs_or_else_the_scripts():
    stage = chosen(decode_script="mine.sh")
    assert decode_script.first_scale(stage, DecodeDirectory("exp/run")) == "0.25"
    shutil.rmtree("exp/run/log")
    assert decode_script.first_scale(stage, DecodeDirectory("exp/run")) == "0.083333"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mode": "reweight", "graph": "exp/lookahead"}, "no HCLG.fst"),
        ({"graph": "exp/lookahead"}, "online CMVN"),
        ({"decode_script": "typo.sh"}, "no such file typo.sh"),
    ],
)
def test_what_cannot_be_decoded_is_refused(options, message):
    Path("exp/online_cmvn").touch()
    with pytest.raises(LmAdaptError, match=message):
        chosen(**options)


def test_every_setting_of_the_first_search_is_taken_over(monkeypatch):
    logged = "beam=11 lattice_beam=8.0 max_active=7000 min_active=200 frames_per_chunk=50"
    logged += " extra_left_context=0 extra_right_context=0 extra_left_context_initial=-1"
    logged += " extra_right_context_final=-1"
    Path("mine.sh").write_text(logged)
    Path("conf").touch()
    monkeypatch.setenv("beam", "3")  # which is not the config's
    stage = chosen(mode="rebuild", decode_script="mine.sh", decode_options={"config": "conf"})
    decode_script.search_as_in(stage, DecodeDirectory("exp/slurm"))
    assert (
        stage.search_opts[2:]
        == f" {logged}".replace(" ", " --").replace("_", "-").replace("=", " ").split()
    )


def test_a_script_that_passes_its_options_on_may_get_any():
    stage = chosen(decode_script="mine.sh", decode_options={"anything": "1"})
    decode_script.check(stage)
    Path("mine.sh").write_text(". parse_options.sh\n")
    with pytest.raises(LmAdaptError, match="no option --anything"):
        decode_script.check(stage)

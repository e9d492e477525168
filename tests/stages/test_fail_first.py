"""A mistake that can be seen at the start stops a stage before it decodes or removes anything."""

import shutil
from pathlib import Path

import pytest
from kaldi_files import FOLDER
from recipe_systems import (
    contents,
    lang_variables,
    rescoring_variables,
    run_stage,
    two_pass_variables,
)

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.stages import adapt_lang, rescoring, two_pass


@pytest.fixture(autouse=True)
def old_results(recipe, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    shutil.copytree(FOLDER.with_name("release-7a9b6bb") / "stages/adapted", "exp/out")
    Path("empty").touch()
    Path("binary").write_bytes(b"\0\1\2" * 99)
    Path("lacking").write_text("harbour-1 a\n")
    Path("conf").write_text("--class-lm=typo\n--class-members=typo\n")


def refusal(step, stage):
    before = contents(".")
    with pytest.raises(LmAdaptError) as error:
        step(stage)
    assert contents(".") == before
    return str(error.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"two_pass_opts": "--betta=1"}, "--betta"),
        ({"two_pass_opts": "--beta=9"}, "beta"),
        ({"two_pass_opts": "--method=marginal"}, "marginal"),
        ({"two_pass_opts": "--beam=9"}, "--beam"),
        ({"two_pass_opts": "--text-field=body"}, "--text-field"),
        ({"two_pass_opts": "--mode=rebuild"}, "--mode"),
        ({"two_pass_opts": "--mix-lm typo"}, "no such file typo"),
        ({"two_pass_opts": "--config=typo"}, "typo"),
        ({"two_pass_opts": "--config=conf"}, "no such file typo"),
        ({"two_pass_opts": "--neural-topic='open"}, "quot"),
        ({"final_options": ["--neural-lm=./typo"]}, "neural|typo"),
        ({"final_options": ["--neural-wait=1"]}, "--neural-wait"),
        ({"final_options": ["--cache-weight=0.5"]}, "--cache"),
        ({"final_options": ["--topics=lacking"]}, "lacking|harbour-1"),
        ({"prune_lattices": "maybe"}, "maybe"),
        ({"old_scores": "some"}, "some"),
        ({"text": "empty"}, "no sentences"),
        ({"text": "binary"}, "binary"),
        ({"collection": "typo"}, "no such file typo"),
        ({"lang": "exp/graph"}, "G.fst"),
        ({"graph": "lang"}, "HCLG.fst"),
        ({"decode_options": {"bem": "9"}}, "no option --bem"),
        ({"decode_options": {"acwt": "1,0"}}, "give a number"),
        ({"decode_options": {"online-ivector-dir": "typo"}}, "no such file typo"),
        ({"decode_options": {"config": "typo"}}, "no such file typo"),
        ({"decode_options": {"iter": "7"}}, "exp/7.mdl"),
        ({"mode": "reweight", "first_pass_dir": "exp/run", "decode_options": {"b": "9"}}, "--b;"),
        ({"mode": "reweight", "first_pass_dir": "exp/mode3"}, "is rescored"),
        ({"mode": "rebuild", "mkgraph_opts": "--self-loop 1"}, "no option --self-loop;"),
        ({"mode": "rebuild", "pronunciations": "binary"}, "binary"),
        ({"mode": "rebuild", "g2p": "no-such-g2p --all"}, "no program no-such-g2p"),
        ({"mode": "rebuild", "g2p": "none", "g2p_model": "model"}, "--g2p-model"),
    ],
)
def test_two_passes(options, message):
    found = refusal(two_pass.check, two_pass_variables(**options))
    assert any(part in found for part in message.split("|")), found


def test_a_mistake_in_the_hotwords():
    Path("hotwords").write_text("kayak =\n")
    assert "hotwords" in refusal(two_pass.check, two_pass_variables(hotwords="hotwords"))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"two_pass_opts": "--write-lm=lm.arpa"}, "--write-lang"),
        ({"write_lang": "new", "stage": "3"}, "--stage 1"),
        ({"write_lang": "exp"}, "overlaps"),
        ({"write_lang": "exp/out/lang"}, "overlaps"),
        ({"write_lang": "lang"}, "both input and output"),
        ({"write_lang": "large"}, "not made by this script"),
    ],
)
def test_a_lang_directory_that_could_not_be_written(given, message):
    assert message in refusal(two_pass.check, two_pass_variables(**given))


@pytest.mark.parametrize(
    ("name", "text"), [("data/feats.scp", None), ("exp/tree", None), ("data/text", "a x\na y\n")]
)
def test_the_recipes_own_files(name, text):
    two_pass.check(two_pass_variables(mode="rebuild"))
    Path(name).write_text(text) if text else Path(name).unlink()
    assert name in refusal(two_pass.check, two_pass_variables(mode="rebuild"))


def test_an_online_model_is_refused_for_lookahead_and_else_gets_its_script():
    Path("exp/cmvn_opts").unlink()
    for name in "exp/conf/online.conf", "steps/online/nnet3/decode.sh":
        Path(name).parent.mkdir(parents=True)
        Path(name).write_text(". parse_options.sh; cat conf/online.conf")
    shutil.copy("steps/nnet3/decode.sh", "steps/nnet3/decode_lookahead.sh")
    assert "reweight or rebuild" in refusal(two_pass.check, two_pass_variables(mode="lookahead"))
    two_pass.check(stage := two_pass_variables(mode="reweight"))
    assert stage.decode_script == stage.second_script == "steps/online/nnet3/decode.sh"


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lmrescore", {"final_options": ["--neural-lm=./typo"]}, "neural|typo"),
        ("lmrescore", {"final_options": ["--cache-size=9"]}, "--cache"),
        ("lmrescore", {"final_options": ["--class-lm=empty", "--class-members=empty"]}, "empty"),
        ("lmrescore", {"final_options": ["--cache=unigram"], "data": "typo"}, "typo/utt2spk"),
        ("lmrescore", {"acoustic_scale": "-1"}, "--acoustic-scale"),
        ("lmrescore", {"utt2group": "lacking"}, "no effect"),
        ("lmrescore", {"new_lang": str(FOLDER)}, "different ids"),
        ("lmrescore_nbest", {"new_weight": "2"}, "--new-weight"),
    ],
)
def test_rescoring(name, options, message):
    found = refusal(rescoring.prepare, rescoring_variables(name, **options))
    assert any(part in found for part in message.split("|")), found


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adapt_opts": "--weight=3"}, "--weight"),
        ({"adapt_opts": "--method=bets"}, "bets"),
        ({"adapt_opts": "--dev=typo"}, "no such file typo"),
        ({"source": "empty"}, "no sentences"),
        ({"source": "exp/run", "boost": "true"}, "list of phrases"),
        ({"source": "exp/run", "adapt_opts": "--text-field=body"}, "--text-field"),
        ({"g2p": "no-such-g2p"}, "no program"),
    ],
)
def test_adapting_a_lang_directory(options, message):
    assert message in refusal(adapt_lang.prepare, lang_variables(**options))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("decode_two_pass", "--lm in_domain.txt", "in_domain.txt"),
        ("decode_two_pass", "--collection empty", "no sentences"),
        ("decode_two_pass", "--utt2group lacking", "lacks 3 utterances"),
        ("decode_two_pass", "--utt2group lacking --first-pass-dir exp/run", "has no group"),
        ("decode_two_pass", "--cmd typo.pl", "typo.pl is not on the PATH"),
        ("decode_two_pass", "--skip-scoring false", "local/score.sh"),
        ("decode_two_pass", "--mode rebuild --old-scores exact", "--old-scores"),
        ("decode_two_pass", "--mode again", "--mode is again"),
        ("decode_two_pass", "--group-by room", "--group-by is room"),
        ("decode_two_pass", "--nj 0", "--nj is 0"),
        ("decode_two_pass", "--stage one", "--stage is one"),
        ("decode_two_pass", "--search-control true", "no effect"),
        ("decode_two_pass", "--g2p none", "no effect"),
        ("lmrescore", "--mode 6", "--mode is 6"),
        ("lmrescore_const_arpa", "", "G.carpa"),
        ("lmrescore_nbest", "--N many", "--N is many"),
    ],
)
def test_the_scripts_keep_the_old_results(name, options, message):
    Path("local/score.sh").unlink()
    Path("large/G.carpa").write_bytes(Path("large/G.carpa").read_bytes()[:99])
    before = contents("exp/out")
    inputs = "lang exp/graph data" if name == "decode_two_pass" else "lang large data exp/run"
    assert message in run_stage(name, f"{options} {inputs} exp/out", 1)
    assert before.items() <= contents("exp/out").items()
    assert not Path("decoded").exists()

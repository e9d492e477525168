"""Slips in calling two-pass, which must not pass unsaid."""

import gc

import pytest
from example_speech import COLLECTION, MATRICES, TOKENS, model_without, speech

from kaldi_lmadapt import Lattices, LmAdaptError, Posteriors, read_documents, two_pass, write_lm
from kaldi_lmadapt.twopass.output.joining import join_jobs

KEY = "bakery-1"


def rescored(out_dir=None, key=KEY, **options):
    return two_pass(speech(key), model_without(), out_dir, mode="rescore", **options)


def test_jobs_with_other_settings_are_named(tmp_path, caplog):
    rescored(tmp_path / "a", utt2group={KEY: 1})
    rescored(tmp_path / "b", "harbour-1", acoustic_scale=1)
    join_jobs([tmp_path / "a", tmp_path / "b"], tmp_path / "joined", None)
    assert "another acoustic_scale than" in caplog.text


def test_a_result_never_gives_the_files_of_a_later_run(tmp_path):
    earlier, later = rescored(tmp_path), rescored(tmp_path, "harbour-1")
    assert [key for key, _ in later.lattices()] == ["harbour-1"]
    for read in lambda: list(earlier.lattices()), lambda: earlier.model("all"):
        with pytest.raises(LmAdaptError, match="replaced by a later run"):
            read()


def test_lattices_outlast_their_result():
    lattices = rescored().lattices()
    gc.collect()
    assert [key for key, _ in lattices] == [KEY]


def test_a_rerun_does_not_learn_from_its_own_output(tmp_path):
    (tmp_path / "notes.txt").write_text("ADD THE SALT\n")
    rescored(tmp_path / "out", text=tmp_path)
    assert list(map(list, read_documents(tmp_path))) == [["ADD", "THE", "SALT"]]
    with pytest.raises(LmAdaptError, match="is read as text"):
        rescored(tmp_path, text=tmp_path)


def test_one_further_model_and_sentences_as_lists(tmp_path):
    write_lm(model_without("SAIL"), tmp_path / "other.arpa")
    text = {"text": [["ADD", "THE", "SALT"]], "write_text": tmp_path / "used"}
    result = rescored(mix_lm=str(tmp_path / "other.arpa"), **text)
    assert (tmp_path / "used").read_text() == "ADD THE SALT\n"
    listed = rescored(mix_lm=[tmp_path / "other.arpa"], **text)
    assert result.summary["groups"]["all"]["weights"] == listed.summary["groups"]["all"]["weights"]


@pytest.mark.parametrize("key", ["my talk", "", 1])
def test_a_key_that_no_table_can_hold(key):
    with pytest.raises(LmAdaptError, match="cannot be an utterance id"):
        two_pass(Posteriors({key: MATRICES[KEY]}, TOKENS), model_without())


def test_a_flag_is_no_string():
    with pytest.raises(LmAdaptError, match="Give True or False"):
        rescored(keep_models="false")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["lat.1.gz", "out"], "either --words"), (["--tokens=t", "p.ark", ""], "name is empty")],
)
def test_slips_on_the_command_line(cli, arguments, message):
    assert message in cli("two-pass", "--lm=lm.arpa", *arguments, status=1).err


@pytest.mark.parametrize(("decoder", "message"), [("true", "left no lat"), ("./no", "cannot run")])
def test_a_decoder_that_does_not_decode(decoder, message):
    first = rescored(beta=0)
    lattices = Lattices(list(first.lattices()), first.words, exact_old=True, decoder=decoder)
    with pytest.raises(LmAdaptError, match=message):
        two_pass(lattices, model_without(), mode="rebuild")


@pytest.mark.parametrize(
    "options",
    [
        {"collection": "no/such"},
        {"mix_lm": ["no/such"]},
        {"topics": "no/such"},
        {"neural_lm": "a", "neural_words": "no/such"},
        {"speech": Posteriors(MATRICES, "no/such")},
        {"speech": Posteriors("ark:no/such", TOKENS)},
        {"speech": Lattices([], COLLECTION, old_lm="no/such")},
        {"speech": Lattices([], COLLECTION, decoder="no/such"), "mode": "rebuild"},
    ],
)
def test_a_mistyped_name_shows_before_anything_is_written(options, tmp_path):
    with pytest.raises(LmAdaptError, match="no/such"):
        two_pass(
            **{"speech": speech(KEY), "lm": model_without(), **options}, out_dir=tmp_path / "o"
        )
    assert not (tmp_path / "o").exists()

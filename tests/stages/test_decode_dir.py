"""What decode directories hold, from logs that Kaldi wrote and records that a release wrote."""

import os
import shutil
from pathlib import Path

import pytest
from kaldi_files import FOLDER

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.stages.decode_dir import DecodeDirectory, quotient, write_record
from kaldi_lmadapt.stages.job_log import JobLog

pytestmark = pytest.mark.usefixtures("recipe")
RELEASED = FOLDER.with_name("release-7a9b6bb") / "stages"


def edit(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


@pytest.mark.parametrize("name", ["run", "slurm", "run_carpa", "slurm_carpa", "mode3"])
def test_the_search_is_known_through_a_rescoring(name):
    decode = DecodeDirectory(f"exp/{name}")
    asked = ["beam", "acwt", "post-decode-acwt", "lattice-beam", "online-ivector-dir"]
    assert [decode.searched_with(option) for option in asked] == ["11", "1.0", "4.0", "8.0", ""]
    assert decode.scale() == "0.25"
    assert len(decode.archives()) == 2


def test_ivectors_are_named_by_their_folder():
    edit(
        "exp/run/log/decode.1.log", " --beam", " --online-ivectors=scp:iv/ivector_online.scp --beam"
    )
    assert DecodeDirectory("exp/run").searched_with("online-ivector-dir") == "iv"


@pytest.mark.parametrize(
    ("name", "model", "scores"),
    [
        ("run", "G.fst", "cheapest"),
        ("slurm", "G.fst", "cheapest"),
        ("run_carpa", "G.carpa", "exact"),
        ("slurm_carpa", "G.carpa", "exact"),
        ("mode1", "G.fst", "cheapest"),
        ("mode3", "G.fst", "exact"),
        ("mode5", "G.fst", "exact"),
    ],
)
def test_the_model_in_kaldis_lattices(name, model, scores, caplog):
    assert DecodeDirectory(f"exp/{name}").old_model("large") == (f"large/{model}", scores)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize("word", ["lattice-lmrescore-const-arpa", "lattice-lmrescore-rnnlm"])
def test_a_folders_name_is_no_command(word):
    folder = shutil.copytree("exp/run", f"rescorelm/{word}")
    edit(f"{folder}/log/decode.1.log", "exp/run/", f"{folder}/")
    assert DecodeDirectory(folder).old_model("large") == ("large/G.fst", "cheapest")


def test_a_log_may_have_any_number_of_variables_and_no_output():
    lines = Path("exp/slurm_carpa/log/rescorelm.1.log").read_text().splitlines(keepends=True)
    comments = [line for line in lines if line.startswith("#")]
    Path("log").write_text("".join(comments[:2] + ["# SLURM_X=latgen \n"] * 99 + comments[2:]))
    assert JobLog(Path("log")).command.startswith("# lattice-lmrescore --lm-scale=-1.0")


@pytest.mark.parametrize(("newer", "scores"), [("decode", "cheapest"), ("rescorelm", "exact")])
def test_the_later_of_two_jobs_counts(newer, scores):
    shutil.copy("exp/mode3/log/rescorelm.1.log", "exp/run/log")
    os.utime(f"exp/run/log/{newer}.1.log", (2**32, 2**32))
    assert DecodeDirectory("exp/run").old_model("lang")[1] == scores


def test_another_model_than_the_rescorings_is_refused():
    with pytest.raises(LmAdaptError, match=r"scores of a G\.carpa, and lang has none"):
        DecodeDirectory("exp/slurm_carpa").old_model("lang")
    shutil.copy(FOLDER / "new.carpa", "lang/G.carpa")
    with pytest.raises(LmAdaptError, match=r"scores of large/G\.carpa, not of lang/G\.carpa"):
        DecodeDirectory("exp/slurm_carpa").old_model("lang")


def test_an_rnnlms_scores_are_refused():
    edit("exp/mode5/log/rescorelm.1.log", "lmrescore-pruned", "lmrescore-kaldi-rnnlm-pruned")
    with pytest.raises(LmAdaptError, match="mixed scores"):
        DecodeDirectory("exp/mode5").old_model("lang")


def test_without_logs_the_user_is_warned_or_asked(caplog):
    shutil.rmtree("exp/run/log")
    decode = DecodeDirectory("exp/run")
    assert decode.old_model("large", "exact") == ("large/G.carpa", "exact")
    assert "no log" not in caplog.text
    assert decode.old_model("large") == ("large/G.fst", "cheapest")
    assert "give --old-scores exact" in caplog.text
    assert decode.scale("1.0", "10.0") == "0.1"
    for sign_of_a_chain_model in "frame_subsampling_factor", "final.mdl":
        with pytest.raises(LmAdaptError, match="give the --acwt"):
            decode.scale()
        Path("exp", sign_of_a_chain_model).unlink()
    assert decode.scale() == "0.1"
    assert "give --acwt if it was not 0.1" in caplog.text


def test_given_weights_meet_the_logged_ones():
    decode = DecodeDirectory("exp/run")
    assert decode.scale("0.5") == decode.scale("0.5", "4") == "0.125"
    with pytest.raises(LmAdaptError, match=r"decoded with 4\.0"):
        decode.scale("1.0", "10.0")


@pytest.mark.parametrize("weight", ["0", "-1", "x", "nan", "inf"])
def test_a_weight_is_a_positive_number(weight):
    for pair in (weight, "1"), ("1", weight):
        with pytest.raises(LmAdaptError, match="positive"):
            quotient(*pair)


def test_words_of_another_build_are_refused():
    words, ids = zip(*map(str.split, Path("lang/words.txt").read_text().splitlines()), strict=True)
    shifted = [words[0], *words[2:-3], words[1], *words[-3:]]
    Path("large/words.txt").write_text("".join(map("{} {}\n".format, shifted, ids)))
    write_record(Path("exp/mode1"), "exact", "lang", "", "lang/G.fst")
    for name in "slurm", "run_carpa", "mode1":
        DecodeDirectory(f"exp/{name}").require_words("lang")
        with pytest.raises(LmAdaptError, match="does not belong with the lattices"):
            DecodeDirectory(f"exp/{name}").require_words("large")


def test_every_archive_must_be_there():
    Path("exp/run/lat.2.gz").unlink()
    with pytest.raises(LmAdaptError, match=r"lat\.2\.gz"):
        DecodeDirectory("exp/run").archives()
    Path("exp/run/num_jobs").write_text("0\n")
    with pytest.raises(LmAdaptError, match="number of jobs"):
        DecodeDirectory("exp/run").archives()


@pytest.fixture
def released(recipe):
    shutil.copytree(RELEASED, "released")
    Path("new").mkdir()
    shutil.copy(FOLDER / "words.txt", "new")
    shutil.copy(FOLDER / "new.carpa", "new/G.carpa")


def test_a_releases_records_open(released):
    with open("new/words.txt", "a") as words:
        words.write("added 99\n")
    rescored, adapted = DecodeDirectory("released/rescored"), DecodeDirectory("released/adapted")
    assert rescored.old_model("new") == ("new/G.carpa", "exact")
    assert adapted.scale() == "0.03"
    for decode in rescored, adapted:
        decode.require_words("new")
        with pytest.raises(LmAdaptError, match="does not belong"):
            decode.require_words("lang")
    with pytest.raises(LmAdaptError, match="is not the model"):
        rescored.old_model("large")
    with pytest.raises(LmAdaptError, match="model for each group"):
        adapted.old_model("new")


def test_records_are_written_as_the_release_wrote_them(released):
    write_record(Path("released/rescored"), "exact", "new", "", "new/G.carpa")
    write_record(Path("released/adapted"), "per_group", "new", "0.03")
    for name in "rescored/lattice_info", "rescored/exact_scores", "adapted/lattice_info":
        assert Path("released", name).read_text() == (RELEASED / name).read_text()


def test_directories_from_before_the_record_open(released):
    for record in Path("released").glob("*/lattice_info"):
        record.unlink()
    assert DecodeDirectory("released/rescored").old_model("new") == ("new/G.carpa", "exact")
    with pytest.raises(LmAdaptError, match="model for each group"):
        DecodeDirectory("released/adapted").old_model("new")


def test_a_record_of_other_lattices_or_of_a_later_version_is_not_believed():
    shutil.copy(RELEASED / "adapted/lattice_info", "exp/run")
    assert DecodeDirectory("exp/run").scale() == "0.25"
    edit("exp/run/lattice_info", "version 1", "version 2")
    with pytest.raises(LmAdaptError, match="another version"):
        DecodeDirectory("exp/run").scale()


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("lattice-lmrescore-pruned --use-const-arpa=true lang/G.fst large/G.carpa", "G.carpa"),
        ("kaldi-lmadapt rescore-lattice --new-lm=work/lm.bin", "Gr.fst"),
        ("lattice-lmrescore ark:- large/G.fst", "G.fst"),
    ],
)
def test_a_note_of_exact_scores_counts_only_for_our_own_job(command, expected):
    Path("exp/mode1/log/rescorelm.1.log").write_text(f"# {command} \n")
    Path("exp/mode1/exact_scores").write_text("Gr.fst\n")
    Path("large/Gr.fst").touch()
    assert DecodeDirectory("exp/mode1").old_model("large")[0] == f"large/{expected}"


def test_a_share_of_a_new_model_is_known_from_an_old_log():
    command = "# nbest-to-linear ; kaldi-lmadapt rescore-nbest --new-weight=0.5 words text\n"
    Path("exp/mode1/log/rescorelm.1.log").write_text(command)
    with pytest.raises(LmAdaptError, match="mixed scores"):
        DecodeDirectory("exp/mode1").old_model("lang")


def test_a_decode_outdates_a_summary():
    Path("exp/run/summary.json").touch()
    os.utime("exp/run/summary.json", (1, 1))
    assert DecodeDirectory("exp/run").old_model("lang") == ("lang/G.fst", "cheapest")


def test_the_search_is_known_through_two_rescorings():
    edit("exp/mode3/log/rescorelm.1.log", "exp/run/", "exp/slurm_carpa/")
    assert DecodeDirectory("exp/mode3").searched_with("beam") == "11"


def test_a_factor_alone_does_not_give_a_scale():
    folder = shutil.copytree("exp/run", "gmm/decode", ignore=shutil.ignore_patterns("log"))
    with pytest.raises(LmAdaptError, match="give the --acwt"):
        DecodeDirectory(folder).scale(factor="10")

"""Our lattices say what they hold, and every command that reads them uses that."""

import random
import shutil
import subprocess
from pathlib import Path

import pytest
from example_speech import model_without, speech

from kaldi_lmadapt import Lattices, two_pass, write_lm
from kaldi_lmadapt.lattice.info import cksum

KALDI = Path(__file__).parents[1] / "fixtures/kaldi"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    two_pass(speech(), model_without("SAIL"), folder / "out", beta=0)
    write_lm(model_without("SAIL"), folder / "lm.arpa")
    return folder / "out"


@pytest.mark.parametrize("table", ["ark:{}/lat.gz", "{}/lat.gz", "ark:gunzip -c {}/lat.gz |"])
def test_best_path_gives_the_run_s_transcripts(table, out, cli):
    command = "best-path", f"--words={out}/words.txt", table.format(out), "-"
    assert cli(*command).out == (out / "text").read_text()
    assert cli(*command, "--acoustic-scale=0.1").out != (out / "text").read_text()


def test_a_run_of_an_older_version_has_them_in_its_summary(out, cli, tmp_path):
    old = shutil.copytree(out, tmp_path / "old", ignore=lambda *_: ["lat.gz.info", "work"])
    printed = cli("best-path", f"--words={old}/words.txt", old / "lat.gz", "-").out
    assert printed == (out / "text").read_text()


def test_the_other_readers_take_the_same_weights(out, cli):
    command = "marginals", f"--words={out}/words.txt", out / "lat.gz", "-"
    assert (
        cli(*command).out
        == cli(*command, "--acoustic-scale=1.4").out
        != cli(*command, "--acoustic-scale=0.1").out
    )
    again = two_pass(Lattices(out / "lat.gz", out / "words.txt"), model_without("SAIL"))
    assert again.summary["settings"]["acoustic_scale"] == 1.4
    assert again.summary["settings"]["word_penalty"] == 1
    assert any("each group's adapted model" in each for each in again.summary["warnings"])


def test_rescoring_passes_them_on(out, cli, tmp_path):
    words = f"--words={out}/words.txt"
    models = f"--old-lm={out.parent}/lm.arpa", f"--new-lm={out.parent}/lm.arpa"
    cli("rescore-lattice", words, *models, out / "lat.gz", f"ark,t:{tmp_path}/new.txt")
    assert cli("best-path", words, tmp_path / "new.txt", "-").out == (out / "text").read_text()


def test_rescored_lattices_lose_their_exact_scores_unasked(cli, tmp_path):
    def rescore(source, target, *options):
        models = f"--old-lm={KALDI}/new.arpa", f"--new-lm={KALDI}/new.arpa"
        cli(
            "rescore-lattice",
            f"--words={KALDI}/words.txt",
            *models,
            *options,
            source,
            f"ark,t:{target}",
        )
        return target.read_text()

    rescore(KALDI / "compact.ark", once := tmp_path / "once")
    unasked = rescore(once, tmp_path / "a")
    assert unasked == rescore(once, tmp_path / "b", "--old-scores=exact")
    assert unasked != rescore(once, tmp_path / "c", "--old-scores=cheapest")


def test_other_symbols_are_refused_and_other_lattices_are_not_taken_for_ours(out, cli, tmp_path):
    command = "best-path", f"--words={KALDI}/words.txt"
    assert "does not belong" in cli(*command, out / "lat.gz", "-", status=1).err
    shutil.copy(out / "lat.gz.info", tmp_path)
    shutil.copy(KALDI / "compact.ark", tmp_path / "lat.gz")
    assert (
        cli(*command, tmp_path / "lat.gz", "-").out == cli(*command, KALDI / "compact.ark", "-").out
    )


@pytest.mark.skipif(not shutil.which("cksum"), reason="needs cksum")
@pytest.mark.parametrize("size", [0, 1, 255, 256, 70000])
def test_the_checksum_is_that_of_posix(size):
    data = random.Random(size).randbytes(size)
    printed = subprocess.run(["cksum"], input=data, capture_output=True, check=True).stdout
    assert cksum(data) == "-".join(printed.decode().split())

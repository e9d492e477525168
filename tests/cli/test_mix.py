import re

import pytest
from reference import random_model

from kaldi_lmadapt import mix, read_lm
from kaldi_lmadapt.adapt.mixture.log_linear import log_linear


@pytest.fixture
def models(file):
    return [file(random_model(seed).arpa()) for seed in (1, 2)]


def printed_weights(result):
    return [float(x) for x in re.search(r"weights: (\S+)", result.err)[1].split(",")]


@pytest.mark.parametrize(("flag", "method"), [("false", mix), ("true", log_linear)])
def test_given_weights_are_used(cli, file, plain, models, flag, method):
    cli("mix", "--weights=0.6,0.2", f"--log-linear={flag}", *models, out := file(""))
    expected = plain(method(list(map(read_lm, models)), [0.6, 0.2]))
    assert plain(read_lm(out)).logprob == pytest.approx(expected.logprob, abs=1e-5)


def test_a_lattice_tunes_like_its_paths_in_proportion_to_their_posteriors(cli, file):
    models = [file(""), file("")]
    for name, text in zip(models, ["a c d\nb", "b c d\na"], strict=True):
        cli("train", file(text), name)
    words = file("<eps> 0\na 1\nb 2\nc 3\nd 4\n")
    lattice = file("u\n0 1 1 0,0,\n0 1 2 0,10.986123,\n1 2 3 0,0,\n2 3 4 0,0,\n3\n\n")
    options = f"--tune-lattices=ark:{lattice}", f"--words={words}"
    found = printed_weights(cli("mix", *options, *models, file("")))
    text = file("a c d\n" * 3 + "b c d\n")
    expected = printed_weights(cli("mix", f"--tune={text}", *models, file("")))
    assert found == pytest.approx(expected, abs=1e-3) and 0.02 < found[0] < 0.98


def test_lattices_need_their_symbols(cli, models):
    assert "Give --words" in cli("mix", "--tune-lattices=ark:x", *models, "out", status=1).err

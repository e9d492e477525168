import re
from pathlib import Path

import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import adapt_marginals, adapt_with, read_lm, read_text
from kaldi_lmadapt.adapt.mixture.best import adapt_best


@pytest.fixture
def paths(file):
    text = "\n".join(map(" ".join, random_sentences(1, words="aabce")))
    return file(random_model(0).arpa()), file(text), file("")


def test_the_default_is_plain_marginals_with_the_same_ngrams(cli, plain, paths):
    lm, text, out = paths
    cli("adapt", f"--text={text}", "--beta=0.7", "--normalize=accelerated", lm, out)
    expected = adapt_marginals(read_lm(lm), read_text(text), beta=0.7, normalize="accelerated")
    assert plain(read_lm(out)).logprob == pytest.approx(plain(expected).logprob, abs=1e-5)
    assert read_lm(out).sizes == read_lm(lm).sizes


def test_counts_and_a_unigram_model_are_sources_too(cli, file, plain, paths):
    lm, _, out = paths
    unigram = file(random_model(1, 1).arpa())
    sources = {f"--counts={file('a 9')}": {"a": 9}, f"--unigram={unigram}": read_lm(unigram)}
    for option, source in sources.items():
        cli("adapt", option, lm, out)
        expected = plain(adapt_marginals(read_lm(lm), source))
        assert plain(read_lm(out)).logprob == pytest.approx(expected.logprob, abs=1e-5)


def test_best_adds_new_words_unless_told_not_to(cli, plain, paths):
    lm, text, out = paths
    result = cli("adapt", f"--text={text}", "--method=best", lm, out)
    expected = plain(adapt_best(read_lm(lm), read_text(text)))
    assert plain(read_lm(out)).logprob == pytest.approx(expected.logprob, abs=1e-5)
    assert "added 1 words to the model (e)" in result.err
    cli("adapt", f"--text={text}", "--method=best", "--new-words=false", lm, out)
    assert "e" not in read_lm(out).vocabulary


def test_the_library_runs_a_chain_as_the_command_does(cli, plain, paths):
    lm, text, out = paths
    method = "retrieve+marginals:beta=0.8+interpolate"
    cli("adapt", f"--text={text}", f"--collection={text}", f"--method={method}", lm, out)
    adapted = adapt_with(method, read_lm(lm), read_text(text), collection=read_text(text))
    assert plain(adapted).logprob == pytest.approx(plain(read_lm(out)).logprob, abs=1e-5)


def test_dev_text_sets_the_weight(cli, file, paths):
    lm, _, out = paths

    def weight_of_text(dev):
        options = f"--text={file('a b a b')}", f"--dev={file(dev * 30)}"
        log = cli("adapt", *options, "--method=interpolate", lm, out).err
        return float(re.search(r"weights: .*,(.*)", log)[1])

    assert weight_of_text("c d\n") < 0.2 < 0.8 < weight_of_text("a b a b\n")


@pytest.mark.parametrize("name", ["G.fst", "G.carpa"])
def test_with_words_the_result_is_compiled(cli, paths, tmp_path, name):
    lm, text, words = paths
    store, direct, stepwise = (f"{tmp_path}/{base}" for base in ("lm.bin", f"1{name}", f"2{name}"))
    cli("adapt", f"--text={text}", lm, store)
    cli("compile", f"--write-words={words}", store, stepwise)
    cli("adapt", f"--text={text}", f"--words={words}", lm, direct)
    assert Path(direct).read_bytes() == Path(stepwise).read_bytes()


def test_a_stored_marginal_gives_the_same_result(cli, paths, tmp_path):
    lm, text, out = paths
    cli("convert", "--word-marginal", lm, tmp_path / "lm.bin")
    assert b"marginal" in (tmp_path / "lm.bin").read_bytes()
    cli("adapt", f"--text={text}", tmp_path / "lm.bin", out)
    assert cli("adapt", f"--text={text}", lm, "-").out == Path(out).read_text()


def test_a_collection_and_further_models_reach_the_steps(cli, file, paths):
    lm, text, out = paths
    others = [f"--mix-lm={file(random_model(2, words=words).arpa())}" for words in ("abx", "aby")]
    options = f"--text={text}", f"--collection={text}", "--method=retrieve+terminology+mix"
    assert "retrieved 1 passages" in cli("adapt", *options, *others, lm, out).err
    assert {"x", "y"} <= set(read_lm(out).vocabulary)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--counts=x", "--method=best"], "needs running text"),
        (["--text=x", "--method=mix"], "Give --mix-lm"),
        (["--text=x", "--method=best", "--beta=1"], "--beta is for the method marginals"),
        (["--text=x", "--method=marginals:beta=1", "--beta=1"], "sets its own beta"),
        (["--text=x", "--dev=y"], "makes no use of --dev"),
        (["--text=x", "--dev=y", "--method=map2:tau=2", "--collection=z"], "no use of --dev"),
        (["--text=x", "--dev=y", "--method=mix", "--mix-lm=z"], "makes no use of --text"),
        (["--text=x", "--new-words=true"], "makes no use of --new-words"),
        (["--unigram=x", "--method=retrieve+marginals", "--collection=z"], "no use of --unigram"),
        (["--text=x", "--collection=x"], "makes no use of --collection"),
    ],
)
def test_options_that_do_not_fit_are_refused_before_any_file_is_read(cli, options, message):
    assert message in cli("adapt", *options, "no.arpa", "out.arpa", status=1).err


def test_words_for_a_compiled_input_leave_the_output_as_it_is_named(cli, file, tmp_path):
    folder, out = Path(__file__).parents[1] / "fixtures/kaldi", tmp_path / "out.arpa"
    options = f"--words={folder / 'words.txt'}", f"--text={file('a a b')}"
    cli("adapt", *options, folder / "old.fst", out)
    assert "\\data\\" in out.read_text()
    assert "in spite of its name" in cli("adapt", *options, folder / "old.arpa", out).err

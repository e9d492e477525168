from dataclasses import replace

import numpy as np
import pytest
from kaldi_files import FOLDER, SYMBOLS, WORDS
from reference import random_model

from kaldi_lmadapt import LmAdaptError, read_lm, write_lm
from kaldi_lmadapt.lm.store import STORE, model_arrays

UNIGRAMS = "\\data\\\nngram 1=3\n\n\\1-grams:\n{}\n-0.2 a\n\n\\end\\\n"


@pytest.mark.parametrize("start", ["0", "-99", "-1.5"])
@pytest.mark.parametrize("real_first", [False, True])
def test_a_sentence_end_that_copies_the_start_is_dropped(file, caplog, start, real_first):
    ends = [f"{start} </s> -0.2", "-0.4 </s>"][:: -1 if real_first else 1]
    model = read_lm(file(UNIGRAMS.format("\n".join([f"{start} <s> -0.2", *ends]))))
    assert model.score("a") == pytest.approx(-0.6)
    assert "copies that of <s>" in caplog.text


def test_two_plausible_sentence_ends_are_both_named(file):
    with pytest.raises(LmAdaptError, match=r":7: the n-gram `</s>`.* line 6"):
        read_lm(file(UNIGRAMS.format("-99 <s>\n-0.3 </s>\n-0.4 </s>")))


def test_what_follows_the_end_is_never_dropped_unsaid(file, caplog):
    arpa = UNIGRAMS.format("-99 <s>\n-0.4 </s>")
    read_lm(file(arpa + "\n  \n"))
    assert not caplog.text
    read_lm(file(arpa + "\n-0.5 b\n"))
    assert ":11: ignored what follows \\end\\: `-0.5 b`" in caplog.text
    for rest in arpa, "\\2-grams:\n-0.1 a a\n":
        with pytest.raises(LmAdaptError, match=r":10: .* more than one model"):
            read_lm(file(arpa + rest))


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("1\t0\t6\t0\t0.69\n0\t0\t2\t2\t1.5\n0\t2.05\n", "fstcompile"),
        ("0 1 red red\n1\n", "fstcompile"),
        ("1 2 buckle my shoe\nand so on\n", "`train`"),
    ],
)
def test_a_text_fst_is_told_from_text(file, text, remedy):
    with pytest.raises(LmAdaptError, match=remedy):
        read_lm(file(text))


@pytest.mark.parametrize("name", ["G.fst", "G.carpa", "G.FST", "G.fst.gz"])
def test_an_output_named_as_compiled_is_never_arpa(cli, file, tmp_path, name):
    arpa, out = FOLDER / "new.arpa", tmp_path / name
    commands = (
        ["convert"],
        ["boost", file("a")],
        ["prune", "--size=999"],
        ["adapt", "--text", file("a")],
    )
    for command in *commands, ["mix", "--weights=0.5,0.5", arpa]:
        assert "`compile" in cli(*command, arpa, out, status=1).err
        assert not out.exists()
        cli(*command, arpa, tmp_path / "lm.arpa")
        cli(*command, WORDS, arpa, out)
        with pytest.raises(LmAdaptError, match="--words"):
            read_lm(out)
        expected = read_lm(tmp_path / "lm.arpa").score("a b a")
        assert read_lm(out, words=SYMBOLS).score("a b a") == pytest.approx(expected, abs=1e-4)
        out.unlink()
    cli("train", file("a b"), out, status=1)


@pytest.mark.parametrize("name", ["new.fst", "new.carpa"])
def test_commands_take_a_compiled_model(cli, file, tmp_path, name):
    text, moved = file("a b\nc a d"), file((FOLDER / name).read_bytes())
    expected = cli("ppl", FOLDER / "new.arpa", text).out.split()[-1]
    for model in [FOLDER / name], [WORDS, moved]:
        assert float(cli("ppl", *model, text).out.split()[-1]) == pytest.approx(float(expected))
        cli("adapt", f"--text={text}", *model, tmp_path / name)
        assert read_lm(tmp_path / name, words=SYMBOLS).score("a") > read_lm(
            moved, words=SYMBOLS
        ).score("a")


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("column", ["logprob", "backoff"])
def test_a_value_that_is_no_number_is_reported_and_never_written(
    cli, load, tmp_path, value, column
):
    model = load(random_model(0))
    levels = [values.copy() for values in getattr(model, column)]
    levels[2][1] = value
    model = replace(model, **{column: levels})
    for name in "lm.arpa", "lm.bin", "G.fst", "G.carpa":
        with pytest.raises(LmAdaptError, match="NaN or infinite"):
            write_lm(model, tmp_path / name, words=SYMBOLS)
        assert not (tmp_path / name).exists()
    STORE.write(model_arrays(model), tmp_path / "old.bin")
    assert "1 values are NaN" in cli("check", tmp_path / "old.bin", status=1).out


@pytest.mark.parametrize("line", ["nan x", "inf x", "-9 x nan", "-9 x inf", "-9 x 1e99"])
def test_check_fails_an_arpa_file_with_no_number(cli, file, line):
    arpa = random_model(0).arpa().replace("1-grams:\n", "1-grams:\n{}\n")
    cli("check", file(arpa.format("-9 x")))
    cli("check", file(arpa.format(line)), status=1)


def test_options_that_do_nothing_are_named(file, cli, tmp_path):
    name, warning = file(random_model(0).arpa()), "has no effect"
    assert warning in cli("convert", "--word-marginal", name, tmp_path / "a.arpa").err
    assert warning not in cli("convert", "--word-marginal", name, tmp_path / "a.bin").err
    assert b"marginal" in (tmp_path / "a.bin").read_bytes()
    mixing = "--weights=1,1", name, name, tmp_path / "b.arpa"
    assert warning in cli("mix", "--acoustic-scale=1", *mixing).err
    assert warning not in cli("mix", *mixing).err

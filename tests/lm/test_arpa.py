import bz2
import gzip
import lzma
import re

import numpy as np
import pytest
from reference import random_model

from kaldi_lmadapt import BackoffModel, LmAdaptError, read_lm, write_lm
from kaldi_lmadapt.lm.vocabulary import Vocabulary

CLEAN = """\\data\\
ngram 1=4
ngram 2=3

\\1-grams:
-99\t<s>\t-0.5
-0.6\t</s>
-0.4\ta\t-0.25
-0.45\tb

\\2-grams:
-0.1\t<s> a
-0.7\ta </s>
-0.3\ta b

\\end\\
"""

VARIANTS = {
    "preamble": "about \\data\\ and\nngram 1=nr\n\\1-grams:\n\\end\\\n\n" + CLEAN,
    "spaces": CLEAN.replace("\t", "   ").replace("\n", " \n  "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bom": "\ufeff" + CLEAN,
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-be"),
    "no blank lines": CLEAN.replace("\n\n", "\n").rstrip(),
    "padded counts": CLEAN.replace("ngram 1=4", "ngram  1=     4"),
    "wrong count": CLEAN.replace("2=3", "2=999999999999"),
    "infinite start": CLEAN.replace("-99", "-inf"),
    "zero start": CLEAN.replace("-99", "0"),
    "exponents": CLEAN.replace("-0.1", "-1.0E-1"),
    "unsorted": CLEAN.replace("-0.1\t<s> a\n", "").replace("a b\n", "a b\n-0.1\t<s> a\n"),
    "repeat": CLEAN.replace("-0.3\ta b\n", "-0.3\ta b\n" * 2),
    "top backoff": CLEAN.replace("a b\n", "a b\t-0.2\n"),
    "across the end": CLEAN.replace("a b\n", "a b\n-1\t</s> <s>\n-1\t<s> <s>\n"),
    "htk marks": CLEAN.replace("<s>", "!ENTER").replace("</s>", "!EXIT"),
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_clean_file(variant, file, cli):
    assert cli("convert", file(VARIANTS[variant]), "-").out == CLEAN


def test_an_empty_top_order_changes_no_score(file):
    raised = read_lm(file(CLEAN.replace("\\end", "\\3-grams:\n\\end")))
    assert raised.score("a b a") == pytest.approx(-0.1 - 0.3 - 0.4 - 0.7)


@pytest.mark.parametrize(
    "word", [b"x\x0by", "x\u3000y\u00a0".encode(), b"\xe4\xff", b"-1.5", b"\\z"]
)
def test_odd_words_stay_whole(word, file, tmp_path):
    data = (
        CLEAN.encode().replace(b"\tb\n", b"\t" + word + b"\n").replace(b" b\n", b" " + word + b"\n")
    )
    write_lm(read_lm(file(data)), tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == data


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-0.3\ta b", "x\ta b"), ":14: .*log-probability"),
        (CLEAN.replace("-0.3\ta b", "nan\ta b"), ":14: .*log-probability"),
        (CLEAN.replace("-0.3\ta b", "0.3\ta b"), ":14: .*above 0"),
        (CLEAN.replace("a b", "a"), ":14: .*expected 2 words"),
        (CLEAN.replace("a b", "a b a"), ":14: .*expected 2 words"),
        (CLEAN.replace("a b", "a c"), ":14: .*no unigram"),
        (CLEAN.replace("a b\n", "a b\n-0.2\ta b\n"), ":15: .*`a b` is listed twice"),
        (CLEAN.replace("a b\n", "a b\n-0.3\ta b -1\n"), ":15: .*`a b` is listed twice"),
        (CLEAN.replace("-0.45\tb", "-0.45\tb\n-0.5\tb"), "`b` is listed twice"),
        (CLEAN[:-12], ":14: "),
        (CLEAN[:-7], "cut off"),
        (re.sub(r".*</s>\n", "", CLEAN), "no </s>"),
        (CLEAN.replace("\\2-", "\\99-"), ":11: orders above"),
        ("iARPA\n" + CLEAN, "compile-lm"),
        ("just some words\n", "plain text"),
        ("", "empty"),
        (b"mmap lm http://kheafield.com/code format version 5\n\0", "KenLM binary"),
        (gzip.compress(CLEAN.encode())[:-9], "cut off or damaged"),
    ],
)
def test_errors_name_the_place_and_the_cause(content, message, file):
    with pytest.raises(LmAdaptError, match=message):
        read_lm(file(content))


@pytest.mark.parametrize("trigram", ["a b </s>", "<s> a b", "<s> a </s>"])
def test_a_conflicting_trigram_is_named(trigram, file):
    lines = f"-0.1 a b </s>\n-0.2 <s> a b\n-0.3 <s> a </s>\n-0.9 {trigram}\n"
    with pytest.raises(LmAdaptError, match=f":20: .*`{trigram}` is listed twice"):
        read_lm(file(CLEAN.replace("\\end", f"\\3-grams:\n{lines}\\end")))


def test_line_numbers_hold_across_chunks(file):
    lines = "".join(f"-5\tword{i}\n" for i in range(300_000))
    with pytest.raises(LmAdaptError, match=":300009: "):
        read_lm(file(CLEAN.replace("-0.45\tb", lines + "oops")))


@pytest.mark.parametrize("seed", range(24))
def test_models_with_gaps_score_as_the_definition_says(seed, load, plain):
    reference = random_model(seed, order=1 + seed % 5, words="abc", gaps=True)
    model = load(reference)
    written = plain(model)
    for history in reference.histories():
        rows = np.array([model.vocabulary.ids([*history, word]) for word in reference.words])
        expected = [reference.p(history, word) for word in reference.words]
        assert 10 ** model.logprobs(rows) == pytest.approx(expected, rel=1e-5)
        if max(expected) <= 1:  # a gap can push a probability above what ARPA may hold
            found = [written.p(history, word) for word in reference.words]
            assert found == pytest.approx(expected, rel=1e-5)


def test_every_float_survives_a_round_trip(tmp_path):
    rng = np.random.default_rng(0)
    edges = np.float32([0.01, 0.1, 1, 10])
    sizes = np.r_[
        10 ** rng.uniform(-4, 1.5, 50_000), edges, np.nextafter(edges, np.float32(0)), 0, 2.5
    ]
    words = ["</s>", *(f"w{i}" * (i % 7 + 1) for i in range(1, len(sizes))), "<s>"]
    model = BackoffModel.from_unigrams(Vocabulary(words), np.append(-sizes, -99))
    write_lm(model, tmp_path / "lm.arpa")
    again = read_lm(tmp_path / "lm.arpa")
    assert again.vocabulary == model.vocabulary
    assert np.array_equal(again.logprob[1], model.logprob[1])
    assert "\n-2.5\t" in (tmp_path / "lm.arpa").read_text()


def unigrams(lines):
    return "\\data\\\n\\1-grams:\n" + "".join(f"{line}\n" for line in lines) + "\\end\\\n"


def test_numbers_of_every_length_are_read_exactly(file):
    rng = np.random.default_rng(0)
    texts = [
        f"-{value:.{n}f}" for n in range(18) for value in rng.random(40) * rng.choice([1, 20], 40)
    ]
    texts += ["0.0000001", "-1.2345e-1", "-1.23456E0", "-.1234567"]
    model = read_lm(file(unigrams(f"{text} w{i}" for i, text in enumerate(texts))))
    assert np.array_equal(model.logprob[1][: len(texts)], np.float32(list(map(float, texts))))


@pytest.mark.parametrize("text", ["-1.23:5678", "-1.2345/78", "-:.2345678", "-1.234567\xe9"])
def test_a_near_number_is_refused(text, file):
    with pytest.raises(LmAdaptError, match="does not start with a log-probability"):
        read_lm(file(unigrams([f"{text} a"])))


def test_words_that_differ_in_one_byte_or_in_length_are_distinct(file):
    words = ["a" * n for n in range(1, 140)]
    words += ["a" * i + mark + "a" * j for mark in "b\x01" for i in range(20) for j in range(20)]
    model = read_lm(file(unigrams(f"-3 {word}" for word in words)))
    assert model.vocabulary.words[:-2] == words
    assert model.vocabulary.ids(words).tolist() == list(range(len(words)))

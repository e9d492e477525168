import json
import random
import re
import shutil
import subprocess
from pathlib import Path

import pytest

STM = """;; a comment
f 1 s 1.00 2.00 <o> a B
f 1 s 3.00 4.00 <o> c (uh) d
f 1 s 4.00 5.00 <o> IGNORE_TIME_SEGMENT_IN_SCORING
f 1 s 6.00 7.00 { e / f g / @ } h É
f 1 s 8.00 9.00 <o> i
f 1 s 9.00 10.00 <o>
"""
TIMES = "0.1 x, 1.1 A, 1.875 edge, 2.2 gap, 3.2 c, 3.5 d, 4.2 ignored, 5.2 gap, 6.1 f, 6.2 z, 6.3 h"
CTM = "".join(
    "f 1 {} 0.25 {}\n".format(*word.split())
    for word in f"{TIMES}, 6.4 é, 8.4 i, 8.5 @, 11.4 late".split(",")
)


@pytest.fixture
def counts(cli):
    def score(*arguments):
        result = json.loads(cli("score", "--json", *arguments).out)
        return [result[key] for key in ("words", "substitutions", "deletions", "insertions")]

    return score


def sclite(ref, ref_format, hyp, hyp_format):
    if not (shutil.which("sclite") or shutil.which("sctk")):
        pytest.skip("needs sclite, from SCTK")
    program = ["sclite"] if shutil.which("sclite") else ["sctk", "sclite"]
    arguments = ["-r", ref, ref_format, "-h", hyp, hyp_format, "-i", "rm", "-o", "rsum", "stdout"]
    table = subprocess.run([*program, *arguments], capture_output=True, text=True, check=True)
    _, words, _, *errors = map(int, re.findall(r"\d+", table.stdout.partition("| Sum ")[2])[:6])
    return [words, *errors]


def test_the_rules_of_stm_and_ctm(counts, file):
    assert counts(file(STM), file(CTM)) == [10, 2, 2, 5]
    assert sclite(file(STM), "stm", file(CTM), "ctm") == [10, 2, 2, 5]


def test_trn_agrees_with_sclite(counts, file):
    rng = random.Random(0)
    sizes = [10] * 300 + [400] * 3
    ref, hyp = (
        file(
            "".join(
                f"{' '.join(rng.choices('abcdeAB', k=rng.randint(0, size)))} (s-{number})\n"
                for number, size in enumerate(sizes)
            )
        )
        for _ in range(2)
    )
    assert counts(ref, hyp) == sclite(ref, "trn", hyp, "trn")


def test_stm_and_ctm_agree_with_sclite(counts, file):
    rng, stm, ctm = random.Random(0), [], []
    for channel in ("r1 A", "r1 B", "r2 A"):
        for start in range(0, 300, 3):
            words = " ".join(rng.choices("abcd", k=rng.randint(0, 6)))
            words = "ignore_time_segment_in_scoring" if rng.random() < 0.1 else words
            stm.append(f"{channel} s {start:.2f} {start + rng.uniform(1, 3.5):.2f} <o> {words}\n")
        for start in sorted(rng.sample(range(30500), 900)):
            ctm.append(f"{channel} {start / 100} {rng.randint(1, 60) / 100} {rng.choice('abcd')}\n")
    ref, hyp = file("".join(stm)), file("".join(ctm))
    assert counts(ref, hyp) == sclite(ref, "stm", hyp, "ctm")


@pytest.mark.parametrize(
    ("ref", "hyp", "expected"),
    [
        ("r 1 s 2.5 3 c\nr 1 s 0 2.1 <o> a b\n", "r a b c\n", [3, 0, 0, 0]),
        ("u a b\n", "u 1 0.5 0.1 b 0.9\nu 1 0.1 0.1 a 0.9\n", [2, 0, 0, 0]),
        ("a {b c / x} { uh / @ } d (u1)\n", "u1 a b c d\n", [4, 0, 0, 0]),
        ("u1 1 2 3 4 5\n", "u1 1 2 3 4\n", [5, 0, 1, 0]),
        ("u1 ha (laughs)\n", "u1 ha\n", [2, 0, 1, 0]),
    ],
)
def test_formats_are_told_apart_and_may_be_mixed(ref, hyp, expected, counts, file):
    assert counts(file(ref), file(hyp)) == expected


def test_plain_lines_are_named_and_then_paired_by_number(cli, counts, file):
    ref, hyp = file("shut the gate\nring us\nnow\n"), file("shut a gate\n\nnow\n")
    assert "--format=plain" in cli("score", ref, hyp, status=1).err
    assert counts("--format=plain", ref, hyp) == [6, 1, 2, 0]


@pytest.mark.parametrize(
    ("ref", "hyp", "message"),
    [
        (CTM, STM, "references first"),
        (STM, CTM.replace("f 1", "f A"), "lacks (f A)"),
        (STM, "f a b\n", "as a CTM"),
        (STM, CTM + "f 1 12.0 x\n", ":16: expected"),
        (STM + "f 1 s nan 2\n", CTM, ":8: expected"),
        ("a (u1)\nb (u2)\nc\n", "u1 a\n", ":3: expected"),
        ("a { b / c (u1)\n", "u1 a\n", "unmatched brace"),
        ("r A s 0.0 1.0 a\nr B s 0.0 1.0 b\n", "r a b\n", "several channels"),
    ],
)
def test_what_cannot_be_scored_is_refused(ref, hyp, message, cli, file):
    assert message in cli("score", file(ref), file(hyp), status=1).err


@pytest.mark.parametrize(
    ("written", "spoken", "mistake"),
    [
        ("Shut the gate", "SHUT THE GATE", "letter case"),
        ("yes, shut the gate.", "yes shut the gate", "punctuation"),
        ("shut the\u00a0gate", "shut the gate", "odd spaces"),
        ("it is on the 21st of may", "it is on the twenty first of may", "digits"),
    ],
)
def test_a_plain_mistake_names_the_option_that_mends_it(written, spoken, mistake, cli, file):
    files = file(f"u1 {written}\n"), file(f"u1 {spoken}\n")
    for ref, hyp in (files, files[::-1]):
        result = cli("score", ref, hyp)
        assert mistake in result.err and "--normalize-text=true" in result.err
        assert not result.out.startswith("%WER 0.00")
        result = cli("score", "--normalize-text", ref, hyp)
        assert result.out.startswith("%WER 0.00") and not result.err


def test_ordinary_errors_bring_no_warning_and_survive_normalizing(cli, file):
    files = file("u1 it's a well known gate\n"), file("u1 its a will known gate\n")
    for options in ([], ["--normalize-text"]):
        result = cli("score", *options, *files)
        assert (result.out, result.err) == ("%WER 40.00 [ 2 / 5, 0 ins, 0 del, 2 sub ]\n", "")


def test_recall_and_precision_of_a_word_list(cli, file):
    ref = file("u1 TO NEW YORK BY KAYAK\nu2 NEW YORK\nu3 KAYAK A B C\nu4 KAYAK\n")
    hyp = file("u1 TO NEW YORK BY CAR\nu2 NEW OLD YORK\nu3 A B C KAYAK\n")
    phrases = "--word-list=" + file("New York :3.5\nkayak\nlagoon\n")
    assert json.loads(cli("score", "--json", phrases, ref, hyp).out)["word_list"] == {
        "in_references": 5,
        "in_hypotheses": 2,
        "correct": 1,
        "recall": 20,
        "precision": 50,
        "f_score": pytest.approx(200 / 7),
    }
    assert "recall - [ 0 / 0 ]" in cli("score", "--word-list", file("lagoon\n"), ref, hyp).out


@pytest.mark.parametrize("options", [(), ("--normalize-text",)])
def test_an_entry_counts_in_its_written_form_too(options, cli, file):
    ref, hyp = file("u1 THE PBX\nu2 A PBX\n"), file("u1 THE PBX\nu2 A BOX\n")
    phrases = "--word-list=" + file("PBX = p b x\n")
    assert "recall 50.00 [ 1 / 2 ]" in cli("score", *options, phrases, ref, hyp).out


@pytest.mark.parametrize(
    ("references", "kind"), [("a b (u_1)\na c (u_2)\n", "TRN"), (STM, "STM"), (CTM, "CTM")]
)
def test_other_commands_name_a_nist_format(cli, file, tmp_path, references, kind):
    ref, fixtures = file(references), Path(__file__).parents[1] / "fixtures"
    lm, words = fixtures / "kaldi/old.arpa", f"--words={fixtures / 'kaldi/words.txt'}"
    nbest = file('{"utt": "u_1", "text": "a", "ac_cost": 1, "lm_cost": 1}\n')
    for command in (
        ["two-pass", f"--ref={ref}", f"--lm={lm}", words, fixtures / "kaldi/compact.ark"],
        ["report", f"--ref={ref}", fixtures / "release-0.1.0/out"],
        ["mce", lm, nbest, ref],
        ["rescore-nbest", f"--new-lm={lm}", "--cache=unigram", f"--learn-from={ref}", nbest],
    ):
        assert f"NIST's {kind} format" in cli(*command, tmp_path / command[0], status=1).err

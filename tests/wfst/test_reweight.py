import math

import numpy as np
import pytest
from kaldi_files import FOLDER, SYMBOLS, WORDS, kaldi, needs_kaldi
from reference import PlainModel

from kaldi_lmadapt.wfst.formats.fst import read_fst

GRAPH = FOLDER / "HCLG.fst"


def added_costs(before, after):
    """The cost added to the arcs of each output symbol, once all else is seen to be unchanged."""
    before, after = read_fst(before), read_fst(after)
    assert before.start == after.start
    for name in "finals", "offsets":
        assert np.array_equal(getattr(before, name), getattr(after, name))
    for name in "ilabel", "olabel", "target":
        assert np.array_equal(before.arcs[name], after.arcs[name])
    added, labels = after.arcs["weight"] - before.arcs["weight"], before.arcs["olabel"]
    assert all(np.ptp(added[labels == label]) < 1e-5 for label in set(labels))
    return {SYMBOLS.symbols[label]: added[labels == label][0] for label in set(labels.tolist())}


@pytest.mark.parametrize("graph", [GRAPH, FOLDER / "old.fst"], ids=["const", "vector"])
def test_factors_become_costs(cli, file, tmp_path, graph):
    factors = file("a 10\nc 0.5\nzebra 3\n<eps> 4\n")
    assert "zebra" in cli("reweight", WORDS, f"--factors={factors}", graph, tmp_path / "out").err
    expected = {"<eps>": 0, "<unk>": 0, "a": -math.log(10), "b": 0, "c": math.log(2), "d": 0}
    assert added_costs(graph, tmp_path / "out") == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("lm", ["old.arpa", "old.fst"])
def test_costs_are_those_of_marginal_adaptation(cli, file, tmp_path, lm):
    options = f"--lm={FOLDER / lm}", f"--text={file('a a a b')}", "--beta=0.7"
    cli("reweight", WORDS, *options, GRAPH, tmp_path / "out")
    marginal = PlainModel.parse((FOLDER / "old.arpa").read_text()).marginal()
    counts, expected = {"a": 3, "b": 1}, {"<eps>": 0}
    for word in "a", "b", "c", "d", "<unk>":
        smoothed = (counts.get(word, 0) + 3 * marginal[word]) / (5 + 3)
        expected[word] = -0.7 * math.log(smoothed / marginal[word])
    assert added_costs(GRAPH, tmp_path / "out") == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        ("a 0", ":1: expected"),
        ("a b 2", "single words"),
        ("a nan", "above 0"),
        ("A 2", "letter case"),
    ],
)
def test_bad_factors_leave_no_graph(cli, file, tmp_path, factors, message):
    result = cli("reweight", WORDS, f"--factors={file(factors)}", GRAPH, tmp_path / "out", status=1)
    assert message in result.err
    assert not (tmp_path / "out").exists()


def test_a_foreign_table_or_a_cut_off_graph_is_refused(cli, file, tmp_path):
    factors, out = f"--factors={file('a 2')}", tmp_path / "out"
    assert (
        "words.txt" in cli("reweight", f"--words={file('a 1')}", factors, GRAPH, out, status=1).err
    )
    cut = file(GRAPH.read_bytes()[:-9])
    assert "cut off" in cli("reweight", WORDS, factors, cut, out, status=1).err
    assert not out.exists()


@needs_kaldi
def test_openfst_reads_the_graph(cli, file, tmp_path):
    cli("reweight", WORDS, f"--factors={file('a 10')}", GRAPH, tmp_path / "out")
    kaldi("fstconvert", "--fst_type=vector", tmp_path / "out", tmp_path / "copy")
    assert added_costs(GRAPH, tmp_path / "copy")["a"] == pytest.approx(-math.log(10), abs=1e-5)


def test_a_word_with_two_factors_is_named(cli, file, tmp_path):
    factors = file("a 2\na 10\n")
    result = cli("reweight", WORDS, f"--factors={factors}", GRAPH, tmp_path / "out")
    assert ":2: a is listed again" in result.err
    assert added_costs(GRAPH, tmp_path / "out")["a"] == pytest.approx(-math.log(10), abs=1e-3)

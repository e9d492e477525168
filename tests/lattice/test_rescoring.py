import json
import math
from collections import Counter

import pytest
from lattices import WORDS, paths, random_lattice
from reference import random_model, random_sentences

from kaldi_lmadapt.lattice import rescoring


def assert_same_paths(found, expected):
    assert [path[:2] for path in found] == [path[:2] for path in expected]
    for ours, theirs in zip(found, expected, strict=True):
        assert ours[2:] == pytest.approx(theirs[2:], abs=1e-3)


@pytest.fixture
def rescore(cli, file):
    def run(lattice, old, new, *options, words=WORDS, status=0):
        models = "--old-lm", old, "--new-lm", new
        tables = f"ark:{file(lattice)}", "ark,t:-"
        return cli(
            "rescore-lattice", "--words", file(words), *models, *options, *tables, status=status
        )

    return run


@pytest.mark.parametrize("rule", ["cheapest", "exact"])
@pytest.mark.parametrize("seed", range(16))
def test_every_path_gets_the_new_score(seed, rule, rescore, cli, file, tmp_path):
    old, new = random_model(seed, 1 + seed % 4), random_model(-seed, 4 - seed % 3, gaps=True)
    old_file = file(old.arpa())
    if seed >= 8:
        cli("compile", "--words", file(WORDS), old_file, old_file := tmp_path / "G.fst")
    lattice, old_cost = random_lattice(seed), old.cost if rule == "exact" else old.cheapest_cost
    result = rescore(lattice, old_file, file(new.arpa()), f"--old-scores={rule}")
    expected = [(w, f, graph - old_cost(w) + new.cost(w), ac) for w, f, graph, ac in paths(lattice)]
    assert_same_paths(paths(result.out), expected)


@pytest.mark.parametrize("beam", [1, 100])
@pytest.mark.parametrize("seed", range(12))
def test_raw_lattices_keep_the_best_path_of_each_sentence(seed, beam, rescore, file):
    lattice, lm = random_lattice(seed, raw=True, states=10), file(random_model(0).arpa())
    found = paths(rescore(lattice, lm, lm, "--old-scores=exact", f"--lattice-beam={beam}").out)
    best = {p[0]: p for p in sorted(paths(lattice), key=lambda p: -(p[2] + 0.1 * p[3]))}
    limit = min(p[2] + 0.1 * p[3] for p in best.values()) + beam
    assert len({path[0] for path in found}) == len(found)
    inside = [path for path in found if path[2] + 0.1 * path[3] < limit]
    assert_same_paths(inside, sorted(p for p in best.values() if p[2] + 0.1 * p[3] < limit))


@pytest.mark.parametrize("seed", range(6))
def test_best_path_and_counts_equal_enumeration(seed, cli, file):
    lattice = random_lattice(seed)
    arguments = "--words", file(WORDS), "--acoustic-scale=0.2", f"ark:{file(lattice)}", "-"
    weighted = [(math.exp(-graph - 0.2 * ac), words) for words, _, graph, ac in paths(lattice)]
    assert cli("best-path", *arguments).out.split()[1:] == list(max(weighted)[1])
    expected, total = Counter(), sum(weight for weight, _ in weighted)
    for weight, words in weighted:
        for word in words:
            expected[word] += weight / total
    found = {w: float(c) for w, c in map(str.split, cli("marginals", *arguments).out.splitlines())}
    assert found == pytest.approx(expected, rel=1e-4)


def test_an_unknown_word_is_never_cheap(rescore, cli, file):
    new = cli("train", "--vocab", file("a\nb\nc\n"), file("x x x x\nx a a b b c\n"), "-").out
    old = random_model(0, 1)
    lattice = (
        "u\n" + "".join(f"0 1 {i} {old.cost(w)},0,\n" for i, w in enumerate("abcd", 1)) + "1\n\n"
    )
    result = rescore(lattice, file(old.arpa()), file(new))
    costs = {words: graph for words, _, graph, _ in paths(result.out)}
    assert costs["d"] > costs["a"]
    assert "lacks 1 words" in result.err


def test_the_wrong_model_or_table_is_caught(rescore, file):
    lattice, lm = "u\n0 1 4\n1\n\n", file(random_model(0).arpa())
    other = file(random_model(0, words="abc").arpa())
    assert "does not allow the word d" in rescore(lattice, other, lm, status=1).err
    assert "word id 4 is not in" in rescore(lattice, lm, lm, words="<eps> 0\na 1\n", status=1).err


def test_no_utterance_is_dropped(rescore, file, monkeypatch):
    monkeypatch.setattr(rescoring, "MAX_ARCS", 5)
    lm, large = file(random_model(0).arpa()), random_lattice(0)
    result = rescore("empty \n\nloop\n0 1 1\n1 0 2\n1\n\n" + large, lm, lm)
    assert result.out.startswith("empty \n\nloop \n\nutt0")
    assert_same_paths(paths(result.out[result.out.index("utt0") :]), paths(large))
    assert "loop has a cycle" in result.err
    assert "1 lattices keep their old scores" in result.err


def test_nbest_lists_in_both_forms(cli, file, tmp_path):
    old, new, sentences = random_model(1), random_model(2), [[], *random_sentences(0, 7)]
    models = "--old-lm", file(old.arpa()), "--new-lm", file(new.arpa()), "--acoustic-scale=1"
    costs = [20 - old.cheapest_cost(words) + new.cost(words) for words in sentences]
    winner = min(range(8), key=lambda i: costs[i] + i % 3)

    def table(values):
        return file("".join(f"u-x-{rank} {value}\n" for rank, value in enumerate(values, 1)))

    labels = table(" ".join(str(" abcd".index(w)) for w in words) for words in sentences)
    tables = "--ac-cost", table(i % 3 for i in range(8)), "--lm-cost", table([20] * 8)
    linear = cli(
        "rescore-nbest",
        *models,
        "--words",
        file(WORDS),
        *tables,
        "--write-lm-cost",
        tmp_path / "costs",
        labels,
        "-",
    )
    assert linear.out.split() == ["u-x", *sentences[winner]]
    written = [float(line.split()[1]) for line in (tmp_path / "costs").read_text().splitlines()]
    assert written == pytest.approx(costs, abs=1e-3)

    records = (
        {"utt": "u-x", "text": " ".join(w), "ac_cost": i % 3, "lm_cost": 20}
        for i, w in enumerate(sentences)
    )
    assert (
        cli("rescore-nbest", *models, file("\n".join(map(json.dumps, records))), "-").out
        == linear.out
    )
    assert ":1: expected hyp" in cli("rescore-nbest", *models, file("[1]"), "-", status=1).err


def test_a_new_model_of_other_words_is_refused(cli, file):
    old, new = file(random_model(0).arpa()), file(random_model(1, words="xyz").arpa())
    models = f"--words={file(WORDS)}", f"--old-lm={old}", f"--new-lm={new}"
    lattice = file("u \n0 1 1 1,1,\n1 0,0,\n\n")
    assert "all of them" in cli("rescore-lattice", *models, lattice, "-", status=1).err

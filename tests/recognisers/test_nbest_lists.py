"""Two-pass on the N-best lists of other systems."""

import json
import random

import numpy as np
import pytest

from kaldi_lmadapt import Corpus, Hypothesis, LmAdaptError, Nbest, train, two_pass, write_lm
from kaldi_lmadapt.lattice.nbest_costs import own_lm_weight

GENERAL = train(
    Corpus.from_sentences(["the key is on the table", "raise the price", "the quay is"] * 3)
)
TEXT = ["the boat is by the quay", "walk to the quay", "the quay is wet"] * 7


def lists(*costs):
    texts = "the key is wet", "the quay is wet"
    return {
        "u": [
            Hypothesis(f"u-{n}", t.split(), *c)
            for n, (t, c) in enumerate(zip(texts, costs, strict=True), 1)
        ]
    }


@pytest.mark.parametrize(("rival_cost", "word"), [(1.05, "quay"), (9.0, "key")])
def test_text_decides_only_what_an_end_to_end_system_left_open(rival_cost, word):
    result = two_pass(Nbest(lists((1.0, 0), (rival_cost, 0))), GENERAL, text=TEXT)
    assert result.transcripts["first_pass"]["u"][1] == "key"
    assert result.text["u"][1] == word


def test_the_first_pass_is_the_system_s_own_best():
    given = lists((5.0, 2), (1.0, 30))
    given["u"].append(Hypothesis("u-3", ["the"], 50, 1))
    result = two_pass(Nbest(given), GENERAL, text=TEXT)
    assert result.transcripts["first_pass"]["u"][1] == result.text["u"][1] == "key"


def test_the_weight_of_the_system_s_lm_is_told_from_the_order():
    rng = random.Random(0)
    drawn = {
        u: [Hypothesis("", [], rng.uniform(0, 9), rng.uniform(0, 9)) for _ in range(30)]
        for u in "abcdef"
    }
    ranked = {
        u: sorted(each, key=lambda h: h.ac_cost + 0.6 * h.lm_cost) for u, each in drawn.items()
    }
    assert own_lm_weight(ranked) == 0.6


def test_kaldi_s_graph_costs_lose_the_old_model():
    graph = [3 - np.log(10) * GENERAL.score(f"the {word} is") for word in ("key", "quay")]
    hypotheses = [
        Hypothesis("", f"the {w} is".split(), 900, c)
        for w, c in zip(("key", "quay"), graph, strict=True)
    ]
    result = two_pass(Nbest({"u": hypotheses}), GENERAL, beta=0)
    assert result.summary["settings"]["acoustic_scale"] == 0.1
    ((_, lattice),) = result.lattices()
    assert lattice.posteriors(0.1) @ lattice.costs(0) == pytest.approx(
        np.average(graph, weights=np.exp(-np.array(graph))), abs=0.3
    )


def test_the_command_reads_json_and_tables(cli, file, tmp_path):
    write_lm(GENERAL, tmp_path / "lm.arpa")
    options = f"--lm={tmp_path}/lm.arpa", "--text=" + file("\n".join(TEXT))
    rows = ("The key is wet.", 1.0), ("The quay is wet.", 1.05)
    lines = "\n".join(json.dumps({"utt": "u", "text": t, "ac_cost": c}) for t, c in rows)
    cli("two-pass", *options, file(lines, "lists.jsonl"), tmp_path / "json")
    costs = "--ac-cost=" + file("u-1 1.0\nu-2 1.05\n")
    cli(
        "two-pass",
        *options,
        costs,
        file("u-1 the key is wet\nu-2 the quay is wet\n"),
        tmp_path / "table",
    )
    for name in ("json", "table"):
        assert (tmp_path / name / "text").read_text() == "u the quay is wet\n"


def test_a_second_search_is_refused():
    with pytest.raises(LmAdaptError, match="N-best lists do not allow"):
        two_pass(Nbest(lists((1, 0), (2, 0))), GENERAL, mode="lookahead")

"""A run compares only what had the same search, and says what bears on its figures."""

import json
import sys

import pytest
from example_speech import (
    COLLECTION,
    REFERENCES,
    TOKENS,
    model_without,
    posteriors,
    sentences_with,
    speech,
    spoken,
)

from kaldi_lmadapt import Lattices, Posteriors, two_pass, write_lattices
from kaldi_lmadapt.twopass.output.summary import headline

KEYS = "bakery-3", "bakery-5"
SAID = {key: REFERENCES[key] for key in KEYS}


def shown(result):
    return "\n".join([*headline(result.summary), (result.out_dir / "report.html").read_text()])


@pytest.mark.parametrize(
    ("options", "is_fair"),
    [
        ({}, False),
        ({"ref": SAID, "search_control": False}, False),
        ({"ref": SAID}, True),
        ({"search_control": True}, True),
        ({"mode": "rescore"}, True),
    ],
)
def test_a_control_without_the_second_search_is_not_compared(options, is_fair, cli, tmp_path):
    text = sentences_with("DOUGH")
    result = two_pass(speech(*KEYS), model_without("DOUGH"), text=text, beta=0, **options)
    assert result.summary["control_is_fair"] == is_fair
    # With β = 0 nothing is learnt, so any difference from the control is the search's.
    assert (result.summary["changed_words"] == 0) == is_fair
    for claim in ("adaptation changed", "differs from the control by"):
        assert (claim in shown(result)) == is_fair
    assert ("the control:" in shown(result)) == (is_fair and "ref" in options)
    assert ("adaptation changed" in cli("report", result.out_dir, tmp_path).out) == is_fair


@pytest.mark.parametrize("is_larger", [True, False])
def test_a_model_other_than_the_graph_s_gives_the_control_a_search(is_larger, file, tmp_path):
    small = model_without("DOUGH")
    first = two_pass(speech(*KEYS), small, beta=0, mode="rescore")
    with write_lattices(f"ark:{tmp_path}/found.ark") as write:
        for key, lattice in first.lattices():
            write(key, lattice)
    decoder = file(
        f"import shutil, sys; shutil.copy('{tmp_path}/found.ark', sys.argv[1] + '/lat.gz')"
    )
    lattices = Lattices(
        tmp_path / "found.ark", first.words, small, decoder=f"{sys.executable} {decoder}"
    )
    result = two_pass(lattices, model_without() if is_larger else small, mode="rebuild", ref=SAID)
    assert ("control" in result.summary["seconds"]) == is_larger
    assert result.summary["control_is_fair"]


def test_references_as_people_write_them_are_scored_as_score_does(cli, file, tmp_path):
    key = "bakery-1"
    written = f"{REFERENCES[key].capitalize()}, 25 more."
    ref = file(f"{key} {written}\n")
    result = two_pass(speech(key), model_without(), tmp_path / "out", mode="rescore", ref=ref)
    scored = json.loads(cli("score", "--json", "--normalize-text", ref, tmp_path / "out/text").out)
    assert result.summary["reference_words"] == scored["words"] == len(written.split()) + 1
    assert result.wer["final"] == scored["wer"] < 50
    assert "scored as lower-case spoken words" in shown(result)
    assert (
        f"%WER {scored['wer']:.2f}"
        in cli("report", f"--ref={ref}", tmp_path / "out", tmp_path / "j").out
    )

    literal = two_pass(speech(key), model_without(), mode="rescore", ref=ref, normalize_text=False)
    assert literal.wer["final"] == 100
    assert "count as errors" in shown(literal)
    plain = two_pass(speech(key), model_without(), mode="rescore", ref={key: REFERENCES[key]})
    assert plain.summary["scoring_warnings"] == []


def test_warnings_reach_the_report_also_from_stages_that_a_rerun_keeps(file, tmp_path):
    first = two_pass(speech(*KEYS), model_without(), beta=0, mode="rescore")
    loses_all = file("import sys; open(sys.argv[1] + '/lat.gz', 'w').write('bakery-3 \\n\\n')")
    lattices = Lattices(
        list(first.lattices()), first.words, decoder=f"{sys.executable} {loses_all}"
    )
    ref = COLLECTION.with_name("text")
    for _ in range(2):
        page = shown(
            two_pass(lattices, model_without(), tmp_path / "out", mode="rebuild", ref=ref, text=ref)
        )
        for warning in ("keep their first-pass", "is the file of references", "count as deleted"):
            assert warning in page


def test_a_references_digits_are_read_in_the_models_language():
    """So few words could as well be Polish or Czech."""
    said = Posteriors({"u": posteriors(spoken("TWO TO A BOAT"))}, TOKENS)
    result = two_pass(said, model_without(), ref={"u": "2 to a boat."})
    assert result.wer["final"] == 0
    assert "of the language `en`" in result.summary["scoring_warnings"][0]

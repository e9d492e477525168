"""N-best lists as other programs write them, and the scale that suits their costs."""

import json

import pytest

from kaldi_lmadapt import Corpus, LmAdaptError, train, write_lm
from kaldi_lmadapt.lattice.nbest_files import read_json

TEXTS = ["we tie the rope to the quay at high tide", "we tie the rope"]
COSTS = [1.0, 19.0]


def rows(score, sign=-1, **more):
    return [
        {"text": text, score: sign * cost, **more} for text, cost in zip(TEXTS, COSTS, strict=True)
    ]


def lines(records):
    return "\n".join(map(json.dumps, records))


@pytest.fixture
def lm(tmp_path):
    write_lm(train(Corpus.from_sentences([TEXTS[0], *[TEXTS[1]] * 9])), tmp_path / "lm.arpa")
    return f"--new-lm={tmp_path}/lm.arpa"


FORMS = {
    "ours": lines(rows("ac_cost", 1, utt="u")),
    "a numeric id": lines(rows("ac_cost", 1, utt=7)),
    "an array of ours": json.dumps(rows("ac_cost", 1, utt="u"), indent=2),
    "vosk": '{\n "partial" : ""\n}\n' + json.dumps({"alternatives": rows("confidence")}, indent=2),
    "a list with scores": json.dumps(rows("score")),
    "lists by utterance": json.dumps({"u": rows("score")}),
    "a named list": json.dumps({"id": "u", "nbest": rows("score")}),
    "wav2vec2 with an LM": json.dumps(
        {"text": TEXTS, "logit_score": [-1, -19], "lm_score": [-1, -19], "word_offsets": None}
    ),
    "a batch of those": json.dumps({"text": [TEXTS], "logit_score": [[-1, -19]]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_list_and_keeps_a_sure_hypothesis(form, cli, file, lm):
    lists, _ = read_json(file(FORMS[form]))
    (hypotheses,) = lists.values()
    assert [(" ".join(h.words), h.ac_cost, h.lm_cost) for h in hypotheses] == [
        (text, cost, 0) for text, cost in zip(TEXTS, COSTS, strict=True)
    ]
    result = cli("rescore-nbest", lm, file(FORMS[form]), "-")
    assert result.out.partition(" ")[2] == TEXTS[0] + "\n"
    assert "--acoustic-scale=" in result.err


def test_nameless_lists_stay_apart_and_silence_keeps_its_place(file):
    spoken = {"alternatives": rows("confidence")}
    silence = {"alternatives": [{"confidence": 1.0, "text": ""}]}
    lists, _ = read_json(file(lines([spoken, silence, {"text": ""}, spoken]), "talk.json"))
    assert {key: len(each) for key, each in lists.items()} == {
        f"talk-00000{number}": size for number, size in enumerate([2, 1, 1, 2], 1)
    }


def test_scores_for_each_token_become_scores_for_the_whole(file):
    lists, _ = read_json(file(json.dumps({"text": TEXTS, "sequences_scores": [-0.1, -0.5]})))
    assert [h.ac_cost for h in next(iter(lists.values()))] == pytest.approx([0.8, 4.0])


def test_kaldi_s_costs_keep_the_released_scale(cli, file, lm):
    records = [
        {"utt": "u", "text": t, "ac_cost": 900 + c} for t, c in zip(TEXTS, COSTS, strict=True)
    ]
    result = cli("rescore-nbest", lm, file(lines(records)), "-")
    assert result.out == f"u {TEXTS[1]}\n"
    assert "--acoustic-scale=0.1" in result.err


def test_an_end_to_end_system_keeps_the_choice_of_its_own_lm(cli, file, lm):
    records = [
        {"utt": "u", "text": TEXTS[0], "ac_cost": 3, "lm_cost": 10},
        {"utt": "u", "text": TEXTS[1], "ac_cost": 1, "lm_cost": 30},
        {"utt": "u", "text": "we", "ac_cost": 30, "lm_cost": 9},
    ]
    assert cli("rescore-nbest", lm, file(lines(records)), "-").out == f"u {TEXTS[0]}\n"


def test_written_lists_say_their_scale(cli, file, lm, tmp_path):
    written = f"--write-nbest={tmp_path}/new.jsonl"
    first = cli("rescore-nbest", lm, "--acoustic-scale=0.01", written, file(FORMS["ours"]), "-").out
    assert first == f"u {TEXTS[1]}\n"
    assert cli("rescore-nbest", lm, tmp_path / "new.jsonl", "-").out == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"utt": "u", "text": "a"}', ":1: there is no `ac_cost`"),
        ('{"utt": "u", "text": "a", "ac_cost": 1}\n{"utt": "u", "text": "b"}', ":2: `ac_cost`: it"),
        ('{"utt": "u", "ac_cost": 1}', "there is no `text`"),
        ('{"text": "a", "ac_cost": 1}', "there is no `utt`"),
        ('{"utt": "u v", "text": "a", "ac_cost": 1}', "`utt` is 'u v'"),
        ('{"utt": "u", "text": 5, "ac_cost": 1}', "`text` is not text"),
        ('{"text": ["a", "b"], "logit_score": [1]}', "one score"),
        ("{'text': 'a'}", "not JSON"),
        pytest.param("[" * 5000 + "]" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_an_error_names_the_key(content, message, file):
    with pytest.raises(LmAdaptError, match=message):
        read_json(file(content))

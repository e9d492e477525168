"""A weight of 0 in `boost`."""

from itertools import product

import pytest
from reference import random_model
from vosk_models import LAYOUTS, lay_out, transcribe

from kaldi_lmadapt import LmAdaptError, boost, read_lm
from kaldi_lmadapt.adapt.support import bans


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("banned", [["a"], ["a b"], ["a a", "c"], ["b a b", "a c"], ["a b c d"]])
def test_a_ban_shares_its_probability_among_the_other_words(load, plain, order, banned):
    before = random_model(order, order)
    after = plain(boost(load(before), dict.fromkeys(banned, 0)))
    for history in product("abcd", repeat=3):
        words = [*"abcd", "</s>"]
        allowed = [w for w in words if not " ".join([*history, w]).endswith(tuple(banned))]
        total = sum(before.p(history, word) for word in allowed)
        expected = [before.p(history, w) / total if w in allowed else 0 for w in words]
        assert [after.p(history, w) for w in words] == pytest.approx(expected, rel=1e-3, abs=1e-90)


@pytest.mark.parametrize("name", ["lm.arpa", "G.fst", "G.carpa"])
def test_each_format_holds_a_ban(cli, file, tmp_path, name):
    words = "--words=" + file("<eps> 0\na 1\nb 2\nc 3\nd 4\n#0 5\n<s> 6\n</s> 7\n", "words.txt")
    listed = file("a 0\nb c 0\nd 3\nunheard 0\n")
    result = cli("boost", words, listed, file(random_model(0).arpa()), tmp_path / name)
    assert "new words" not in result.err
    model = read_lm(tmp_path / name)
    assert "unheard" not in model.vocabulary
    assert max(model.score("d a"), model.score("d b c")) < -98 < model.score("c b d c")


@pytest.mark.parametrize("layout", [*LAYOUTS, "static"])
def test_vosk_does_not_output_a_banned_word(cli, file, tmp_path, layout):
    old = lay_out(layout, tmp_path / "old")
    cli("boost", file("window 0\n"), old, tmp_path / "new")
    assert "dog from the window" in transcribe(old, ["home-2"])["home-2"]
    heard = transcribe(tmp_path / "new", ["home-2"])["home-2"]
    assert "see the dog" in heard
    assert "window" not in heard


@pytest.mark.parametrize("layout", ["ngram", "const"])
@pytest.mark.parametrize("phrase", ["the dog", "dog from the window"])
def test_vosk_cannot_back_off_round_a_banned_phrase(cli, file, tmp_path, layout, phrase):
    cli("boost", file(f"{phrase} 0\n"), lay_out(layout, tmp_path / "old"), tmp_path / "new")
    heard = transcribe(tmp_path / "new", ["home-2", "home-1"])
    assert heard["home-2"].startswith("we can see")
    assert phrase not in heard["home-2"]
    assert heard["home-1"] == "the boy left the key on the table"


def test_bans_that_there_is_no_room_to_enforce_in_a_graph_are_named(load, monkeypatch, caplog):
    monkeypatch.setattr(bans, "MOST_ADDED_NGRAMS", 6)
    model = boost(load(random_model(0)), {"a b": 0, "a c": 0, "b c": 0})
    assert "may still output 1 banned phrases through its backoff arcs (b c)" in caplog.text
    assert model.score("b c") < -98


def test_a_ban_overrules_a_boost(load, caplog):
    assert boost(load(random_model(0)), {"a b": 1e6, "b": 0}).score("a b") < -98
    assert "hold a banned one, and are banned with it (a b)" in caplog.text


def test_bans_that_cannot_be_kept_are_refused(load):
    with pytest.raises(LmAdaptError, match="cannot be banned"):
        boost(load(random_model(0, 2)), {"a b c": 0}, max_order=2)
    with pytest.raises(LmAdaptError, match="bans every word"):
        boost(load(random_model(0, 2)), dict.fromkeys("abcd", 0))

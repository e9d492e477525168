import math

import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus, LmAdaptError, read_lm, read_word_list, train
from kaldi_lmadapt.adapt.boost import boost
from kaldi_lmadapt.adapt.support.new_words import rank_by_use

WORDS = [f"w{i}" for i in range(300)]


@pytest.fixture(scope="module")
def wide():
    """So many words that a boost takes little from the others. `w1 w2` is a set phrase."""
    return train(Corpus.from_sentences(random_sentences(0, 2000, WORDS) + ["w1 w2"] * 20), order=3)


def gain(before, after, sentence):
    return 10 ** (after.score(sentence) - before.score(sentence))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_words_odds_rise_by_its_weight_in_every_history(load, plain, order):
    before = random_model(order, order)
    after = plain(boost(load(before), {"a": 7, "b": 0.5}))
    for history in before.histories():
        for word, weight in ("a", 7), ("b", 0.5), ("</s>", 1):
            odds = [model.p(history, word) / model.p(history, "c") for model in (before, after)]
            assert odds[1] == pytest.approx(weight * odds[0], rel=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_overlapping_phrases_and_new_words_leave_a_normalised_model(load, plain, order):
    phrases = {"a b": 30, "a b a c": 5, "b": 2, "c new": 1e4, "d d": 0.01}
    after = plain(boost(load(random_model(order, order)), phrases))
    assert after.order == 4
    for history in after.histories():
        assert sum(after.p(history, word) for word in after.words) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("phrase", ["w1 w2", "w7 w8", "w7 w8 w9 w10 w11"])
def test_a_phrase_gains_its_weight_and_its_parts_gain_nothing(wide, phrase):
    after, words = boost(wide, {phrase: 5}), phrase.split()
    assert gain(wide, after, f"w20 {phrase} w21") == pytest.approx(5, rel=0.06)
    for part in words[:-1], words[1:]:
        assert gain(wide, after, ["w20", *part, "w21"]) == pytest.approx(1, rel=0.06)


def test_a_new_word_starts_at_the_median(wide, plain):
    before, after = plain(wide), plain(boost(wide, {"r2d2": 3}))
    median = sorted(before.p((), word) for word in before.words)[len(before.words) // 2]
    assert after.p((), "r2d2") == pytest.approx(3 * median, rel=0.03)


def test_a_number_is_a_weight_unless_it_is_a_word(file):
    vocabulary = train(Corpus.from_sentences(["route 66"]), order=1).vocabulary
    listed = file("route 66\nroute\t66\nbig cat 2.5\nto infinity\n7\n")
    expected = {"route 66": 10, "route": 66, "big cat": 2.5, "to infinity": 10, "7": 10}
    assert read_word_list(listed, vocabulary, 10) == expected


def test_the_command_matches_case_and_names_new_words(cli, file, tmp_path):
    before = random_model(0, 2)
    result = cli("boost", "--weight=4", file("A,\nKaldi\n"), file(before.arpa()), tmp_path / "lm")
    assert "(kaldi). They need pronunciations" in result.err
    after = read_lm(tmp_path / "lm")
    a, b = after.logprobs(after.vocabulary.ids("ab")[:, None])
    assert a - b == pytest.approx(math.log10(4 * before.p((), "a") / before.p((), "b")), abs=1e-4)


@pytest.mark.parametrize(
    ("listed", "message"),
    [("", "is empty"), ("a\nb -1", ":2: the weight"), ("<s> a", "marks")],
)
def test_a_bad_list_is_refused(cli, file, tmp_path, listed, message):
    lm = file(random_model(0).arpa())
    assert message in cli("boost", file(listed), lm, tmp_path / "lm", status=1).err
    assert not (tmp_path / "lm").exists()


def test_words_are_ranked_by_use(load):
    source = random_model(3)
    model, marginal = load(source), source.marginal()
    ranked = rank_by_use(model, model.logprob[1] <= 0)
    assert list(ranked) == sorted("abcd", key=lambda word: -marginal[word])
    assert ranked == pytest.approx({word: 1e6 * marginal[word] for word in "abcd"}, rel=1e-3)


def test_the_command_limits_the_order(cli, file, tmp_path):
    lm, phrases = file(random_model(0, 2).arpa()), file("a b c d a b\n")
    assert "beginning" in cli("boost", "--max-order=4", phrases, lm, tmp_path / "lm").err
    assert read_lm(tmp_path / "lm").order == 4


@pytest.mark.parametrize("phrases", [["a b"], "phrases.txt"])
def test_phrases_without_weights_are_refused(phrases):
    with pytest.raises(LmAdaptError, match="a weight for each phrase"):
        boost(train(Corpus.from_sentences(["a b"])), phrases)


def test_the_command_leaves_out_spellings_that_it_cannot_rewrite(cli, file, tmp_path):
    lm, listed = file(random_model(0, 2).arpa()), file("A_a_b c\nDC = d c\n")
    result = cli("boost", "--write-text=-", listed, lm, tmp_path / "lm")
    assert result.out == "a\t10\nd c\t10\n"
    assert "other spellings of listed phrases (b c)" in result.err

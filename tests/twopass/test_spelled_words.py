import numpy as np
import pytest
from example_speech import ALPHABET, TOKENS, model_without, posteriors

from kaldi_lmadapt import BackoffModel, Corpus, Posteriors, train, two_pass
from kaldi_lmadapt.adapt.support.new_words import with_unigrams
from kaldi_lmadapt.lm.marginal import known_marginals, word_marginal
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.recognisers.ctc.spelled_words import spelled_words


def test_repeats_merge_unless_a_blank_parts_them():
    words = ALPHABET.words_in(posteriors("__TTO_OO  _A_ B").argmax(axis=1))
    assert words == [("TOO", 2, 7, 8), ("A", 11, 11, 13), ("B", 14, 14, 14)]


def heard(frames, first_pass, sure=0.999):
    return posteriors(frames, sure), posteriors(first_pass).argmax(axis=1)


def test_only_sure_new_spellings_are_taken_in_the_model_s_case():
    model = train(Corpus.from_sentences([f"the boat w{number}" for number in range(999)]))
    utterances = [
        heard("THE KAYAK ' ", "THE W____ _ ", 0.99999),
        heard("SKIFS ", "W____ ", 0.9999),
        heard("DINGHY ", "W_____ ", 0.5),
    ]
    assert list(spelled_words(utterances, ALPHABET, model, 5)) == ["kayak", "skifs"]
    assert list(spelled_words(utterances, ALPHABET, model, 1)) == ["kayak"]


@pytest.mark.parametrize("sure", [0.99, 0.9999])
@pytest.mark.parametrize(
    ("word", "misspelled"), [("SAIL", "SAYL"), ("DOUGH", "DOUGT"), ("TIDE", "TYDE")]
)
def test_a_misspelling_does_not_displace_a_near_word_of_the_model(word, misspelled, sure):
    frames = f"_THE_ {misspelled}_ WAS_ DOWN_ "
    result = two_pass(Posteriors({"u": posteriors(frames, sure)}, TOKENS), model_without())
    assert result.text["u"] == result.transcripts["first_pass"]["u"] == ["THE", word, "WAS", "DOWN"]


@pytest.mark.parametrize("logprob", [-1.5, -5])
def test_a_widened_model_sums_to_one_and_knows_its_marginal(logprob):
    model = with_unigrams(model_without(), {"KAYAK": logprob, "THE": -1})
    assert model.sizes[0] == model_without().sizes[0] + 1
    for sums in model.expectations(np.ones(model.sizes[0])):
        assert sums == pytest.approx(1, abs=1e-3)
    assumed = word_marginal(model)[-1]
    del known_marginals[model]
    assert assumed == pytest.approx(word_marginal(model)[-1], rel=0.1)


@pytest.mark.parametrize(
    ("options", "comes_out"),
    [
        ({}, True),
        ({"spelled_words": False}, False),
        ({"beta": 0}, False),
        ({"mode": "rescore"}, False),
    ],
)
def test_a_word_that_no_text_has(options, comes_out):
    speech = Posteriors({"u": posteriors("_THE_ KAYAK_ WAS_ DOWN_ ")}, TOKENS)
    result = two_pass(speech, model_without(), **options)
    assert "KAYAK" not in result.transcripts["first_pass"]["u"]
    assert (result.text["u"] == ["THE", "KAYAK", "WAS", "DOWN"]) == comes_out


@pytest.mark.parametrize(("logprob", "is_taken"), [(-6.15, False), (-7, True)])
def test_only_a_very_rare_word_gives_way_to_a_spelling_one_letter_off(logprob, is_taken):
    """`ERASE` has the first probability in 24M words of books."""
    vocabulary = Vocabulary(["<s>", "</s>", "THE", "ERASE"])
    model = BackoffModel.from_unigrams(vocabulary, np.array([-99, -0.301, -0.301, logprob]))
    found = spelled_words([heard("ERACE ", "ERASE ", 0.99999)], ALPHABET, model, 5)
    assert ("ERACE" in found) == is_taken

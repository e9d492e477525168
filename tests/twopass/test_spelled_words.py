import numpy as np
import pytest
from example_speech import TOKENS, model_without

from kaldi_lmadapt import Corpus, Posteriors, train, two_pass
from kaldi_lmadapt.adapt.support.new_words import with_unigrams
from kaldi_lmadapt.lm.marginal import known_marginals, word_marginal
from kaldi_lmadapt.recognisers.ctc.spelled_words import greedy_words, spelled_words
from kaldi_lmadapt.wfst.ctc import Alphabet

ALPHABET = Alphabet(TOKENS, "tokens")


def posteriors(frames, sure=0.999):
    """A frame for each character, where `_` is the blank and a space the separator."""
    columns = [{"_": ALPHABET.blank, " ": ALPHABET.separator}.get(c, TOKENS.get(c)) for c in frames]
    matrix = np.full((len(frames), ALPHABET.size), (1 - sure) / (ALPHABET.size - 1))
    matrix[np.arange(len(frames)), columns] = sure
    return np.log(matrix).astype(np.float32)


def test_repeats_merge_unless_a_blank_parts_them():
    found = dict(greedy_words(posteriors("__TTO_O  _A_ B", 0.9), ALPHABET))
    frames = {"TOO": 6, "A": 3, "B": 1}  # from the first letter to the separator
    assert found == pytest.approx({word: n * np.log(0.9) for word, n in frames.items()}, abs=1e-5)


def test_only_sure_new_spellings_are_taken_in_the_model_s_case():
    vocabulary = train(Corpus.from_sentences(["the boat", "the sea"])).vocabulary
    matrices = posteriors("THE KAYAK ' "), posteriors("SKIF ", 0.9), posteriors("DINGHY ", 0.5)
    assert list(spelled_words(matrices, ALPHABET, vocabulary, 5)) == ["kayak", "skif"]
    assert list(spelled_words(matrices, ALPHABET, vocabulary, 1)) == ["kayak"]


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

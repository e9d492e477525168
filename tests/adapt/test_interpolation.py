import numpy as np
import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus, train
from kaldi_lmadapt.adapt.mixture.interpolation import interpolate
from kaldi_lmadapt.adapt.support.adaptation_text import text_model


def test_listed_ngrams_follow_the_formula_and_new_words_are_added(load, plain):
    background, text = random_model(0), Corpus.from_sentences(random_sentences(1, words="abe"))
    model = load(background)
    of_text = plain(text_model(text, model.with_words("e")))
    adapted = plain(interpolate(model, text, weight=0.3))
    assert set(of_text.words) == {"a", "b", "e", "</s>"} and "e" in adapted.words
    for *history, word in set(adapted.logprob) - {("<s>",)}:
        expected = 0.7 * background.p(history, word) + 0.3 * of_text.p(history, word)
        assert adapted.p(history, word) == pytest.approx(expected, rel=1e-4)


def test_words_left_out_do_not_make_unk_likelier(plain):
    model = train(Corpus.from_sentences(random_sentences(0)))
    text = Corpus.from_sentences(random_sentences(1, words="abcx"))
    adapted = interpolate(model, text, weight=0.5, new_words=False)
    assert adapted.vocabulary == model.vocabulary
    assert plain(adapted).p([], "<unk>") == pytest.approx(plain(model).p([], "<unk>") / 2, rel=1e-4)


def test_the_weight_maximises_the_likelihood_of_six_held_out_runs(load, plain):
    background, sentences = random_model(0), random_sentences(1, 12, "aaabc")
    model, pairs = load(background), [(1, 0)] * 9 + [(0, 1)]  # the prior
    for first in range(0, 12, 2):
        rest = Corpus.from_sentences(sentences[:first] + sentences[first + 2 :])
        of_text = plain(text_model(rest, model))
        for s in (["<s>", *words, "</s>"] for words in sentences[first : first + 2]):
            pairs += [(background.p(s[:i], s[i]), of_text.p(s[:i], s[i])) for i in range(1, len(s))]
    best = max(np.arange(1, 1000) / 1000, key=lambda x: np.log(np.dot(pairs, [1 - x, x])).sum())
    adapted = plain(interpolate(model, Corpus.from_sentences(sentences)))
    assert adapted.p([], "d") / background.p([], "d") == pytest.approx(1 - best, abs=2e-3)


def test_one_sentence_leaves_most_weight_with_the_general_model(load, plain):
    background = random_model(0)
    adapted = plain(interpolate(load(background), Corpus.from_sentences(["a b"])))
    assert adapted.p([], "d") == pytest.approx(0.9 * background.p([], "d"), rel=1e-4)

import pytest
from reference import random_model

from kaldi_lmadapt.adapt.marginals.discounted import adapt_discounted_marginals


def test_every_probability_follows_the_formula(load, plain):
    background, counts = random_model(0), {"a": 7, "b": 1, "c": 1, "</s>": 2}
    b = 2 / (2 + 2 * 1)
    alpha = {
        word: ((max(counts.get(word, 0) - b, 0) + 4 * b * prior) / 11 / prior) ** 0.7
        for word, prior in background.marginal().items()
    }
    adapted = plain(adapt_discounted_marginals(load(background), counts, beta=0.7))
    for history in background.histories():
        scaled = {word: alpha[word] * background.p(history, word) for word in alpha}
        for word, value in scaled.items():
            assert adapted.p(history, word) == pytest.approx(value / sum(scaled.values()), rel=1e-3)


def test_counts_without_sentence_ends_do_not_suppress_them(load, plain):
    background = random_model(0, order=1)
    adapted = plain(adapt_discounted_marginals(load(background), {"a": 900, "b": 100}, beta=1))
    assert adapted.p([], "</s>") == pytest.approx(background.p([], "</s>"), rel=0.01)

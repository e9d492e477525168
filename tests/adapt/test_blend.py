import math

import numpy as np
import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus, train
from kaldi_lmadapt.adapt.mixture.blend import (
    Observations,
    blend,
    fit_coefficients,
    prior_coefficients,
)

TEXT = Corpus.from_sentences(random_sentences(5, 40, "aabcde"))


@pytest.fixture
def models(load):
    return [load(random_model(0)), train(Corpus.from_sentences(random_sentences(1, 9, "abe")), 2)]


@pytest.fixture
def coefficients():
    return np.random.default_rng(0).normal(0, 0.3, prior_coefficients(3, [1, 1]).shape)


def test_every_probability_follows_the_formula(models, coefficients, plain):
    plains, blended = list(map(plain, models)), plain(blend(models, coefficients))

    def excess(part, history):
        listed = [w for w in part.words if (*history, w) in part.logprob]
        backoff = 10 ** part.backoff.get(history, 0) if history else 0
        return {w: max(part.p(history, w) - backoff * part.p(history[1:], w), 0) for w in listed}

    def p(history, word):
        parts = [excess(part, history) for part in plains]
        masses = [sum(part.values()) for part in parts]
        knows = [mass > 1e-6 for mass in masses]
        logits = [math.log(min(m, 0.999) / max(1 - m, 0.001)) if m > 1e-6 else 0 for m in masses]
        sizes = [len(part) + (not history) for part in parts]  # <s> is a unigram too
        features = [1, *knows, *logits, *(np.log1p(sizes) / 3)]
        odds = np.exp(logits + coefficients[len(history)] @ features) * knows
        listed_mass = sum(
            u * part.get(word, 0) / mass
            for u, part, mass in zip(odds, parts, masses, strict=True)
            if u
        )
        if not history:
            return listed_mass / odds.sum()
        return (listed_mass + p(history[1:], word)) / (odds.sum() + 1)

    for history in blended.histories():
        expected = {word: p(history, word) for word in blended.words}
        assert sum(expected.values()) == pytest.approx(1)
        assert {w: blended.p(history, w) for w in expected} == pytest.approx(expected, rel=1e-3)


def test_observations_give_the_likelihood_of_the_blend_and_its_gradient(models, coefficients):
    blended = blend(models, coefficients)
    rows = TEXT.ngrams(blended.vocabulary, 3)
    observations = Observations.of(models, blended.vocabulary, rows)
    value, slopes = observations.log_likelihood(coefficients)
    assert value == pytest.approx(blended.logprobs(rows).sum() * math.log(10), rel=1e-5)
    move = np.random.default_rng(1).normal(0, 1e-6, coefficients.shape)
    moved, _ = observations.log_likelihood(coefficients + move)
    assert moved - value == pytest.approx(slopes.sum(axis=1) @ move.ravel(), rel=1e-3)
    assert observations.log_likelihood(fit_coefficients(observations, coefficients))[0] > value + 1


def test_an_interpolated_model_alone_is_unchanged():
    model = train(TEXT)
    same = blend([model], prior_coefficients(3, [1]))
    rows = Corpus.from_sentences(random_sentences(2)).ngrams(model.vocabulary, 3)
    assert np.allclose(same.logprobs(rows), model.logprobs(rows), atol=1e-5)

import math
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.adapt.mce import Candidates, loss_and_slopes, train_mce


def loss(g, gamma, eta, theta):
    """The first hypothesis is the correct one."""
    d = -g[0] + math.log(np.mean(np.exp(eta * g[1:]))) / eta
    return 1 / (1 + math.exp(-gamma * d + theta))


def slopes(g, *constants):
    moves = 1e-6 * np.eye(len(g))
    return [(loss(g + move, *constants) - loss(g - move, *constants)) / 2e-6 for move in moves]


def test_slopes_are_the_gradient_of_the_loss():
    g, constants = np.array([-3.0, -2.5, -4.0, -3.2]), (0.7, 2.0, 0.3)
    value, gradient = loss_and_slopes(g, np.array([0, 2, 1, 1]), *constants)
    assert value == pytest.approx(loss(g, *constants))
    assert gradient == pytest.approx(slopes(g, *constants), abs=1e-7)


def test_training_follows_the_update_rule_and_then_normalises(load, plain):
    background, shifts = random_model(0), Counter()
    lists = [Candidates(random_sentences(i, 3, longest=3), [1, 0, 2], [0, 1, 2]) for i in range(4)]
    for nbest in lists * 2:
        bigrams = [list(pairwise(["<s>", *words, "</s>"])) for words in nbest.words]
        g = np.array([sum(shifts[pair] for pair in pairs) for pairs in bigrams], float)
        g -= np.add(nbest.costs, list(map(background.cost, nbest.words)))
        for pairs, slope in zip(bigrams, slopes(g, 0.5, 1, 0), strict=True):
            for pair in pairs:
                shifts[pair] -= 0.8 * slope
    trained = plain(train_mce(load(background), lists, epochs=2, step=0.8))
    for history in background.histories():
        scores = {
            word: background.p(history, word) * math.exp(shifts[(*history[-1:], word)])
            for word in background.words
        }
        for word, score in scores.items():
            assert trained.p(history, word) == pytest.approx(score / sum(scores.values()), rel=1e-3)


def test_lists_with_nothing_to_prefer_are_refused(load):
    with pytest.raises(LmAdaptError, match="nothing to learn"):
        train_mce(load(random_model(0)), [Candidates(["a", "b"], [0, 0], [1, 1])])

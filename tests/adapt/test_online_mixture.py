import math

import numpy as np
import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus
from kaldi_lmadapt.adapt.dynamic import DynamicModel
from kaldi_lmadapt.adapt.dynamic.online_mixture import AdaptiveMixture, BinaryMixture

PARTS = [random_model(seed, order) for seed, order in [(0, 3), (1, 2), (2, 3), (3, 2)]]
SENTENCES = random_sentences(4, 12)
TABLE = [
    [part.p(["<s>", *sentence[:i]], word) for part in PARTS]
    for sentence in SENTENCES
    for i, word in enumerate([*sentence, "</s>"])
]
WINDOW = 9


def mixed(weights, row):
    return sum(weight * p for weight, p in zip(weights, row, strict=True))


def em_step(weights, rows, first, prior):
    return [
        (prior * first[i] + sum(weight * row[i] / mixed(weights, row) for row in rows))
        / (prior + len(rows))
        for i, weight in enumerate(weights)
    ]


def check(model, expected):
    """Reading in pieces, and scoring each word before reading it, both give the expected."""
    rows = Corpus.from_sentences(SENTENCES).ngrams(model.vocabulary, model.order)
    found = np.concatenate([model.read(piece) for piece in np.array_split(rows, 3)])
    assert 10**found == pytest.approx(expected, rel=1e-4)
    model.reset()
    for row, p in zip(rows[:, None], expected, strict=True):
        assert 10 ** model.logprobs(row) == pytest.approx([p], rel=1e-4)
        model.read(row)


@pytest.mark.parametrize("prior", [0, 5])
def test_adaptive_weights_take_one_em_step_for_each_word(load, prior):
    weights = first = [0.4, 0.3, 0.2, 0.1]
    expected = []
    for n, row in enumerate(TABLE, 1):
        expected.append(mixed(weights, row))
        weights = em_step(weights, TABLE[:n][-WINDOW:], first, prior)
    check(AdaptiveMixture([load(part) for part in PARTS], first, WINDOW, prior), expected)


@pytest.mark.parametrize("prior", [0, 5])
def test_binary_models_use_the_best_pair_of_the_recent_words(load, prior):
    weights = {topic: [0.5, 0.5] for topic in (1, 2, 3)}
    scores = {topic: [] for topic in weights}
    expected, chosen = [], [None]
    for n, row in enumerate(TABLE, 1):
        for topic in weights:
            scores[topic].append(mixed(weights[topic], [row[0], row[topic]]))
            recent = [[past[0], past[topic]] for past in TABLE[:n][-WINDOW:]]
            weights[topic] = em_step(weights[topic], recent, [0.5, 0.5], prior)
        expected.append(scores[chosen[-1]][-1] if chosen[-1] else row[0])
        chosen.append(max(scores, key=lambda topic: math.prod(scores[topic][-WINDOW:])))
    assert len(set(chosen)) > 2
    general, *topics = map(load, PARTS)
    check(BinaryMixture(general, topics, WINDOW, prior), expected)


@pytest.mark.parametrize("cache", [None, "unigram", "bigram", "marginals"])
@pytest.mark.parametrize("topic_mix", ["adaptive", "binary"])
def test_every_combination_sums_to_one(load, cache, topic_mix):
    general, *topics = map(load, PARTS)
    model = DynamicModel(general, cache=cache, topics=topics, topic_mix=topic_mix)
    model.read(Corpus.from_sentences(SENTENCES).ngrams(model.vocabulary, model.order))
    for history in PARTS[0].histories():
        rows = np.array([model.vocabulary.ids([*history, word]) for word in PARTS[0].words])
        assert (10 ** model.logprobs(rows)).sum() == pytest.approx(1, rel=1e-5)

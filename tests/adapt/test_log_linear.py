import itertools

import numpy as np
import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus, LmAdaptError, perplexity, train
from kaldi_lmadapt.adapt.mixture.log_linear import log_linear, tune_log_linear


@pytest.mark.parametrize("seed", range(3))
def test_every_probability_is_the_normalised_product(load, plain, seed):
    first, second = random_model(seed, 2), random_model(seed + 9, 3, "dcba")
    combined = plain(log_linear([load(first), load(second)], [0.8, 0.5]))
    for history in second.histories():
        scores = {w: first.p(history, w) ** 0.8 * second.p(history, w) ** 0.5 for w in first.words}
        for word, score in scores.items():
            assert combined.p(history, word) == pytest.approx(
                score / sum(scores.values()), rel=1e-4
            )


def test_a_missing_word_is_scored_like_the_rarest(load, plain):
    first, second = random_model(0, 1), random_model(1, 1, "abc")
    combined = plain(log_linear([load(first), load(second)], [0, 1]))
    assert combined.p([], "d") == pytest.approx(min(combined.p([], w) for w in second.words))


def test_tuned_weights_beat_a_grid():
    *texts, dev = (
        Corpus.from_sentences(random_sentences(seed, 60, words))
        for seed, words in enumerate(["aaaabcd", "abbbbce", "dddde", "aaabbbcde"])
    )
    models = [train(text, order) for text, order in zip(texts, (2, 3, 1), strict=True)]
    tuned = perplexity(log_linear(models, tune_log_linear(models, dev)), dev).ppl
    for weights in itertools.product(np.linspace(0, 0.75, 4), repeat=3):
        assert tuned < perplexity(log_linear(models, weights), dev).ppl + 1e-4


def test_bad_weights_are_refused(load):
    with pytest.raises(LmAdaptError, match="from 0 to 2"):
        log_linear([load(random_model(0))] * 2, [1, 30])

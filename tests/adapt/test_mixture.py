import numpy as np
import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus, LmAdaptError, mix, tune_weights
from kaldi_lmadapt.adapt.mixture import Mixture, em_weights


@pytest.mark.parametrize("seed", range(3))
def test_listed_ngrams_get_the_weighted_sum_and_histories_sum_to_one(load, plain, seed):
    first, second = random_model(seed, 2, "abc"), random_model(seed + 9, 3, "bcde")
    mixed = plain(mix([load(first), load(second)], [3, 1]))
    assert set(first.logprob) | set(second.logprob) <= set(mixed.logprob)
    for *history, word in set(mixed.logprob) - {("<s>",)}:
        expected = 0.75 * first.p(history, word) + 0.25 * second.p(history, word)
        assert mixed.p(history, word) == pytest.approx(expected, rel=1e-4)
    for history in mixed.histories():
        assert sum(mixed.p(history, word) for word in mixed.words) == pytest.approx(1, abs=1e-4)


def test_tuned_weights_are_the_best_of_a_fine_grid(load):
    plains, sentences = [random_model(1), random_model(2, 2)], random_sentences(0)
    marked = [["<s>", *words, "</s>"] for words in sentences]
    p = np.array(
        [[part.p(s[:i], s[i]) for s in marked for i in range(1, len(s))] for part in plains]
    )
    best = max(np.linspace(0, 1, 1001), key=lambda x: np.log([x, 1 - x] @ p).sum())
    weights = tune_weights(list(map(load, plains)), Corpus.from_sentences(sentences))
    assert weights == pytest.approx([best, 1 - best], abs=2e-3)


def test_a_count_acts_like_a_repeated_token():
    p = np.array([[0.5, 0.1, 0.2], [0.1, 0.4, 0.3]])
    assert em_weights(p, np.array([2.0, 1, 3])) == pytest.approx(
        em_weights(p[:, [0, 0, 1, 2, 2, 2]])
    )


def test_a_word_that_one_model_lacks_gets_nothing_from_it(load):
    second = random_model(1, words="bcde")
    mixture = Mixture([load(random_model(0)), load(second)], [0.6, 0.4])
    row = mixture.vocabulary.ids(["b", "c", "e"])[None]
    assert 10 ** mixture.logprobs(row)[0] == pytest.approx(0.4 * second.p("bc", "e"), rel=1e-5)


@pytest.mark.parametrize("weights", [[1], [0, 0], [1, -1], [1, float("nan")]])
def test_bad_weights_are_refused(load, weights):
    with pytest.raises(LmAdaptError, match="give 2 weights"):
        mix([load(random_model(0))] * 2, weights)

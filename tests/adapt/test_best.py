import random

import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus, perplexity, train
from kaldi_lmadapt.adapt.mixture.best import adapt_best, surprise_factors
from kaldi_lmadapt.adapt.mixture.interpolation import interpolate


def chain_text(seed, count, topic):
    """Sentences with a grammar that all topics share, and word frequencies that they do not."""
    rng, grammar, topic_rng = random.Random(seed), random.Random(0), random.Random(topic)
    followers = [grammar.sample(range(150), 12) for _ in range(150)]
    likes = [topic_rng.lognormvariate(0, 1.2) for _ in range(150)]
    sentences = []
    for _ in range(count):
        words = [0]
        for _ in range(10):
            choices = followers[words[-1]]
            words += rng.choices(choices, [likes[word] for word in choices])
        sentences.append([f"w{word}" for word in words[1:]])
    return Corpus.from_sentences(sentences)


def test_factors_compare_counts_with_those_expected_in_the_same_histories(load):
    background, sentences = random_model(0), random_sentences(1, 10, "aab")
    marked = [["<s>", *words, "</s>"] for words in sentences]
    model = load(background)
    factors = surprise_factors(model, Corpus.from_sentences(sentences))
    for word in background.words:
        count = sum(s.count(word) for s in marked)
        expected = sum(background.p(s[:i], word) for s in marked for i in range(1, len(s)))
        assert factors[model.vocabulary.id(word)] == pytest.approx(
            ((count + 0.5) / (expected + 0.5)) ** 0.8, rel=1e-4
        )


def test_it_beats_interpolation_tuned_on_the_test_text():
    model, text, fresh = train(chain_text(1, 1500, 1)), chain_text(2, 80, 2), chain_text(3, 150, 2)
    rival = perplexity(interpolate(model, text, dev=fresh), fresh).ppl
    assert perplexity(adapt_best(model, text), fresh).ppl < 0.95 * rival


@pytest.mark.parametrize("sentences", [1, 4, 80])
def test_text_like_the_background_does_little_harm(sentences):
    model, fresh = train(chain_text(1, 1500, 1)), chain_text(3, 150, 1)
    adapted = adapt_best(model, chain_text(2, sentences, 1))
    assert perplexity(adapted, fresh).ppl < 1.06 * perplexity(model, fresh).ppl

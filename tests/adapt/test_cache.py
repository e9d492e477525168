import numpy as np
import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus, LmAdaptError
from kaldi_lmadapt.adapt.dynamic import DynamicModel
from kaldi_lmadapt.adapt.dynamic.cache import DISCOUNT, Cache

SENTENCES = random_sentences(1, 20)
PAIRS = [pair for s in SENTENCES for pair in zip(["<s>", *s], [*s, "</s>"], strict=True)]


def cached(pairs, previous, word, order):
    unigram = sum(w == word for _, w in pairs) / len(pairs)
    after = [w for v, w in pairs if v == previous]
    if order == 1 or not after:
        return unigram
    freed = DISCOUNT * len(set(after))
    return (max(after.count(word) - DISCOUNT, 0) + freed * unigram) / len(after)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize("pieces", [1, 9, 200])
def test_reading_follows_the_formula_however_the_text_is_cut(load, order, size, pieces):
    base = random_model(0)
    cache = Cache(load(base), order, size)
    rows = Corpus.from_sentences(SENTENCES).ngrams(cache.vocabulary, cache.order)
    found = np.concatenate([cache.read(piece) for piece in np.array_split(rows, pieces)])
    expected = [base.p(["<s>"], PAIRS[0][1])]
    expected += [cached(PAIRS[:i][-size:], *PAIRS[i], order) for i in range(1, len(PAIRS))]
    assert 10**found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind, order", [("unigram", 1), ("bigram", 2)])
def test_scoring_interpolates_and_learns_nothing(load, kind, order):
    base = random_model(0, order=2)
    model = DynamicModel(load(base), cache=kind, cache_weight=0.3, cache_size=30)
    model.read(Corpus.from_sentences(SENTENCES).ngrams(model.vocabulary, model.order))
    for previous in ["<s>", *"abcd"]:
        rows = np.array([model.vocabulary.ids([previous, word]) for word in base.words])
        expected = [
            0.7 * base.p([previous], word) + 0.3 * cached(PAIRS[-30:], previous, word, order)
            for word in base.words
        ]
        assert sum(expected) == pytest.approx(1)
        assert 10 ** model.logprobs(rows) == pytest.approx(expected, rel=1e-5)
    model.reset()
    assert model.logprobs(rows) == pytest.approx(model.word_model.logprobs(rows))


@pytest.mark.parametrize(
    "settings", [{"cache": "trigram"}, {"cache_size": 0}, {"cache_weight": 1}, {"cache_weight": -1}]
)
def test_bad_settings_are_refused(load, settings):
    with pytest.raises(LmAdaptError):
        DynamicModel(load(random_model(0)), **({"cache": "unigram"} | settings))

import math
from collections import Counter

import pytest
from reference import random_sentences

from kaldi_lmadapt import Corpus, perplexity, train
from kaldi_lmadapt.adapt.counts.map_estimation import map1, map2

WORDS = [*"abcd", "<unk>", "</s>"]
SOURCES = [random_sentences(0, 25, "abcd"), random_sentences(1, 15, "aabd")]
TEXT = random_sentences(2, 12, "aaaabc")
BACKGROUND = Corpus.from_sentences(SOURCES[0] + SOURCES[1])


def count(sentences):
    marked = [("<s>", *words, "</s>") for words in sentences]
    return Counter(
        s[i - n : i + 1] for s in marked for i in range(1, len(s)) for n in range(min(i, 2) + 1)
    )


def witten_bell(counts, history, word):
    lower = witten_bell(counts, history[1:], word) if history else 1 / len(WORDS)
    seen = [counts[(*history, w)] for w in WORDS if counts[(*history, w)]]
    return (
        (counts[(*history, word)] + len(seen) * lower) / (sum(seen) + len(seen)) if seen else lower
    )


def assert_estimated_from(model, counts):
    for history in model.histories():
        for word in WORDS:
            assert model.p(history, word) == pytest.approx(
                witten_bell(counts, history, word), rel=1e-4
            )


def test_map2_adds_the_weighted_counts_of_the_text(plain):
    counts = count(BACKGROUND) + Counter({ngram: 2.5 * c for ngram, c in count(TEXT).items()})
    adapted = map2(train(BACKGROUND), Corpus.from_sentences(TEXT), BACKGROUND, tau=2.5)
    assert_estimated_from(plain(adapted), counts)


def test_map1_weights_each_count_by_its_relevance(plain):
    domain, counts = count(TEXT), Counter()
    for source in map(count, SOURCES):
        tokens = sum(c for ngram, c in source.items() if len(ngram) == 1)
        for ngram, c in source.items():
            joint = math.prod(
                witten_bell(domain, ngram[:i], "</s>" if word == "<s>" else word)
                for i, word in enumerate(ngram)
            )
            counts[ngram] += math.log(math.e + joint / (c / tokens)) ** 1.5 * c
    text, *sources = map(Corpus.from_sentences, [TEXT, *SOURCES])
    assert_estimated_from(plain(map1(train(BACKGROUND), text, sources, power=1.5)), counts)


def test_settings_tuned_on_dev_beat_their_rivals_there():
    model, text = train(BACKGROUND), Corpus.from_sentences(TEXT)
    dev = Corpus.from_sentences(random_sentences(3, 30, "aaaabc"))
    for method, source, name in ((map1, [BACKGROUND], "power"), (map2, BACKGROUND, "tau")):
        tuned = perplexity(method(model, text, source, dev=dev), dev).ppl
        for value in (1, 2, 4, 8):
            assert tuned <= perplexity(method(model, text, source, **{name: value}), dev).ppl + 1e-6

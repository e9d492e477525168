from collections import Counter

import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus
from kaldi_lmadapt.adapt.marginals.iterative_scaling import scale_iteratively

SENTENCES = random_sentences(1, 20, "aaabc")
TOKENS = [
    (("<s>", *words)[: i + 1], word)
    for words in SENTENCES
    for i, word in enumerate([*words, "</s>"])
]


def target(background):
    counts = Counter(word for _, word in TOKENS)
    return {
        word: (counts[word] + len(counts) * prior) / (len(TOKENS) + len(counts))
        for word, prior in background.marginal().items()
    }


def test_three_iterations_follow_the_formula(load, plain):
    background = random_model(0)
    alpha, wanted = dict.fromkeys(background.words, 1.0), target(background)

    def p(history, word):
        z = sum(alpha[w] * background.p(history, w) for w in alpha)
        return alpha[word] * background.p(history, word) / z

    for _ in range(3):
        reached = {w: sum(p(history, w) for history, _ in TOKENS) / len(TOKENS) for w in alpha}
        alpha = {w: alpha[w] * (wanted[w] / reached[w]) ** 0.5 for w in alpha}
    text = Corpus.from_sentences(SENTENCES)
    adapted = plain(scale_iteratively(load(background), text, iterations=3))
    for history in background.histories():
        for word in alpha:
            assert adapted.p(history, word) == pytest.approx(p(history, word), rel=1e-3)


def test_the_limit_meets_the_marginals(load, plain):
    background, text = random_model(2), Corpus.from_sentences(SENTENCES)
    adapted = plain(scale_iteratively(load(background), text, beta=1, iterations=60))
    for word, share in target(background).items():
        reached = sum(adapted.p(history, word) for history, _ in TOKENS) / len(TOKENS)
        assert reached == pytest.approx(share, rel=1e-3)

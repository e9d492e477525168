import math
from collections import Counter

import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus, perplexity, train
from kaldi_lmadapt.adapt.counts.merging import merge_counts
from kaldi_lmadapt.adapt.support.adaptation_text import text_model


def test_each_side_weighs_as_much_as_its_count_of_the_history(load, plain):
    background, sentences = random_model(3), random_sentences(1, 8, "abc")
    model, text = load(background), Corpus.from_sentences(sentences)
    of_text, merged = plain(text_model(text, model)), plain(merge_counts(model, text, weight=0.2))
    marked = [("<s>", *words, "</s>") for words in sentences]
    seen = Counter(
        s[i - n : i] for s in marked for i in range(1, len(s)) for n in range(min(i, 2) + 1)
    )
    marginal = background.marginal()
    marginal["<s>"] = marginal["</s>"]
    for *history, word in set(merged.logprob) - {("<s>",)}:
        a = 0.8 * math.prod(
            background.p(history[:i], w) if i else marginal[w] for i, w in enumerate(history)
        )
        b = 0.2 * seen[tuple(history)] / seen[()]
        expected = (a * background.p(history, word) + b * of_text.p(history, word)) / (a + b)
        assert merged.p(history, word) == pytest.approx(expected, rel=1e-3)


def test_the_weight_tuned_on_dev_beats_its_rivals_there():
    model = train(Corpus.from_sentences(random_sentences(0, 300, "abcdefgh")))
    text, dev = (Corpus.from_sentences(random_sentences(s, 30, "aaaabbcdh")) for s in (1, 2))
    tuned = perplexity(merge_counts(model, text, dev=dev), dev).ppl
    for weight in (0.01, 0.1, 0.5, 0.9):
        assert tuned <= perplexity(merge_counts(model, text, weight=weight), dev).ppl + 1e-6

import numpy as np
import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus
from kaldi_lmadapt.adapt.dynamic.marginals import DynamicMarginals


@pytest.mark.parametrize("weight, beta, size", [(0.2, 0.5, 1000), (0.5, 1, 6)])
@pytest.mark.parametrize("pieces", [1, 13])
def test_marginals_are_renewed_after_each_sentence(load, weight, beta, size, pieces):
    base, sentences = random_model(2), random_sentences(3, 10)
    background, expected, heard = base.marginal(), [], []
    for sentence in sentences:
        cache = heard[-size:]
        alpha = {
            word: ((weight * cache.count(word) / max(len(cache), 1)) / p + 1 - weight) ** beta
            for word, p in background.items()
        }
        words = ["<s>", *sentence, "</s>"]
        for i in range(1, len(words)):
            scaled = {word: alpha[word] * base.p(words[:i], word) for word in base.words}
            expected.append(scaled[words[i]] / sum(scaled.values()))
        heard += words[1:]

    model = DynamicMarginals(load(base), weight, beta, size)
    rows = Corpus.from_sentences(sentences).ngrams(model.vocabulary, model.order)
    for _ in range(2):
        found = np.concatenate([model.read(piece) for piece in np.array_split(rows, pieces)])
        assert 10**found == pytest.approx(expected, rel=1e-4)
        model.reset()

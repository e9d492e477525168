from collections import Counter

import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus
from kaldi_lmadapt.adapt.mixture.fill_up import fill_up


@pytest.mark.parametrize("seed", range(3))
def test_every_probability_follows_the_formula(load, plain, seed):
    model, sentences = load(random_model(seed)), random_sentences(seed, 6, "abce")
    background, filled = plain(model), plain(fill_up(model, Corpus.from_sentences(sentences)))
    marked = [("<s>", *words, "</s>") for words in sentences]
    counts = Counter(
        s[i - n : i + 1] for s in marked for i in range(1, len(s)) for n in range(min(i, 2) + 1)
    )

    def distribution(history):
        q = {
            w: background.p(history, w) for w in filled.words if (*history, w) in background.logprob
        }
        if history:
            rest = {w: p for w, p in distribution(history[1:]).items() if w not in q}
            left = (1 - sum(q.values())) / sum(rest.values())
            q |= {w: left * p for w, p in rest.items()}
        sizes = Counter(c for ngram, c in counts.items() if len(ngram) == len(history) + 1)
        b = sizes[1] / (sizes[1] + 2 * sizes[2]) if sizes[1] and sizes[2] else 0.5
        total = sum(counts[(*history, w)] for w in filled.words) or 1
        kept = {w: max(counts[(*history, w)] - b, 0) / total for w in filled.words}
        return {w: kept[w] + (1 - sum(kept.values())) * q.get(w, 0) for w in filled.words}

    for history in filled.histories():
        actual = {word: filled.p(history, word) for word in filled.words}
        assert actual == pytest.approx(distribution(history), rel=1e-3)

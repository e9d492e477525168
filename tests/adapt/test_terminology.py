import math
from collections import Counter

import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import read_text
from kaldi_lmadapt.adapt.marginals.terminology import adapt_terminology, find_terms
from kaldi_lmadapt.adapt.retrieval import read_collection

REFERENCE = ["a b c", "a b", "a d", "a b e", "a f", "a c b"]
TOPIC = [" ".join(words) for words in random_sentences(4, 5, "aabcddef", 9)]


def lemma(word):
    return {"e": "d"}.get(word, word)


def ranked_lemmas():
    scores = Counter()
    for document in TOPIC:
        vector = {
            term: count
            * math.log(7 / (sum(term in map(lemma, line.split()) for line in REFERENCE) + 0.5))
            for term, count in Counter(map(lemma, document.split())).items()
        }
        scores.update({term: x / math.hypot(*vector.values()) for term, x in vector.items()})
    return [term for term, _ in scores.most_common()]


@pytest.fixture
def texts(file):
    return read_text(file("\n\n".join(TOPIC))), read_collection(file("\n\n".join(REFERENCE)))


def test_terms_are_ranked_by_mean_normalised_tf_idf(texts):
    assert find_terms(*texts, 4, lemma) == ranked_lemmas()[:4]


@pytest.mark.parametrize("gather", ["word", "lemma", "all"])
def test_only_terms_are_scaled_and_a_class_shares_its_factor(load, plain, texts, gather):
    background = random_model(0, words="abcdef")
    prior, counts = background.marginal(), Counter(" </s> ".join([*TOPIC, ""]).split())
    target = {
        w: (counts[w] + len(counts) * prior[w]) / (counts.total() + len(counts)) for w in prior
    }
    terms = [word for word in prior if lemma(word) in ranked_lemmas()[:2]]
    assert len(terms) == 3
    key = {"word": str, "lemma": lemma, "all": bool}[gather]
    alpha = dict.fromkeys(prior, 1)
    for term in terms:
        members = [word for word in terms if key(word) == key(term)]
        alpha[term] = sum(map(target.get, members)) / sum(map(prior.get, members))
    adapted = plain(adapt_terminology(load(background), *texts, size=2, gather=gather, lemma=lemma))
    for history in background.histories():
        scaled = {word: alpha[word] * background.p(history, word) for word in alpha}
        for word, value in scaled.items():
            assert adapted.p(history, word) == pytest.approx(value / sum(scaled.values()), rel=1e-3)

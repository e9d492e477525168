import math
from collections import Counter
from itertools import chain

import pytest
from reference import random_sentences

from kaldi_lmadapt import Corpus, LmAdaptError
from kaldi_lmadapt.adapt.marginals import count_vector
from kaldi_lmadapt.adapt.retrieval import read_collection
from kaldi_lmadapt.adapt.retrieval.neighbourhood import Neighbourhoods
from kaldi_lmadapt.adapt.retrieval.topic_corpus import retrieve

DOCUMENTS = random_sentences(0, 12, "aaabbcdefghij", 9)
QUERY = list("aaaabccdj")


def tf_idf(words):
    return {
        word: math.log1p(count) * math.log(13 / (sum(word in other for other in DOCUMENTS) + 0.5))
        for word, count in Counter(words).items()
    }


@pytest.fixture
def collection(file):
    return read_collection(file("\n\n".join(map(" ".join, DOCUMENTS))))


def test_the_keywords_fetch_the_passages_of_highest_cosine(collection):
    keywords, query = dict(Counter(tf_idf(QUERY)).most_common(3)), Corpus.from_sentences([QUERY])

    def cosine(document):
        vector = tf_idf(document)
        return sum(x * vector.get(word, 0) for word, x in keywords.items()) / math.hypot(
            *vector.values()
        )

    expected = sorted(DOCUMENTS, key=cosine, reverse=True)[:4]
    assert list(retrieve(collection, query, keywords=3, passages=4)) == expected


def test_a_query_in_other_words_is_refused(collection):
    with pytest.raises(LmAdaptError, match="no word of the query"):
        retrieve(collection, {"zebra": 2.0})


def test_the_centred_query_is_that_of_two_pass(collection):
    everything, idf = (
        Counter(chain(*DOCUMENTS)),
        {w: tf_idf([w])[w] / math.log(2) for w in "abcdefghij"},
    )
    expected = {w: len(QUERY) * n / everything.total() for w, n in everything.items()}
    query = {
        w: (math.log1p(QUERY.count(w)) - 0.7 * math.log1p(e)) * idf[w] for w, e in expected.items()
    }

    def cosine(document):
        vector = tf_idf(document)
        return sum(x * query[word] for word, x in vector.items()) / math.hypot(*vector.values())

    found = retrieve(collection, Counter(QUERY), weighting="centred", passages=12)
    assert list(found) == sorted(DOCUMENTS, key=cosine, reverse=True)
    near = Neighbourhoods(collection, collection.vocabulary)
    ranking = near.rank(count_vector(Counter(QUERY), collection.vocabulary))
    assert list(collection.passages(ranking.passages)) == list(found)
    assert list(retrieve(collection, Counter(QUERY), weighting="centred")) == list(found)[:2]

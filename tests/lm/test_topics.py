import math
from collections import Counter

import pytest
from reference import random_sentences

from kaldi_lmadapt import Corpus, LmAdaptError, read_text, train
from kaldi_lmadapt.lm.topics import cluster_documents, read_topics, train_topics


@pytest.fixture
def as_text(file):
    def convert(documents):
        return read_text(
            file("\n\n".join("\n".join(map(" ".join, document)) for document in documents))
        )

    return convert


def likelihood(documents, topics):
    counts = {topic: Counter() for topic in topics}
    for document, topic in zip(documents, topics, strict=True):
        counts[topic].update(word for sentence in document for word in sentence)
    return sum(n * math.log(n / tally.total()) for tally in counts.values() for n in tally.values())


@pytest.mark.parametrize("seed", range(3))
def test_no_single_move_raises_the_likelihood(as_text, seed):
    documents = [random_sentences(20 * seed + i, 3, "abcdefgh") for i in range(20)]
    topics = cluster_documents(as_text(documents), 4).tolist()
    assert set(topics) == {0, 1, 2, 3}
    for i in range(len(documents)):
        for topic in range(4):
            moved = [*topics[:i], topic, *topics[i + 1 :]]
            assert likelihood(documents, moved) <= likelihood(documents, topics) + 1e-5


def test_each_topic_gets_a_model_of_its_documents_over_all_words(as_text, plain):
    documents = [random_sentences(i, 8, ["abcx", "defx"][i % 2]) for i in range(10)]
    text = as_text(documents)
    topics = cluster_documents(text, 2)
    assert topics.tolist() in ([0, 1] * 5, [1, 0] * 5)
    on_topic = Corpus.from_sentences(
        sentence for document in documents[::2] for sentence in document
    )
    model = list(train_topics(text, topics))[topics[0]]
    assert plain(model).logprob == plain(train(on_topic, vocabulary="abcdefx")).logprob


def test_too_few_documents_are_explained():
    with pytest.raises(LmAdaptError, match="blank line"):
        cluster_documents(Corpus.from_sentences(["a b", "c"]), 2)


@pytest.mark.parametrize("lines, message", [("", "is empty"), ("absent.bin\n", ":1: expected")])
def test_a_bad_list_is_explained(file, lines, message):
    with pytest.raises(LmAdaptError, match=message):
        read_topics(file(lines))

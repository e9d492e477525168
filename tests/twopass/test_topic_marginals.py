import numpy as np
import pytest

from kaldi_lmadapt import Corpus, train
from kaldi_lmadapt.twopass.estimate.hypotheses import Hypotheses
from kaldi_lmadapt.twopass.estimate.sources import Sources, Supplied
from kaldi_lmadapt.twopass.estimate.topic_marginals import TopicMarginals


def count_strength(posterior):
    """Every utterance has the same rare word, in contexts that share its count."""
    model = train(Corpus.from_sentences([f"w{i} w{i + 1}" for i in range(200)]), 2)
    rows = np.array([model.vocabulary.ids([f"w{i}", "w100"]) for i in range(10)])
    utterances = [(["w100"], rows, np.full(len(rows), posterior))] * 16
    sources = Sources(Supplied(model), [model])
    _, details = TopicMarginals(sources)(
        Hypotheses.gather(model.vocabulary, utterances), sources.mixture
    )
    return details["beta"]["own_counts"]


def test_first_pass_counts_are_scaled_down_with_the_first_pass_confidence():
    full = count_strength(0.9)
    assert full >= 1
    assert count_strength(0.425) == pytest.approx(full / 2)
    assert count_strength(0.2) == 0

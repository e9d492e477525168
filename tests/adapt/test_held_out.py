import numpy as np
import pytest
from reference import random_sentences

from kaldi_lmadapt import Corpus, train
from kaldi_lmadapt.adapt.support.held_out import counts_near, model_near, splits, tuned
from kaldi_lmadapt.lm.counts import count_ngrams
from kaldi_lmadapt.lm.smoothing import estimate

TEXT = Corpus.from_sentences(random_sentences(0, 100, "abcdefgh"))


def test_each_sentence_is_held_out_once_and_a_word_of_one_fold_is_not_scored():
    text = Corpus.from_sentences(["a b", "c", "d x", "e e e"])
    model = train(TEXT).with_words("x")
    parts = list(splits(model, text))
    scored = [[model.vocabulary[i] for i in part.ngrams[:, -1]] for part in parts]
    assert scored == [["a", "b", "</s>"], ["c", "</s>"], ["d", "</s>"], ["e", "e", "e", "</s>"]]
    assert list(parts[1].text) == [["a", "b"], ["d", "x"], ["e", "e", "e"]]


def test_the_near_part_is_smaller_and_scores_its_rows_the_same():
    table = count_ngrams(TEXT, 4)
    model = estimate(table, "wb")
    rows = Corpus.from_sentences(["a b c a b"]).ngrams(model.vocabulary, 4)[::2]
    for near in (model_near(model, rows), estimate(counts_near(table, rows), "wb")):
        assert sum(near.sizes) < sum(model.sizes) / 2
        assert np.allclose(near.logprobs(rows), model.logprobs(rows))


def test_tuning_averages_the_best_place_of_each_split():
    scores = [lambda x: -abs(x - 8), lambda x: -abs(x - 2)]
    assert tuned([1, 2, 4, 8, 16], 0, scores) == pytest.approx(4)
    assert tuned([1, 2, 4], 1, []) == 2

"""Boosting with any list, judged on every sentence up to some length."""

import itertools
import math
import random

import numpy as np
import pytest
from reference import PlainModel, random_model, random_sentences

from kaldi_lmadapt import Corpus, boost, perplexity, train

SENTENCES = [list(s) for n in range(6) for s in itertools.product("abc", repeat=n)]


def uses(phrase, sentence):
    words = phrase.split()
    return sum(sentence[i : i + len(words)] == words for i in range(len(sentence)))


def log_gain(before, after, sentence):
    return after.score(sentence) - before.score(sentence)


def random_list(seed, weights, count=5):
    rng = random.Random(seed)
    lengths = rng.choices([1, 2, 2, 3, 3, 4, 5], k=count)
    return {" ".join(rng.choices("abc", k=n)): rng.choice(weights) for n in lengths}


def rare_letters(seed, order, share):
    """A random model, in which `a`, `b` and `c` are `share` times as likely in every history."""
    source = random_model(seed, order)
    logprob, histories = {("<s>",): -99}, source.histories()
    for history in histories:
        scaled = {w: source.p(history, w) * (share if w in "abc" else 1) for w in source.words}
        for word, p in scaled.items():
            logprob[(*history, word)] = math.log10(p / sum(scaled.values()))
    return PlainModel(logprob, {})


def likely_pairs(pairs):
    """A bigram model in which these pairs are likely, and `x` and `y` are otherwise very rare."""
    logprob = {("<s>",): -99, ("x",): -12, ("y",): -12}
    logprob |= {(word,): math.log10(0.2) for word in [*"abcd", "</s>"]}
    backoff = {}
    for history, _ in pairs:
        listed = [pair for pair in pairs if pair[0] == history]
        logprob |= dict.fromkeys(listed, math.log10(0.8 / len(listed)))
        backoff[(history,)] = math.log10(0.2 / (1 - sum(10 ** logprob[p[1:]] for p in listed)))
    return PlainModel(logprob, backoff)


def listing_all(model, order):
    """The same probabilities, with no need to back off among the phrases' words."""
    rows = list(itertools.product(model.vocabulary.ids("abcxy"), repeat=order))
    return model.with_order(order).with_ngrams(np.array(rows))


def advance(before, after, word):
    row = before.vocabulary.ids([word])[None]
    return after.logprobs(row)[0] - before.logprobs(row)[0]


def test_a_word_that_is_boosted_inside_a_phrase_makes_no_loop(load):
    before = load(likely_pairs({("x", "y"), ("y", "a"), ("a", "x")}))
    after = boost(before, {"y": 100, "x y a x y a c": 2})
    assert advance(before, after, "x") <= math.log10(100 * 100 * 2)


def test_a_phrase_keeps_its_weight_after_the_beginning_of_another(load):
    pairs = likely_pairs({("x", "y"), ("y", "a")})
    logprob = pairs.logprob | {("x", "y", "a"): math.log10(0.3)}
    before = load(PlainModel(logprob, pairs.backoff | {("x", "y"): math.log10(0.7 / 0.2)}))
    after = boost(before, {"x y c": 10, "y a": 50})
    gains = [10 ** log_gain(before, after, f"x y {last}") for last in "acd"]
    assert gains == pytest.approx([50, 10, 1], rel=1e-3)


def test_of_long_phrases_that_begin_alike_the_strongest_counts(load):
    before = load(likely_pairs({("x", "y")}))
    after = boost(before, {"x y a": 3, "x y b": 40, "x y c": 5}, max_order=2)
    assert log_gain(before, after, "x y") == pytest.approx(math.log10(40), abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_each_use_multiplies_a_sentence_while_the_phrases_stay_rare(load, seed):
    before, phrases = load(rare_letters(seed, 1 + seed % 3, 1e-6)), random_list(seed, [0.2, 3, 8])
    after = boost(before, phrases)
    for sentence in SENTENCES:
        wanted = sum(uses(phrase, sentence) * math.log10(w) for phrase, w in phrases.items())
        assert log_gain(before, after, sentence) == pytest.approx(wanted, abs=2e-3)


@pytest.mark.parametrize("seed", range(24))
def test_any_list_leaves_a_finite_normalised_model(load, plain, seed):
    weights = [1e-6, 0.01, 100, 1e6] if seed % 2 else [1e6]
    after = boost(load(random_model(seed, 1 + seed % 3)), random_list(seed, weights, 2 + seed))
    assert all(np.isfinite(values).all() for values in (*after.logprob, *after.backoff))
    assert all((values <= 0).all() for values in after.logprob)
    after = plain(after)
    for history in after.histories():
        assert sum(after.p(history, word) for word in after.words) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("weight", [0.01, 100, 1e4])
@pytest.mark.parametrize("phrase", ["x a", "x x", "x x x", "x a x", "x a x a", "x x a", "x a b c"])
@pytest.mark.parametrize("order", [2, 4])
def test_a_likely_loop_neither_runs_away_nor_turns_the_boost_round(load, order, phrase, weight):
    """`x` is very rare after other words, but once it is said the phrase tends to repeat."""
    words = phrase.split()
    pairs = set(itertools.pairwise([*words, "x"]))
    before = listing_all(load(likely_pairs(pairs)), order)
    after = boost(before, {phrase: weight})
    assert 0 < log_gain(before, after, words) / math.log10(weight) <= 1.001
    assert 0 < advance(before, after, "x") / math.log10(weight) <= 1.001
    assert log_gain(before, after, "d d") == pytest.approx(0, abs=1e-3)
    # A word after which the phrase is likely to begin pays for that, at most the weight.
    for sentence in SENTENCES[:40]:
        payers = sum((word, "x") in pairs for word in sentence)
        assert abs(log_gain(before, after, sentence)) <= payers * abs(math.log10(weight)) + 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_a_sentence_that_leaves_a_likely_phrase_gives_back_its_advance(load, seed):
    """`d` begins every phrase and is very rare, but the phrases' other words are common."""
    before = boost(boost(load(random_model(seed, 3)), {"d": 1e-6}), {"d": 1e-6})
    phrases = {f"d {rest}": weight for rest, weight in random_list(seed, [0.1, 50]).items()}
    after = boost(before, phrases)
    for rest in SENTENCES[:121]:
        sentence = ["d", *rest]
        wanted = sum(uses(phrase, sentence) * math.log10(w) for phrase, w in phrases.items())
        assert log_gain(before, after, sentence) == pytest.approx(wanted, abs=5e-3)


@pytest.mark.parametrize("seed", range(8))
def test_an_unrelated_phrase_changes_nothing(load, seed):
    before, phrases = load(random_model(seed, 3)), random_list(seed, [100, 1000])
    before = boost(before, dict.fromkeys("pqrstuvwx", 1e-6))
    alone = boost(before, phrases)
    both = boost(before, phrases | {"p q r s t u v w x": 100})
    for sentence in SENTENCES:
        assert both.score(sentence) == pytest.approx(alone.score(sentence), abs=2e-3)


def test_a_very_long_phrase_adds_few_ngrams(caplog):
    words = [f"w{i}" for i in range(300)]
    before = train(Corpus.from_sentences(random_sentences(0, 2000, words)), 3)
    after = boost(before, {" ".join(words * 10): 1000})
    assert "only their beginning" in caplog.text
    assert after.order == 10
    assert sum(after.sizes) - sum(before.sizes) <= 45
    assert log_gain(before, after, words) == pytest.approx(3, abs=0.01)
    assert boost(before, {" ".join(words): 10}, max_order=2).order == 3


def test_a_long_list_of_everyday_phrases_is_weakened_until_the_model_is_usable(caplog):
    words = [f"w{i}" for i in range(1, 400) for _ in range(400 // i)]
    sentences = random_sentences(0, 1500, words, 8)
    before = train(Corpus.from_sentences(sentences), 3)
    everyday = {
        " ".join(s[i : i + n]): 10
        for s in sentences[:300]
        for i in (0, 1, 2)
        for n in (1, 2, 3, 4)
        if s[i:]
    }
    after, text = boost(before, everyday), Corpus.from_sentences(random_sentences(1, 200, words, 8))
    assert "raised to the power" in caplog.text
    assert perplexity(after, text).ppl < 4 * perplexity(before, text).ppl


def test_a_long_list_of_rare_phrases_keeps_its_weights(caplog):
    words = [f"w{i}" for i in range(500)]
    before = train(Corpus.from_sentences(random_sentences(0, 3000, words)), 2)
    rng = random.Random(0)
    phrases = {" ".join(rng.sample(words, 3)): 10 for _ in range(20_000)}
    after = boost(before, phrases)
    assert not caplog.text
    gains = [log_gain(before, after, phrase) for phrase in list(phrases)[:100]]
    assert np.median(gains) == pytest.approx(1, abs=0.02)


def test_a_short_list_that_swamps_the_model_is_obeyed_with_a_warning(load, caplog):
    before = load(random_model(0, 1))
    after = boost(before, {"a": 1e4})
    assert "times less likely" in caplog.text
    assert after.score("a") - after.score("b") == pytest.approx(
        4 + before.score("a") - before.score("b"), abs=1e-4
    )

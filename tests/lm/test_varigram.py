import math
import random
from collections import Counter, defaultdict
from functools import cache

import pytest

from kaldi_lmadapt import Corpus
from kaldi_lmadapt.lm.varigram import CRITERIA, train_varigram

ORDER, WORDS = 6, [*"abcde", "</s>", "<unk>"]
RNG = random.Random(0)
PHRASES = ["abcde", "ebcda", "dabce", "cc", "a", "bd", "e"]
SENTENCES = [list("".join(RNG.choices(PHRASES, k=RNG.randint(1, 4)))) for _ in range(60)]
FOLLOWERS = defaultdict(Counter)
for marked in (["<s>", *sentence, "</s>"] for sentence in SENTENCES):
    for end in range(1, len(marked)):
        for start in range(max(end + 1 - ORDER, 0), end + 1):
            FOLLOWERS[tuple(marked[start:end])][marked[end]] += 1


def discount(tables):
    n = Counter(count for table in tables for count in table.values())
    return n[1] / (n[1] + 2 * n[2]) if n[1] and n[2] else 0.5


def gains_by_history(criterion, min_count):
    """ΔF of each history that is reached through positive gains alone."""
    gains, discounts = {}, {}

    @cache
    def q(history, word):
        table = FOLLOWERS[history]
        if criterion == "likelihood":
            return table[word] / table.total()
        lower = q(history[1:], word) if history else 1 / len(WORDS)
        if table.total() == 1:
            return lower
        delta = discounts[len(history)] / (table.total() - 1)
        if table[word] == 1:
            return (len(table) - 1) * delta * lower
        return (table[word] - 1) / (table.total() - 1) - delta + len(table) * delta * lower

    for length in range(ORDER):
        histories = [h for h in FOLLOWERS if len(h) == length]
        if length > 2:
            histories = [h for h in histories if FOLLOWERS[h].total() >= min_count]
            histories = [h for h in histories if length == 3 or h[1:] in gains]
        discounts[length] = discount(FOLLOWERS[h] for h in histories)
        for h in histories if length > 2 else []:
            gain = sum(n * math.log(q(h, w) / q(h[1:], w)) for w, n in FOLLOWERS[h].items())
            if gain > 1e-9:
                gains[h] = gain
    return gains


def greedy_order(gains):
    accepted = []
    while len(accepted) < len(gains):
        ready = [h for h in gains if h not in accepted and (len(h) == 3 or h[1:] in accepted)]
        accepted.append(max(ready, key=gains.get))
    return accepted


def check(model, added):
    histories = {h for h in FOLLOWERS if len(h) < 3} | set(added)
    counts = {h: Counter(FOLLOWERS[h]) for h in histories}
    for h in filter(len, histories):
        counts[h[1:]].subtract({w: n for w, n in FOLLOWERS[h].items() if n > 1})
    discounts = [discount(counts[h] for h in histories if len(h) == n) for n in range(ORDER)]

    def p(history, word):
        lower = p(history[1:], word) if history else 1 / len(WORDS)
        table, d = +counts.get(history, Counter()), discounts[len(history)]
        return (
            (max(table[word] - d, 0) + d * len(table) * lower) / table.total() if table else lower
        )

    for history in FOLLOWERS:
        expected = [p(history, word) for word in WORDS]
        assert [model.p(history, word) for word in WORDS] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("min_count", [2, 4])
def test_histories_are_accepted_greedily_and_smoothed_by_singletons(plain, criterion, min_count):
    gains = gains_by_history(criterion, min_count)
    order = greedy_order(gains)
    assert max(map(len, order)) == ORDER - 1
    # Stop before a history that sets a new low, where the order among equals cannot matter.
    lows = [
        n for n in range(1, len(order)) if gains[order[n]] < min(map(gains.get, order[:n])) - 1e-6
    ]
    for count in (0, lows[3], lows[len(lows) // 2], len(order) + 1):
        model = train_varigram(
            Corpus.from_sentences(SENTENCES),
            ORDER,
            criterion=criterion,
            max_histories=count,
            min_count=min_count,
        )
        check(plain(model), order[:count])


@pytest.mark.parametrize("sentences", [["a"], ["a b"] * 5, ["a a a a a a a a"] * 2])
@pytest.mark.parametrize("order", [1, 2, 8])
def test_tiny_texts_give_proper_models(plain, sentences, order):
    model = plain(train_varigram(Corpus.from_sentences(sentences), order, max_histories=10))
    for history in model.histories():
        assert sum(model.p(history, word) for word in model.words) == pytest.approx(1, rel=1e-5)

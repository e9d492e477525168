import random
from collections import Counter, defaultdict

import pytest
from reference import PlainModel

from kaldi_lmadapt import Corpus, train


def zipf_sentences(seed, count=150, words="abcdefghijkl"):
    rng = random.Random(seed)
    weights = [1 / rank**1.5 for rank in range(1, len(words) + 1)]
    return [rng.choices(words, weights, k=rng.randint(1, 6)) for _ in range(count)]


def ngram_counts(sentences, order):
    marked = [("<s>", *words, "</s>") for words in sentences]
    counts = Counter(
        s[i : i + n] for s in marked for n in range(1, order + 1) for i in range(len(s) - n + 1)
    )
    del counts[("<s>",)]
    return counts


def textbook(sentences, order, smoothing, vocabulary):
    counts = ngram_counts(sentences, order)
    if smoothing == "kn":
        counts = {**counts, **Counter(ngram[1:] for ngram in counts if len(ngram) > 1)}
    after = defaultdict(dict)
    for ngram, count in counts.items():
        after[ngram[:-1]][ngram[-1]] = count

    def discounts(length):
        n = Counter(count for ngram, count in counts.items() if len(ngram) == length)
        y = n[1] / (n[1] + 2 * n[2]) if n[1] and n[2] else 0.5
        if smoothing == "absolute":
            return [0, y, y, y]
        if n[1] and n[2] and n[3]:
            estimates = [k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3)]
            if min(estimates) > 0:
                return [0, *estimates]
        return [0, 0.5, 1, 1.5]

    table = {length: discounts(length + 1) for length in range(order)}

    def p(history, word):
        lower = p(history[1:], word) if history else 1 / len(vocabulary)
        if not (seen := after.get(history)):
            return lower
        total, count, d = sum(seen.values()), seen.get(word, 0), table[len(history)]
        if smoothing == "wb":
            return (count + len(seen) * lower) / (total + len(seen))
        return (count - d[min(count, 3)] + sum(d[min(c, 3)] for c in seen.values()) * lower) / total

    return p


@pytest.mark.parametrize("smoothing", ["kn", "wb", "absolute"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_estimates_equal_the_formulas(smoothing, order, plain):
    sentences = zipf_sentences(order)
    model = plain(train(Corpus.from_sentences(sentences), order, smoothing=smoothing))
    p = textbook(sentences, order, smoothing, model.words)
    for history in model.histories():
        for word in model.words:
            assert model.p(history, word) == pytest.approx(p(history, word), rel=1e-5)


def assert_normalised(model):
    for history in model.histories():
        assert sum(model.p(history, word) for word in model.words) == pytest.approx(1, abs=1e-5)


def test_cut_offs_and_a_fixed_vocabulary(cli, file):
    sentences = zipf_sentences(0)
    text = file("\n".join(map(" ".join, sentences)))
    vocabulary = file("<eps> 0\na 1\nb 2\nc 3\nunseen 4\n#0 5\n")
    model = PlainModel.parse(
        cli("train", "--min-counts=1,1,3", f"--vocab={vocabulary}", text, "-").out
    )
    assert set(model.words) == {"a", "b", "c", "unseen", "<unk>", "</s>"}
    counts = ngram_counts([[w if w in "abc" else "<unk>" for w in s] for s in sentences], 3)
    assert {g for g in model.logprob if len(g) == 3} == {
        g for g, c in counts.items() if len(g) == 3 and c >= 3
    }
    assert_normalised(model)


@pytest.mark.parametrize("smoothing", ["kn", "wb", "absolute"])
def test_counts_give_what_their_text_gives_and_may_be_fractional(smoothing, cli, file):
    sentences = zipf_sentences(1, words="abcde")
    counts, option = ngram_counts(sentences, 3), f"--smoothing={smoothing}"

    def from_counts(scale):
        lines = "".join(f"{' '.join(ngram)}\t{count * scale}\n" for ngram, count in counts.items())
        return cli("train", option, "--from-counts", file(lines), "-").out

    assert (
        from_counts(1) == cli("train", option, file("\n".join(map(" ".join, sentences))), "-").out
    )
    assert from_counts(0.3) != from_counts(1)
    assert_normalised(PlainModel.parse(from_counts(0.3)))


@pytest.mark.parametrize("sentences", [["a"], ["a a", "a a"], [""]])
def test_tiny_texts_train(sentences, plain):
    assert_normalised(plain(train(Corpus.from_sentences(sentences), 4)))

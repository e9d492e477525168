"""The neural LM's expected counts against brute force, and the models that they give."""

import math
import re
from collections import Counter, defaultdict

import numpy as np
import pytest
from example_speech import GROUPS, REFERENCES, TOKENS, model_without, posteriors, speech, spoken
from tiny_neural import PlainNetwork, save_model

from kaldi_lmadapt import (
    Corpus,
    Lattices,
    LmAdaptError,
    Posteriors,
    SymbolTable,
    _native,
    read_lm,
    train,
    two_pass,
)
from kaldi_lmadapt.lattice.nbest import Hypothesis, as_lattice, without_ranks
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.neural import expectations as expectations_module
from kaldi_lmadapt.neural.expectations import Listener
from kaldi_lmadapt.neural.request import neural_request
from kaldi_lmadapt.twopass.estimate import neural_counts
from kaldi_lmadapt.twopass.estimate.group_models import ControlModel, unshrunk
from kaldi_lmadapt.twopass.estimate.neural_counts import SAME_SPEECH, ExpectedModel, WordCounter
from kaldi_lmadapt.twopass.estimate.sources import Sources, Supplied
from kaldi_lmadapt.wfst.shrinking import GraphShrinker

# `cab` and `cad` share a first token, and `quay` has several.
LM = train(Corpus.from_sentences(["a b c d", "a cab b", "cad a quay d", "b b a c", "d cab cab"]))
WORDS = ["a", "b", "c", "d", "cab", "cad", "quay"]
SYMBOLS = SymbolTable.for_words(WORDS)
SAID = ["a cab b", "quay a b", "d a b c"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return save_model(tmp_path_factory.mktemp("neural"))


@pytest.fixture
def exact(monkeypatch):
    """No count is too small to keep."""
    monkeypatch.setattr(expectations_module, "_LEAST_PROBABILITY", 0)
    for module in expectations_module, neural_counts:
        monkeypatch.setattr(module, "LEAST_COUNT", 1e-12)


def lattice(*alternatives):
    """Each alternative is a sentence and its cost."""
    hypotheses = [Hypothesis(text, text.split(), cost, 0) for text, cost in alternatives]
    return without_ranks(as_lattice(hypotheses, SYMBOLS))


def counts_of(folder, lattices, rivals=False, **options):
    request = neural_request({"neural_lm": folder, "neural_check": False, **options})
    listener = Listener(request.token_kinds, rivals)
    request.rescorer(SYMBOLS).listen(enumerate(lattices), 1, 0, listener)
    sources = Sources(Supplied(LM), [LM])
    return sources, WordCounter(request, sources, None)(listener.expectations, SYMBOLS)


def as_table(counts):
    words = counts.trie.vocabulary
    return {
        tuple(words[i] for i in row): count
        for level in (1, 2, 3)
        for row, count in zip(counts.trie.ngrams(level), counts.counts[level], strict=True)
        if count
    }


def next_words(network, before):
    """The probability of each word after a text, by a plain forward pass."""
    tokenizer = network.tokenizer
    probabilities = np.exp(network.logprobs(tokenizer.encode("<|end|>" + before))[-1])
    by_text = Counter()
    for token, probability in enumerate(probabilities):
        text = tokenizer.decode([token])
        if re.fullmatch(r" ?[.?!]", text):
            by_text["."] += probability
        elif re.match(r" [A-Za-z]| ?\ufffd", text):
            by_text[text.lower()] += probability
    first = {word: tokenizer.decode(tokenizer.encode(" " + word)[:1]) for word in WORDS}
    marginal = dict(zip(LM.vocabulary, word_marginal(LM), strict=True))
    of_first = Counter()
    for word in WORDS:
        of_first[first[word]] += marginal[word]
    shares = {word: by_text[first[word]] * marginal[word] / of_first[first[word]] for word in WORDS}
    return {word: p / by_text.total() for word, p in (shares | {"</s>": by_text["."]}).items() if p}


def brute_force(network, sentences, context=True):
    """`sentences` are pairs of a text and its weight."""
    counts = defaultdict(float)
    earlier = ""
    for sentence, weight in sentences:
        words = sentence.split()
        for place in range(len(words) + 1):
            history = ["<s>", *words[:place]][-2:]
            before = earlier + "".join(" " + word for word in words[:place])
            for word, probability in next_words(network, before).items():
                for start in range(len(history) + 1):
                    counts[(*history[start:], word)] += weight * probability
        earlier += f" {sentence}." if context else ""
    return counts


def test_the_counts_are_those_of_a_plain_forward_pass(folder, exact):
    _, counts = counts_of(folder, [lattice((text, 0)) for text in SAID])
    expected = brute_force(PlainNetwork(folder), [(text, 1) for text in SAID])
    assert len(expected) > 60
    assert as_table(counts) == pytest.approx(expected, rel=2e-3)


def test_rival_histories_count_by_their_posteriors(folder, exact):
    rivals = [("a b", 0), ("c cab", 1)]
    _, counts = counts_of(folder, [lattice(*rivals)], rivals=True)
    share = 1 / (1 + math.exp(-0.6))  # the search flattens its posteriors
    weighted = [("a b", share), ("c cab", 1 - share)]
    expected = brute_force(PlainNetwork(folder), weighted, context=False)
    assert as_table(counts) == pytest.approx(expected, rel=2e-3)


def test_the_rescoring_gives_the_same_counts_and_keeps_its_scores(folder, exact):
    lattices = [lattice((text, 0), ("d d", 6)) for text in SAID]
    request = neural_request({"neural_lm": folder, "neural_check": False})
    listener = Listener(request.token_kinds, rivals=False)
    rescorer = request.rescorer(SYMBOLS)
    heard = list(rescorer.heard_by(listener)(enumerate(lattices), 1))
    for (_, one), (_, other) in zip(heard, rescorer(enumerate(lattices), 1), strict=True):
        assert one.arcs["graph"] == pytest.approx(other.arcs["graph"], abs=1e-3)
    sources, alone = counts_of(folder, lattices)
    shared = WordCounter(request, sources, None)(listener.expectations, SYMBOLS)
    assert as_table(shared) == pytest.approx(as_table(alone), rel=2e-3)


def expected_model(folder):
    sources, counts = counts_of(folder, [lattice((text, 0)) for text in SAID])
    control = ControlModel(sources.models, sources.mixture)
    return counts, ExpectedModel.over(control, [(counts, SAME_SPEECH)], sources.marginal([1]))


def test_the_model_follows_its_formula_and_sums_to_one(folder, exact):
    counts, model = expected_model(folder)
    table = as_table(counts)
    vocabulary = LM.vocabulary
    following = [*WORDS, "</s>", "<unk>"]
    for history, times_met in [
        (("a", "b"), (3, 2)),
        (("cab", "a"), (3, 0)),
        (("b", "cad"), (0, 0)),
    ]:
        rows = np.array([vocabulary.ids([*history, word]) for word in following], np.int32)
        expected = 10.0 ** LM.logprobs(rows) * model.scaled_model.factors[rows[:, -1]]
        expected /= expected.sum()
        met = 13, *times_met
        for order in range(3):
            found = np.array([table.get((*history[2 - order :], w), 0) for w in following])
            added = SAME_SPEECH.shares[order] * found / (met[order] + SAME_SPEECH.doubts[order])
            expected = added + (1 - added.sum()) * expected
        assert 10 ** model.logprobs(rows, 0) == pytest.approx(expected, rel=1e-3)
        in_backoff = 10.0 ** model.backoff_model(unshrunk).logprobs(rows)
        assert in_backoff.sum() == pytest.approx(1, abs=1e-4)
        if all(times_met):
            assert in_backoff[:-1] == pytest.approx(expected[:-1], rel=1e-3)


@pytest.mark.parametrize("size", [1, 7, 30, 60])
def test_a_graphs_model_keeps_to_its_size(folder, size):
    _, model = expected_model(folder)
    assert sum(model.backoff_model(unshrunk).sizes[1:]) > 60
    assert sum(model.backoff_model(GraphShrinker(SYMBOLS, None, size)).sizes[1:]) <= size


def rescored(folder, **options):
    table = [(f"u{i}", lattice((text, 0), ("d d", 30))) for i, text in enumerate(SAID)]
    options = {"neural_lm": folder, "neural_check": False} | options
    return two_pass(Lattices(table, SYMBOLS), LM, **options)


def test_without_the_rescoring_the_lattices_have_the_groups_backoff_model(folder, monkeypatch):
    monkeypatch.setattr(neural_counts, "_FULL_STRENGTH_WEIGHT", 0)
    result = rescored(folder, neural_rescore=False, beta=0, neural_counts=True)
    assert "final" not in result.summary["passes"]
    (group,) = result.groups
    assert result.summary["groups"][group]["neural_counts"]["strength"] == 1
    best = dict(result.lattices())["u0"]
    assert SYMBOLS.spell(best.best_path(100)) == SAID[0].split()
    rows = Corpus.from_sentences(SAID[:1]).ngrams(LM.vocabulary, 3)
    gain = math.log(10) * (result.model(group).logprobs(rows) - LM.logprobs(rows)).sum()
    assert abs(gain) > 0.05
    path = _native.best_path(best.arcs, best.costs(100, 0))
    assert best.arcs["graph"][path].sum() == pytest.approx(-gain, abs=2e-3)


def test_counts_that_predict_the_speech_badly_get_little_strength(folder):
    (group,) = rescored(folder).summary["groups"].values()
    assert group["neural_counts"]["strength"] < 0.2


def test_the_counts_can_be_left_out_but_not_with_the_rescoring(folder):
    for options in {"neural_counts": False}, {"beta": 0}:
        summary = rescored(folder, **options).summary
        assert not any("neural_counts" in group for group in summary["groups"].values())
    with pytest.raises(LmAdaptError, match="--neural-lm has no effect"):
        rescored(folder, neural_counts=False, neural_rescore=False)


def test_a_model_of_another_language_gives_no_counts(folder, caplog):
    options = {"neural_lm": folder, "utt2group": GROUPS, "spelled_words": False}
    result = two_pass(speech(), model_without(), **options)
    assert caplog.text.count("hardly prefers") == 1
    assert not any("neural_counts" in group for group in result.summary["groups"].values())


def test_the_counts_reach_the_second_search_and_not_the_controls(folder, tmp_path):
    options = {"utt2group": GROUPS, "ref": REFERENCES, "hotwords": ["quay"]}
    plain = two_pass(speech(), model_without(), tmp_path / "plain", **options)
    options |= {"neural_lm": folder, "neural_check": False, "neural_rescore": False}
    result = two_pass(speech(), model_without(), tmp_path / "out", **options)
    assert result.transcripts["control"] == plain.transcripts["control"]
    names = "plain/work/shared_graph", "out/work/control_graph", "out/work/shared_graph"
    sizes = [(tmp_path / name / "lm.bin").stat().st_size for name in names]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.02)
    assert sizes[2] > 1.1 * sizes[0]
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/work/*/*/stamp")}
    two_pass(speech(), model_without(), tmp_path / "out", **options)
    assert {path: path.stat().st_mtime_ns for path in stamps} == stamps


def test_a_word_that_only_the_neural_model_knows_is_found_and_can_come_out(tmp_path):
    folder = save_model(tmp_path / "tiny")
    plain = PlainNetwork(folder)
    tokens = plain.torch.tensor([plain.tokenizer.encode("<|end|>" + " the boats." * 8)])
    starts = plain.torch.tensor([plain.tokenizer.encode("<|end|> boats.")])
    optimizer = plain.torch.optim.Adam(plain.network.parameters(), 0.02)
    for _ in range(80):
        optimizer.zero_grad()
        sum(plain.network(each, labels=each).loss for each in (tokens, starts)).backward()
        optimizer.step()
    plain.network.save_pretrained(folder)
    model = train(Corpus.from_sentences(["THE BOAT", "A BOAT", "THE SAIL"]))
    said = Posteriors({"u": posteriors(spoken("THE BOATS"))}, TOKENS)
    options = {"neural_lm": folder, "neural_check": False, "spelled_words": False}
    result = two_pass(said, model, write_lm=tmp_path / "kept.arpa", **options)
    assert result.transcripts["first_pass"]["u"] == ["THE", "BOAT"]
    assert result.transcripts["adapted"]["u"] == ["THE", "BOATS"]
    assert result.summary["word_sources"] == {"BOATS": "neural"}
    assert "BOATS" in read_lm(tmp_path / "kept.arpa").vocabulary

import itertools
import random
from dataclasses import replace

import numpy as np
import pytest
from lattices import paths, random_lattice
from tiny_neural import PlainNetwork, save_model

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.archive import format_lattice, read_lattices
from kaldi_lmadapt.lattice.nbest import Hypothesis
from kaldi_lmadapt.neural import search as search_module
from kaldi_lmadapt.neural import tree as tree_module
from kaldi_lmadapt.neural.language import LanguageCheck
from kaldi_lmadapt.neural.model import CausalModel
from kaldi_lmadapt.neural.rescorer import NeuralRescorer
from kaldi_lmadapt.neural.settings import NeuralSettings
from kaldi_lmadapt.neural.spelling import TokenSpeller
from kaldi_lmadapt.neural.tree import ROOT, TokenTree

# With a whole history and a search this wide, every path has its exact cost.
EXACT = NeuralSettings(1, 0, 0, effort=1e40, history=12, check_language=False)
USUAL = NeuralSettings(check_language=False)
WORDS = ["a", "b", "cab", "dabbed", "<unk>"]  # "dabbed" takes several tokens
SYMBOLS = SymbolTable.for_words(WORDS)


@pytest.fixture
def parse(file):
    return lambda text: list(read_lattices("ark:" + file(text)))


def sausage(key, slots):
    """A text lattice with a slot of (word, graph cost) choices for each position."""
    lines = [
        f"{i} {i + 1} {SYMBOLS.labels[word]} {cost},0,{i + 1}"
        for i, slot in enumerate(slots)
        for word, cost in slot
    ]
    return f"{key} \n" + "\n".join([*lines, f"{len(slots)} 0,0,"]) + "\n\n"


def all_paths(lattice):
    return paths("key" + format_lattice(lattice, True).decode())


def text_of(letters):
    return "".join(" " + WORDS["abcd".index(letter)] for letter in letters) + "."


def listed(*texts):
    return [Hypothesis(f"u-{i}", text.split(), 0, i) for i, text in enumerate(texts)]


@pytest.mark.parametrize("kind", ["llama", "gpt2", "bloom"])
def test_every_path_has_the_cost_of_a_plain_forward_pass(tmp_path, parse, kind):
    folder = save_model(tmp_path / kind, kind)
    model, network = CausalModel(folder), PlainNetwork(folder)
    assert bool(model.tree_width) == (kind != "bloom")
    settings = replace(EXACT, weight=0.7, graph_weight=0.25, word_penalty=0.5, context=False)
    texts = [random_lattice(seed, states=6) for seed in (1, 2, 4, 5)]
    results = NeuralRescorer(model, SYMBOLS, settings)(parse("".join(texts)))
    for text, (_, lattice) in zip(texts, results, strict=True):
        before, after = paths(text), all_paths(lattice)
        assert [path[:2] for path in after] == [path[:2] for path in before]
        assert [path[3] for path in after] == pytest.approx([path[3] for path in before], abs=1e-3)
        expected = [
            0.7 * network.cost(text_of(words)) + 0.25 * graph + 0.5 * len(words)
            for words, _, graph, _ in before
        ]
        assert [path[2] for path in after] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("block_tokens", [1, 448])
def test_the_context_is_the_hints_and_the_groups_earlier_best_paths(
    model, network, monkeypatch, block_tokens
):
    monkeypatch.setattr(NeuralRescorer, "_block_tokens", block_tokens)
    lists = {
        "x1": listed("a cab", "b"),
        "x2": listed("b b"),
        "y1": listed("dabbed", "a"),
        "x3": listed("a dabbed", "cab", ""),
    }
    groups = {key: key[0] for key in lists}
    for context, before in [(True, " a cab. b b."), (False, "")]:
        settings = replace(EXACT, context=context)
        rescorer = NeuralRescorer(
            model, None, settings, topic="Boats.", phrases=["DABBED", "absent", "a cab"]
        )
        found = [h.lm_cost for h in rescorer.rescore_nbest(lists, groups=groups)["x3"]]
        hints = " Boats.\n dabbed, a cab\n"
        expected = [network.cost(text, hints + before) for text in (" a dabbed.", " cab.", ".")]
        assert found == pytest.approx(expected, abs=1e-3)


def test_the_usual_search_finds_the_best_of_all_paths(model, network, parse):
    rng = random.Random(0)
    slots = [[(w, rng.uniform(0, 2)) for w in rng.sample(WORDS[:3], 2)] for _ in range(7)]
    settings = replace(USUAL, weight=1, graph_weight=1, word_penalty=0, history=7, effort=4)
    ((_, lattice),) = NeuralRescorer(model, SYMBOLS, settings)(parse(sausage("u", slots)))
    totals = {
        tuple(word for word, _ in path): sum(cost for _, cost in path)
        + network.cost("".join(" " + word for word, _ in path) + ".")
        for path in itertools.product(*slots)
    }
    first_pass = tuple(min(slot, key=lambda choice: choice[1])[0] for slot in slots)
    found = tuple(SYMBOLS.spell(lattice.best_path()))
    assert found != first_pass
    assert totals[found] == pytest.approx(min(totals.values()), abs=0.5)


def test_nothing_is_spent_where_the_lattice_is_sure(model, parse):
    sure = [[("a", 0), ("b", 40)]] * 30
    rescorer = NeuralRescorer(model, SYMBOLS, USUAL)
    lattices = parse(sausage("u", sure) + sausage("v", []))
    assert list(rescorer(lattices)) == lattices
    assert rescorer.tokens_read == 0
    list(rescorer(parse(sausage("u", [[("a", 0), ("b", 0.1)], *sure]))))
    assert 0 < rescorer.tokens_read <= 2 * (USUAL.history + 1)


def test_an_unknown_word_costs_as_a_rare_one_and_leaves_no_text(model, network):
    lists = {"u": listed("a <unk> b", "a [noise] b", "a SPN b", "a b")}
    found = NeuralRescorer(model, None, EXACT, oov="SPN").rescore_nbest(lists)["u"]
    plain = network.cost(" a b.")
    assert [h.lm_cost - plain for h in found] == pytest.approx([11, 11, 11, 0], abs=1e-3)


def test_empty_lattices_and_lists_stay(model, parse):
    lattices = parse("none \n\n" + sausage("u", [[("a", 0), ("b", 0)]]))
    rescorer = NeuralRescorer(model, SYMBOLS, USUAL)
    assert [(key, lat.is_empty) for key, lat in rescorer(lattices)] == [("none", 1), ("u", 0)]
    assert rescorer.rescore_nbest({"u": []}) == {"u": []}
    assert list(rescorer([])) == []


def test_an_utterance_may_be_far_longer_than_the_models_window(tmp_path, parse, monkeypatch):
    monkeypatch.setattr(tree_module, "_CACHED", 200)
    model, rng = CausalModel(save_model(tmp_path, "gpt2", positions=32)), random.Random(0)
    slots = [[(w, rng.uniform(0, 3)) for w in rng.sample(WORDS[:4], 2)] for _ in range(400)]
    ((_, given),) = lattices = parse(sausage("u", slots))
    rescorer = NeuralRescorer(model, SYMBOLS, USUAL, topic="long " * 99)
    ((_, lattice),) = rescorer(lattices)
    assert np.isfinite(lattice.arcs["graph"]).all()
    assert len(lattice.best_path()) == 400
    assert lattice.best_path()[-50:] != given.best_path()[-50:]


def test_the_tree_reads_each_token_once_and_survives_a_full_cache(model, monkeypatch):
    tree, tokens = TokenTree(model), list(range(40, 70))
    plain = model.read([model.start_token, *tokens])
    nodes = [tree.extend(ROOT, tokens[:size]) for size in range(31)]
    for size in (10, 20):
        assert dict(tree.predictions([nodes[size]]))[nodes[size]] == pytest.approx(
            plain[size], abs=1e-4
        )
    assert tree.tokens_read == 21
    monkeypatch.setattr(tree_module, "_CACHED", 8)
    monkeypatch.setattr(tree_module, "_BATCH", 3)
    found = dict(tree.predictions(nodes[15:]))
    assert np.allclose([found[node] for node in nodes[15:]], plain[15:], atol=1e-4)


def test_words_are_spelled_as_in_written_text(model, network):
    speller = TokenSpeller(model)
    spelled = {"CAB": " cab", "LONDON": " London", "i'm": " I'm", "McCab": " McCab"}
    spelled |= {"a_b": " a b", "CAB(2)": " cab", "语音": "语音", "<|end|>x": " <|end|>x", "#0": ""}
    assert {word: network.tokenizer.decode(speller.word(word)) for word in spelled} == spelled
    assert model.start_token not in speller.word("<|end|>x")
    assert speller.word("caf\udce9")


def test_a_model_that_does_not_know_the_language_changes_nothing(model, parse, caplog):
    rng = random.Random(1)
    slots = [[(w, rng.uniform(0, 1)) for w in rng.sample(WORDS[:4], 2)] for _ in range(120)]
    lattices = parse(sausage("u", slots))
    assert list(NeuralRescorer(model, SYMBOLS)(lattices)) == lattices
    assert "language" in caplog.text


def test_a_model_that_knows_the_language_corrects_an_error(tmp_path, folder, parse):
    trained = PlainNetwork(folder)
    tokens = trained.torch.tensor([trained.tokenizer.encode("<|end|>" + " a b cab" * 10 + ".")])
    optimizer = trained.torch.optim.Adam(trained.network.parameters(), 0.03)
    for _ in range(40):
        optimizer.zero_grad()
        trained.network(tokens, labels=tokens).loss.backward()
        optimizer.step()
    for part in (trained.network, trained.tokenizer):
        part.save_pretrained(tmp_path / "trained")
    slots = [[(word, 0)] for word in WORDS[:3] * 10]
    slots[13] = [("a", 0), ("b", 2)]
    ((_, lattice),) = NeuralRescorer(tmp_path / "trained", SYMBOLS)(parse(sausage("u", slots)))
    assert SYMBOLS.spell(lattice.best_path()) == WORDS[:3] * 10


def test_bad_arguments_are_named(model, parse):
    lattices = parse("u \n0 1 99 0,0,\n1 0,0,\n\n")
    with pytest.raises(LmAdaptError, match="utterance u: word id 99"):
        list(NeuralRescorer(model, SYMBOLS)(lattices))
    with pytest.raises(LmAdaptError, match="u has no group"):
        list(NeuralRescorer(model, SYMBOLS)(lattices, groups={"v": "g"}))
    with pytest.raises(LmAdaptError, match="neural weight is nan"):
        NeuralSettings(weight=float("nan"))


@pytest.mark.parametrize(("tokens_per_word", "passes"), [(1, True), (3, False)])
def test_a_small_gain_on_words_in_many_pieces_is_another_language(
    model, monkeypatch, tokens_per_word, passes
):
    costs = iter([0, 1.3 * 100])  # of the real order, and of the shuffled one
    monkeypatch.setattr(TokenTree, "cost", lambda *_: next(costs))
    assert LanguageCheck(model).passes([[5] * tokens_per_word] * 100) == passes


def doubtful(size, seed=0):
    rng = random.Random(seed)
    return [[(w, rng.uniform(0, 1)) for w in rng.sample(WORDS[:4], 2)] for _ in range(size)]


def test_the_warning_of_another_language_comes_once(model, parse, caplog):
    rescorer = NeuralRescorer(model, SYMBOLS)
    for _ in range(2):
        list(rescorer(parse(sausage("u", doubtful(120, seed=1)))))
    assert caplog.text.count("hardly prefers") == 1


def test_silence_adds_nothing_to_the_context(model, network):
    lists = {"u": listed(""), "v": listed("<unk>"), "w": listed("a", "b")}
    found = NeuralRescorer(model, None, EXACT).rescore_nbest(lists)["w"]
    assert found[0].lm_cost == pytest.approx(network.cost(" a."), abs=1e-3)


def test_hopeless_paths_leave_a_lattice_and_stay_in_a_list(model, parse):
    rescorer = NeuralRescorer(model, SYMBOLS, USUAL)
    ((_, lattice),) = rescorer(parse(sausage("u", [[("a", 0), ("b", 1), ("cab", 90)]])))
    assert [path[0] for path in all_paths(lattice)] == ["a", "b"]
    hypotheses = [*listed("a", "b"), Hypothesis("u-2", ["cab"], 0, 90)]
    found = rescorer.rescore_nbest({"u": hypotheses})["u"]
    assert 0.3 * 90 < found[2].lm_cost < 99


@pytest.mark.parametrize(
    ("scale", "penalty", "effort", "searched"),
    [(0.1, 0, 1, True), (1, 0, 1, False), (0.1, 20, 1, False), (1, 0, 1e4, True)],
)
def test_the_weights_and_the_effort_decide_what_is_a_rival(
    model, parse, scale, penalty, effort, searched
):
    lattices = parse("u \n0 2 1 0,0,\n0 1 2 0,20,\n1 2 2 0,0,\n2 0,0,\n\n")
    rescorer = NeuralRescorer(model, SYMBOLS, replace(USUAL, effort=effort))
    assert (list(rescorer(lattices, scale, penalty)) != lattices) == searched


def test_results_come_before_all_the_lattices_are_read(model, parse, monkeypatch):
    monkeypatch.setattr(NeuralRescorer, "_block_tokens", 10)
    lattices = iter(parse("".join(sausage(f"u{i}", doubtful(10)) for i in range(5))))
    next(NeuralRescorer(model, SYMBOLS, USUAL)(lattices))
    assert len(list(lattices)) == 4


def test_the_search_keeps_to_its_budget(model, parse, monkeypatch):
    def tokens_read():
        rescorer = NeuralRescorer(model, SYMBOLS, replace(USUAL, weight=0.1))
        list(rescorer(parse(sausage("u", doubtful(20)))))
        return rescorer.tokens_read

    usual = tokens_read()
    monkeypatch.setattr(search_module, "_TOKENS_PER_WORD", 0.1)
    assert tokens_read() < usual / 2


def test_a_rival_that_is_long_and_alone_is_scored_to_its_end(model, network):
    texts = "a " * 14, "b " * 14
    settings = replace(EXACT, history=20)
    found = NeuralRescorer(model, None, settings).rescore_nbest({"u": listed(*texts)})["u"]
    assert found[1].lm_cost == pytest.approx(network.cost(" b" * 14 + "."), abs=1e-3)


def test_a_lattice_too_large_to_split_is_pruned_to_its_likeliest_paths(model, parse, monkeypatch):
    monkeypatch.setattr(search_module, "_MAX_ARCS", 0)
    ((_, given),) = lattices = parse(sausage("u", doubtful(30)))
    settings = replace(USUAL, weight=0, graph_weight=1, history=8)
    ((_, lattice),) = NeuralRescorer(model, SYMBOLS, settings)(lattices)
    assert len(lattice.arcs) <= 3 * len(given.arcs)
    assert lattice.best_path() == given.best_path()


def test_a_word_without_a_score_has_an_estimate_and_a_handicap(model, network):
    settings = replace(USUAL, weight=1, graph_weight=1, word_penalty=0, history=1)
    given = [*listed("a", "b"), Hypothesis("u-2", ["dabbed"], 0, 90)]
    tokens = TokenSpeller(model).word("dabbed")
    start = np.exp(network.logprobs([model.start_token])[0])
    after = [network.cost(".", text) for text in (" a", " b")]
    found = NeuralRescorer(model, None, settings).rescore_nbest({"u": given})["u"]
    # Its first token is known, its others are guessed, and its end is the mean of the others'.
    word = -np.log(start[tokens[0]]) + 1.5 * (len(tokens) - 1)
    assert found[2].lm_cost == pytest.approx(90 + word + np.mean(after) + 2, abs=1e-3)


def test_the_tuning_grid_starts_at_the_settings_and_varies_both_weights():
    first, *others = USUAL.grid()
    assert first == USUAL
    assert len({(each.weight, each.graph_weight) for each in [first, *others]}) == 9

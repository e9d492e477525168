"""What the model reads: spelling, hints, earlier text, and the sample for the language check."""

import pytest
from tiny_neural import save_model

from kaldi_lmadapt.neural import tree as tree_module
from kaldi_lmadapt.neural.context import Hints, Trunk
from kaldi_lmadapt.neural.language import LanguageCheck
from kaldi_lmadapt.neural.model import CausalModel
from kaldi_lmadapt.neural.spelling import TokenSpeller
from kaldi_lmadapt.neural.tree import ROOT, TokenTree

TOKENS = list(range(10, 110))


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    """A model of 32 positions, which cannot read a tree."""
    folder = tmp_path_factory.mktemp("short")
    return CausalModel(save_model(folder, "mistral", 32, sliding_window=8, num_key_value_heads=1))


def test_hints_keep_to_their_share_of_the_window(model, network, caplog):
    hints = Hints(TokenSpeller(model), "a b c d a b c d", ["a x", "B", "c d", "a", "d"], 48)
    assert "first 6 tokens of the topic" in caplog.text
    assert network.tokenizer.decode(hints.tokens(list("abcd"))) == " a b c d a b\n b, c d\n"


def test_a_long_text_goes_on_from_the_hints_and_its_last_tokens(model):
    tree = TokenTree(model)
    nodes = Trunk(tree, [5], TOKENS[:20], max_positions=32).add([token] for token in TOKENS[20:])
    assert tree.path(nodes[0])[1:] == [5, *TOKENS[12:20]]
    for count, node in enumerate(nodes, 20):
        start, hint, *text = tree.path(node)
        assert (start, hint, text) == (model.start_token, 5, TOKENS[count - len(text) : count])
        assert 8 <= len(text) < 28


def test_past_the_window_a_path_keeps_its_later_half(short):
    tree = TokenTree(short)
    assert tree.path(tree.extend(ROOT, TOKENS[:31]))[1:] == TOKENS[:31]
    assert tree.path(tree.extend(ROOT, TOKENS[:32]))[1:] == TOKENS[15:32]


def test_without_a_tree_one_pass_serves_a_whole_path(short):
    tree = TokenTree(short)
    nodes = [tree.extend(ROOT, TOKENS[:size]) for size in range(10)]
    assert sorted(node for node, _ in tree.predictions(nodes)) == nodes
    assert tree.tokens_read == 10


def test_a_text_that_comes_back_to_a_node_pays_each_time(short):
    tokens = [7] * 60 + [8]
    tree = TokenTree(short)
    apart = [tree.cost(tree.extend(ROOT, tokens[:i]), tokens[i : i + 1]) for i in range(61)]
    assert tree.cost(ROOT, tokens) == pytest.approx(sum(apart), abs=1e-3)


def test_a_full_cache_is_emptied(model, monkeypatch):
    monkeypatch.setattr(tree_module, "_CACHED", 8)
    tree = TokenTree(model)
    list(tree.predictions([tree.extend(ROOT, TOKENS[:10])]))
    list(tree.predictions([tree.extend(ROOT, TOKENS[:11])]))
    assert tree.tokens_read == 11 + 12


class Letters:
    """Tokenizes as SentencePiece does, with a mark before a text, and has some longer tokens."""

    start_token = 0

    def __init__(self, *tokens):
        self.tokens = tokens

    def encode(self, text):
        text = "^" + text
        for code, token in enumerate(self.tokens, 1):
            text = text.replace(token, chr(code))
        return list(map(ord, text))

    def encode_all(self, texts):
        return list(map(self.encode, texts))


def test_a_word_is_cut_as_in_the_middle_of_a_text():
    speller = TokenSpeller(Letters(" NASA", "ax"))
    assert speller.word("b") == (ord(" "), ord("b"))
    assert speller.word("nasa") == (1,)
    assert speller.text("xy") == tuple(map(ord, "^xy"))  # which would fuse with what is before


def test_the_language_is_judged_on_enough_words_and_then_no_more(model, monkeypatch):
    costs = iter([0, 0, 0, 0, 0, 1000])  # of the real order and the shuffled one, three times
    monkeypatch.setattr(TokenTree, "cost", lambda *_: next(costs))
    check = LanguageCheck(model)
    verdicts = [check.passes([[5]] * words) for words in (19, 1, 100, 100)]
    assert verdicts == [True, False, True, True]

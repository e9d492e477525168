import itertools
import json
import math
import random

import numpy as np
import pytest

from kaldi_lmadapt import LmAdaptError, SymbolTable
from kaldi_lmadapt.recognisers.ctc.tokens import read_tokens
from kaldi_lmadapt.wfst.alphabet import Alphabet
from kaldi_lmadapt.wfst.ctc import build_graph
from kaldi_lmadapt.wfst.formats.fst import Fst, make_arcs, read_fst, write_const_fst

TOKENS = {"<pad>": 0, "|": 1, "a": 2, "b": 3}
WORDS = ["a", "A", "aa", "ab", "aba", "b", "bb", "bab", "x"]  # two alike, and one unspellable


def random_grammar(seed, symbols):
    rng, arcs = random.Random(seed), []
    for state in range(3):
        if state:
            arcs.append((state, symbols.labels["#0"], 0, rng.uniform(-0.5, 2), state - 1))
        for label in rng.sample(range(1, len(WORDS) + 1), 5 if state else len(WORDS)):
            arcs.append((state, label, label, rng.uniform(0, 5), rng.randrange(3)))
    sources, *fields = map(np.array, zip(*arcs, strict=True))
    fst = Fst.from_arcs(np.array([1.5, np.inf, 0.5]), sources, make_arcs(*fields))
    return Fst(2, fst.finals, fst.offsets, fst.arcs)


def cheapest(fst, inputs, free):
    """The least cost of each output for some input labels. `free` labels consume nothing."""
    costs, offsets, arcs = {}, fst.offsets.tolist(), fst.arcs.tolist()

    def walk(state, rest, words, cost):
        if not rest and fst.finals[state] < math.inf:
            costs[words] = min(costs.get(words, math.inf), cost + float(fst.finals[state]))
        for ilabel, olabel, weight, target in arcs[offsets[state] : offsets[state + 1]]:
            if ilabel == free or (ilabel,) == rest[:1]:
                more = (olabel,) if olabel else ()
                walk(target, rest[ilabel != free :], words + more, cost + weight)

    walk(fst.start, tuple(inputs), (), 0.0)
    return costs


@pytest.mark.parametrize("seed", range(3))
def test_the_graph_gives_every_token_sequence_its_words_and_their_cost(seed, tmp_path):
    symbols = SymbolTable.for_words(WORDS)
    grammar = random_grammar(seed, symbols)
    write_const_fst(grammar, tmp_path / "G.fst")
    build_graph(tmp_path / "G.fst", symbols, Alphabet(TOKENS, "tokens"), tmp_path / "HCLG.fst")
    graph, accepted = read_fst(tmp_path / "HCLG.fst"), 0
    for frames in itertools.product(range(4), repeat=6):
        text = "".join(["", " ", "a", "b"][token] for token, _ in itertools.groupby(frames))
        choices = [[symbols.labels[w] for w in WORDS if w.lower() == s] for s in text.split()]
        expected = {}
        for labels in itertools.product(*choices) if text[-1:] in " " else ():
            expected |= cheapest(grammar, labels, symbols.labels["#0"])
        assert cheapest(graph, [token + 1 for token in frames], 0) == pytest.approx(
            expected, abs=1e-4
        )
        accepted += bool(expected)
    assert accepted > 1000


@pytest.mark.parametrize(
    "tokens",
    [
        ["▁a", "▁b", "a", "b"],
        ["a", "b", "##a", "##b"],
        ["a", "b", "a@@", "b@@"],
        ["▁", "▁ab", "a", "b"],
    ],
)
def test_a_graph_of_pieces_gives_each_spelled_sentence_its_cost(tokens, tmp_path):
    alphabet = Alphabet(
        {token: column for column, token in enumerate(["<blk>", *tokens])}, "tokens"
    )
    symbols = SymbolTable.for_words(WORDS)
    grammar = random_grammar(0, symbols)
    write_const_fst(grammar, tmp_path / "G.fst")
    build_graph(tmp_path / "G.fst", symbols, alphabet, tmp_path / "HCLG.fst")
    graph = read_fst(tmp_path / "HCLG.fst")
    rng = random.Random(0)
    for sentence in itertools.product(["aa", "ab", "aba", "b", "bab"], repeat=2):
        path = []
        for column in (column for word in sentence for column in alphabet.spell(word)):
            path += [0] * rng.randint(path[-1:] == [column], 2) + [column] * rng.randint(1, 2)
        labels = tuple(symbols.labels[word] for word in sentence)
        found = cheapest(graph, [column + 1 for column in [*path, 0]], 0)
        assert found[labels] == pytest.approx(
            cheapest(grammar, labels, symbols.labels["#0"])[labels], abs=1e-4
        )
        assert [word.text for word in alphabet.words_in(np.array(path))] == list(sentence)


def spiky(*columns, width=4):
    return np.log(np.eye(width)[list(columns)] * 0.99 + 0.01 / width)


@pytest.mark.parametrize(
    "content",
    [
        "<pad> 0\n| 1\na 2\nb 3\n",
        "\ufeff<PAD>\t0\r\n<space>\t1\r\nb\t3\r\na\t2",
        "<blk> 0\n▁ 1\na 2\nb 3\n#0 4\n#1 5\n",
        "<blank> 0\n  1\na 2\nb 3\n",
        "[PAD]\n|\na\nb\n",
        "- 0\n| 1\na 2\nb 3\n",
        json.dumps(TOKENS),
        json.dumps({"a": 2, "b": 3, " ": 1, "": 0}, indent=2),
        json.dumps(list(TOKENS)),
    ],
)
def test_token_lists_of_other_toolkits(content, file):
    alphabet = Alphabet(read_tokens(file(content)), "tokens", sample=spiky(0, 2, 0, 1))
    assert (alphabet.blank, alphabet.size, alphabet.separator) == (0, 4, 1)
    assert alphabet.letters == {"a": 2, "b": 3}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<blk> 0\nAA 1\nAE 2\nSH 3\nB 4\n", "phone tokens"),
        ("| 0\na 1\n", "no blank.*--blank"),
        ("<pad> 0\n| 1\n", "no single letters"),
        ("<pad> 0\n| 1\na 1\n", "a column of its own"),
        ("<pad> 0\na 1\na 2\n", ":3: the token a is repeated"),
        ("<pad> 0\na one\n", ":2: expected `token column`"),
        ('{"eng": {"a": 0}}', "one language"),
        ('{"a": 0', "not valid JSON"),
        ("", "a column of its own"),
    ],
)
def test_a_token_list_that_cannot_serve_is_refused_with_the_cause(content, message, file):
    with pytest.raises(LmAdaptError, match=message):
        Alphabet(read_tokens(file(content)), "tokens")


def test_the_posteriors_show_a_blank_of_another_name(caplog):
    fairseq, sample = {"<s>": 0, "<pad>": 1, "|": 2, "a": 3}, spiky(0, 0, 3, 0, 2)
    assert Alphabet(fairseq, "tokens", sample=sample).blank == 0
    assert "<s>, in column 0, is likeliest in 60%" in caplog.text
    assert Alphabet(fairseq, "tokens", sample=spiky(1, 1, 3, 0)).blank == 1
    assert Alphabet(fairseq, "tokens", "<s>").blank == Alphabet(fairseq, "tokens", "0").blank == 0
    assert "seldom" not in caplog.text
    assert Alphabet(fairseq, "tokens", "<pad>", sample).blank == 1
    assert "seldom likeliest" in caplog.text
    with pytest.raises(LmAdaptError, match="neither a token nor a column"):
        Alphabet(fairseq, "tokens", "<blk>")


def test_the_blank_may_be_a_last_column_that_is_not_listed():
    listed = {" ": 0, "a": 1, "b": 2}
    for alphabet in Alphabet(listed, "t", 3), Alphabet(listed, "t", sample=spiky(3, 1, 3)):
        assert (alphabet.blank, alphabet.size) == (3, 4)

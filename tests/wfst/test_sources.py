import math
import random
from dataclasses import replace

import numpy as np
import pytest
from kaldi_files import FOLDER, SYMBOLS, WORDS, kaldi, needs_kaldi, table
from reference import random_model, random_sentences

from kaldi_lmadapt import LmAdaptError, SymbolTable, read_lm, write_grammar
from kaldi_lmadapt.wfst.formats.fst import Fst, Header, make_arcs, read_fst, write_const_fst


def assert_same_scores(ours, theirs, words="abcd"):
    for sentence in random_sentences(0, 60, words, longest=8):
        assert ours.score(sentence) == pytest.approx(theirs.score(sentence), abs=1e-4)


def fst_cost(fst, labels, exact, state=None):
    """With backoff arcs as failure arcs if `exact`, or else as epsilons."""
    state = fst.start if state is None else state
    arcs = {arc[1]: arc for arc in fst.arcs[fst.offsets[state] : fst.offsets[state + 1]].tolist()}
    cost = math.inf if labels else float(fst.finals[state])
    if labels and labels[0] in arcs:
        cost = arcs[labels[0]][2] + fst_cost(fst, labels[1:], exact, arcs[labels[0]][3])
    if 0 in arcs and not (exact and cost < math.inf):
        cost = min(cost, arcs[0][2] + fst_cost(fst, labels, exact, arcs[0][3]))
    return cost


@pytest.mark.parametrize("reading", ["exact", "cheapest"])
def test_our_grammar_scores_as_that_of_arpa2fst_does(cli, tmp_path, reading):
    cli("compile", WORDS, FOLDER / "old.arpa", tmp_path / "G.fst")
    fst, costs = read_fst(tmp_path / "G.fst"), table(f"{reading}_costs.txt")
    for key, words in table("sentences.txt").items():
        cost = fst_cost(fst, [SYMBOLS.labels[word] for word in words], reading == "exact")
        assert cost == pytest.approx(float(costs[key][0]), abs=1e-4)


@pytest.mark.parametrize("name", ["old.fst", "new.fst", "new.carpa", "new.arpa"])
def test_kaldis_files_convert_to_the_model_they_came_from(cli, tmp_path, name):
    cli("convert", WORDS, FOLDER / name, tmp_path / "lm.arpa")
    ours, source = read_lm(tmp_path / "lm.arpa"), read_lm((FOLDER / name).with_suffix(".arpa"))
    assert ours.sizes == source.sizes
    assert_same_scores(ours, source, ["a", "b", "c", "d", "<unk>"])


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("gaps", [False, True])
def test_our_grammar_reads_back(load, tmp_path, order, gaps):
    model = load(random_model(order, order, gaps=gaps))
    write_grammar(model, SYMBOLS, tmp_path / "G.fst")
    assert_same_scores(read_lm(tmp_path / "G.fst", words=SYMBOLS), model)


@needs_kaldi
@pytest.mark.parametrize("seed", range(8))
def test_arpa2fst_reads_our_arpa_and_we_read_its_grammar(cli, file, tmp_path, seed):
    pruned = file(random_model(seed, 1 + seed % 4).arpa())
    cli("convert", pruned, tmp_path / "ours.arpa")
    for arpa in pruned, tmp_path / "ours.arpa":
        options = "--disambig-symbol=#0", f"--read-symbol-table={SYMBOLS.name}"
        kaldi("arpa2fst", *options, arpa, tmp_path / "G.fst")
        assert_same_scores(read_lm(tmp_path / "G.fst", words=SYMBOLS), read_lm(pruned))


@pytest.mark.parametrize("change", ["input", "output", "relabelled"])
def test_projected_and_relabelled_grammars_read_alike(tmp_path, change):
    fst = read_fst(FOLDER / "old.fst")
    arcs = fst.arcs.copy()
    if change == "input":
        arcs["olabel"] = arcs["ilabel"]
    else:
        arcs["ilabel"] = arcs["olabel"] * (1 if change == "output" else 7)
    write_const_fst(replace(fst, arcs=arcs), tmp_path / "G.fst")
    assert_same_scores(read_lm(tmp_path / "G.fst", words=SYMBOLS), read_lm(FOLDER / "old.arpa"))


@pytest.mark.parametrize("name", ["new.fst", "new.carpa"])
def test_the_word_of_oov_txt_is_the_unknown_word(name):
    labels = {word.replace("<unk>", "<NOISE>"): label for word, label in SYMBOLS.labels.items()}
    model = read_lm(FOLDER / name, words=SymbolTable(labels), oov="<NOISE>")
    assert_same_scores(model, read_lm(FOLDER / "new.arpa"), ["a", "b", "new"])


@pytest.mark.parametrize("name", ["new.fst", "new.carpa"])
def test_a_missing_or_foreign_table_is_named(name, file):
    with pytest.raises(LmAdaptError, match="--words"):
        read_lm(file((FOLDER / name).read_bytes()))
    with pytest.raises(LmAdaptError, match=r"words\.txt|another build"):
        read_lm(FOLDER / name, words=SymbolTable.for_words("ab"))


def test_a_decoding_graph_is_told_from_a_model():
    with pytest.raises(LmAdaptError, match=r"decoding graph.*ARPA file, G\.fst or G\.carpa"):
        read_lm(FOLDER / "HCLG.fst", words=SYMBOLS)


def test_half_a_lookahead_graph_points_to_its_gr_fst(cli, file, tmp_path):
    graph = file(Header("olabel_lookahead", "standard").pack())
    for command in ["convert"], ["reweight", f"--factors={file('a 2')}"]:
        assert "Gr.fst" in cli(*command, WORDS, graph, tmp_path / "out", status=1).err


def test_a_hand_made_grammar_is_refused(tmp_path):
    labels = np.array([2, 3])
    arcs = make_arcs(labels, labels, 0, np.array([1, 2]))
    write_const_fst(
        Fst.from_arcs(np.array([np.inf, np.inf, 0]), np.arange(2), arcs), tmp_path / "G"
    )
    with pytest.raises(LmAdaptError, match="not a backoff n-gram model"):
        read_lm(tmp_path / "G", words=SYMBOLS)


def test_a_redirected_arc_is_refused_or_scored_as_it_stands(tmp_path):
    fst, rng, refused = read_fst(FOLDER / "old.fst"), random.Random(0), 0
    for _ in range(100):
        arcs = fst.arcs.copy()
        arcs["target"][rng.randrange(len(arcs))] = rng.randrange(len(fst.finals))
        write_const_fst(changed := replace(fst, arcs=arcs), tmp_path / "G")
        try:
            model = read_lm(tmp_path / "G", words=SYMBOLS)
        except LmAdaptError:
            refused += 1
            continue
        for words in random_sentences(2):
            cost = fst_cost(changed, [SYMBOLS.labels[word] for word in words], exact=True)
            assert -math.log(10) * model.score(words) == pytest.approx(cost, abs=1e-4)
    assert 50 < refused < 100

import math
import random
import shutil

import numpy as np
import pytest
from kaldi_files import SYMBOLS, kaldi, needs_kaldi
from reference import random_model, random_sentences
from vosk_models import CHAIN, lay_out

from kaldi_lmadapt import LmAdaptError, SymbolTable, read_lm, write_grammar
from kaldi_lmadapt.wfst.formats.embedded_symbols import pack_table
from kaldi_lmadapt.wfst.formats.fst import Header, read_fst, write_const_fst
from kaldi_lmadapt.wfst.lookahead import GrammarLayout, read_relabel
from kaldi_lmadapt.wfst.sources import read_stored

WORDS, RELABEL = CHAIN / "lang/words.txt", CHAIN / "graph/relabel"
ARPA, NGRAM, CONST = (
    CHAIN / n for n in ("lm/graph.arpa", "graph/ngram/Gr.fst", "graph/const/Gr.fst")
)
WITH_SYMBOLS = CONST.with_name("Gr_with_symbols.fst")
needs_opengrm = pytest.mark.skipif(not shutil.which("ngramread"), reason="OpenGrm is not installed")


def assert_same_scores(ours, theirs):
    words = [word for word in theirs.vocabulary if word not in ("<s>", "</s>")]
    sentences = [*random_sentences(0, 80, words, 8), *(CHAIN / "general.txt").open()]
    for sentence in sentences if len(words) > 10 else sentences[:80]:
        assert ours.score(sentence) == pytest.approx(theirs.score(sentence), abs=2e-4)


def ngram_layout(symbols=SYMBOLS):
    return GrammarLayout.of_acceptor(symbols, "ngram", (pack_table(symbols),) * 2)


def label_pairs(path):
    return set(read_fst(path).arcs[["ilabel", "olabel"]].tolist())


@pytest.mark.parametrize("path", [NGRAM, CONST, WITH_SYMBOLS])
def test_kaldis_lookahead_grammars_are_the_model_they_came_from(path):
    model = read_lm(path, words=WORDS if path == CONST else None)
    assert model.sizes == read_lm(ARPA).sizes
    assert_same_scores(model, read_lm(ARPA))


def test_an_ngram_file_written_again_has_the_states_and_labels_of_openfst(tmp_path):
    stored = read_stored(NGRAM)
    stored.layout.write(stored.model, tmp_path / "Gr.fst")
    ours, theirs = (tmp_path / "Gr.fst").read_bytes(), NGRAM.read_bytes()
    (header, at), (old_header, _) = Header.parse(memoryview(ours)), Header.parse(memoryview(theirs))
    assert (len(ours), header.tables) == (len(theirs), old_header.tables)
    states, arcs, finals = np.frombuffer(ours[at : at + 24], "<u8").tolist()
    weights = len(ours) - 4 * (states + 1 + finals + arcs + 1)
    assert ours[at:weights] == theirs[at:weights]
    assert np.frombuffer(ours[weights:], "<f4") == pytest.approx(
        np.frombuffer(theirs[weights:], "<f4"), abs=1e-5
    )


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("fst_type", ["ngram", "const", "vector"])
def test_each_type_reads_back(load, tmp_path, order, gaps, fst_type):
    model = load(random_model(order, order, gaps=gaps))
    layout = GrammarLayout.of_acceptor(SYMBOLS, fst_type, (b"", pack_table(SYMBOLS)))
    layout.write(model, tmp_path / "Gr.fst")
    stored = read_stored(tmp_path / "Gr.fst")
    assert (stored.layout.fst_type, stored.model.order) == (fst_type, order)
    assert_same_scores(stored.model, model)


@needs_kaldi
@pytest.mark.parametrize("seed", range(6))
def test_openfst_follows_our_ngram_file_to_the_same_costs(load, tmp_path, seed):
    plain, labels = random_model(seed, 1 + seed % 5, "abcde"), list(range(1, 5))
    random.Random(seed).shuffle(labels)
    symbols = SymbolTable({"<eps>": 0, **dict(zip("abcd", labels, strict=True))})  # e is dropped
    ngram_layout(symbols).write(load(plain), tmp_path / "Gr.fst")
    arcs, finals = {}, {}
    for state, *rest in map(str.split, kaldi("fstprint", tmp_path / "Gr.fst").splitlines()):
        if len(rest) < 2:
            finals[state] = float(rest[0]) if rest else 0
        else:
            arcs[state, rest[1]] = rest[0], float(rest[3]) if rest[3:] else 0
    arcs |= {(state, "</s>"): (None, cost) for state, cost in finals.items()}
    for sentence in random_sentences(seed, 40):
        state, total = "1", 0
        for word in [*sentence, "</s>"]:
            while (state, word) not in arcs:
                state, cost = arcs[state, "<eps>"]
                total += cost
            state, cost = arcs[state, word]
            total += cost
        assert total == pytest.approx(plain.cost(sentence), abs=1e-4)


@needs_opengrm
@pytest.mark.parametrize("seed", range(6))
def test_we_read_what_opengrm_makes(cli, file, tmp_path, seed):
    cli("convert", file(random_model(seed, 2 + seed % 4).arpa()), arpa := tmp_path / "lm.arpa")
    script = 'ngramread --ARPA "$0" | fstarcsort | fstconvert --fst_type=ngram >"$1"'
    kaldi("bash", "-c", script, arpa, tmp_path / "Gr.fst")
    assert_same_scores(read_lm(tmp_path / "Gr.fst"), read_lm(arpa))


@pytest.mark.parametrize("option", [f"--relabel={RELABEL}", f"--like={CONST}"])
def test_compile_gives_the_labels_of_mkgraph_lookahead(cli, tmp_path, option):
    cli("compile", f"--words={WORDS}", option, ARPA, out := tmp_path / "Gr.fst")
    assert label_pairs(out) == label_pairs(CONST)
    fst = read_fst(out)
    assert np.array_equal(fst.arcs, fst.sorted_by("ilabel").arcs)
    assert Header.parse(memoryview(out.read_bytes()))[0].fst_type == "const"
    assert_same_scores(read_lm(out, words=WORDS), read_lm(ARPA))


@pytest.mark.parametrize("path", [CONST, WITH_SYMBOLS])
def test_an_adapted_gr_fst_keeps_its_labels(cli, tmp_path, path):
    words = [f"--words={WORDS}"] if path == CONST else []
    cli("adapt", f"--text={CHAIN / 'in_domain.txt'}", *words, path, tmp_path / "new.fst")
    assert label_pairs(tmp_path / "new.fst") == label_pairs(path)


def test_a_word_that_the_old_grammar_lacks_needs_the_relabel_file(cli, file, tmp_path):
    small = file(
        "\\data\\\n\\1-grams:\n-99 <s> 0\n-.3 </s>\n-.3 tide\n\\2-grams:\n-.3 <s> tide\n\\end\\\n"
    )
    old, new = tmp_path / "Gr.fst", tmp_path / "new.fst"
    cli("compile", f"--words={WORDS}", f"--relabel={RELABEL}", small, old)
    assert "dropped" in cli("compile", f"--words={WORDS}", f"--like={old}", ARPA, new).err
    assert label_pairs(new) == label_pairs(old)
    shutil.copy(RELABEL, tmp_path)
    cli("compile", f"--words={WORDS}", f"--like={old}", ARPA, new)
    assert label_pairs(new) == label_pairs(CONST)


def test_a_relabel_file_of_another_build_is_refused(tmp_path):
    shutil.copy(CONST, tmp_path)
    old, new = zip(*map(str.split, RELABEL.read_text().splitlines()), strict=True)
    swapped = new[1], new[0], *new[2:]
    (tmp_path / "relabel").write_text(
        "".join(f"{a} {b}\n" for a, b in zip(old, swapped, strict=True))
    )
    with pytest.raises(LmAdaptError, match="different builds"):
        read_lm(tmp_path / "Gr.fst", words=WORDS)
    with pytest.raises(LmAdaptError, match="not a permutation"):
        read_relabel(RELABEL, SYMBOLS)


@pytest.mark.parametrize(
    ("pairs", "expected"),
    [
        ("1 6\n2 5\n3 4\n4 3\n5 2\n6 1\n", [0, 6, 5, 4, 3, 2, 1, 0, 0]),
        ("1 7\n2 5\n3 4\n4 3\n5 2\n6 1\n7 8\n", [0, 7, 5, 4, 3, 2, 1, 0, 0]),
        ("1 6\n2 5\n3 4\n6 1\n4 7\n5 7\n", [0, 6, 5, 4, 0, 0, 1, 0, 0]),
    ],
)
def test_the_spare_id_of_a_relabel_file_is_no_word(file, pairs, expected):
    assert read_relabel(file(pairs), SYMBOLS).tolist() == expected


def test_the_words_txt_of_an_ngram_graph_may_give_both_marks_one_id():
    labels = SymbolTable.read(NGRAM.with_name("words.txt")).labels
    assert labels["<s>"] == labels["</s>"]


def test_a_damaged_ngram_file_is_refused_or_read(load, tmp_path):
    ngram_layout().write(load(random_model(0, 4)), path := tmp_path / "Gr.fst")
    data, rng, refused = path.read_bytes(), random.Random(0), 0
    for trial in range(400):
        at = rng.randrange(len(data))
        path.write_bytes(data[:at] + (rng.randbytes(1) + data[at + 1 :] if trial % 8 else b""))
        try:
            assert math.isfinite(read_lm(path).score("a b"))
        except LmAdaptError:
            refused += 1
    assert refused > 100


def test_a_nonterminal_on_the_input_side_is_a_word_and_stays_there(cli, load, file, tmp_path):
    words = ["a", "#nonterm:contact", "b"]
    symbols, model = SymbolTable.for_words(words), load(random_model(1, 3, words))
    symbols.write(tmp_path / "words.txt")
    write_grammar(model, symbols, path := tmp_path / "G.fst")
    fst = read_fst(path)
    fst.arcs["olabel"][fst.arcs["olabel"] == 2] = 0
    write_const_fst(fst, path)
    assert_same_scores(read_lm(path), model)
    cli("boost", file("a"), path, tmp_path / "new.fst")
    assert label_pairs(tmp_path / "new.fst") == {(1, 1), (2, 0), (3, 3), (4, 0)}


@pytest.mark.parametrize("old", ["directory", "file"])
def test_the_lattices_of_an_ngram_graph_need_its_permuted_words(cli, file, tmp_path, old):
    words = NGRAM.with_name("words.txt")
    lattices = "ark:" + file(f"u\n0 1 {SymbolTable.read(words).labels['tide']} 20,0,\n1\n\n")
    old_lm = NGRAM if old == "file" else lay_out("ngram", tmp_path / "model")
    rescore = "rescore-lattice", f"--old-lm={old_lm}", f"--new-lm={ARPA}", lattices, "ark,t:-"
    assert "does not belong" in cli(*rescore, f"--words={WORDS}", status=1).err
    lines = cli(*rescore, f"--words={words}").out.splitlines()[1:]
    costs = [float(line.split()[-1].split(",")[0]) for line in lines if "," in line]
    assert sum(costs) == pytest.approx(20, abs=1e-3)  # the same model goes out and comes in

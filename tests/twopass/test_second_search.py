import itertools
import sys

import numpy as np
import pytest
from example_speech import (
    COLLECTION,
    GROUPS,
    REFERENCES,
    SENTENCES,
    model_without,
    sentences_with,
    speech,
)

from kaldi_lmadapt import Corpus, Lattices, SymbolTable, read_lm, train, two_pass, write_lm
from kaldi_lmadapt.wfst.shrinking import GraphShrinker, restricted

WORD, KEYS = "DOUGH", ("bakery-3", "bakery-5")
SOURCES = {
    "text": {"text": sentences_with(WORD)},
    "collection": {"collection": COLLECTION},
    "mix_lm": {"mix_lm": [model_without()]},
}


def uses(transcripts):
    return sum(words.count(WORD) for words in transcripts.values())


@pytest.mark.parametrize(
    ("source", "mode"), [*((source, None) for source in SOURCES), ("text", "rebuild")]
)
def test_a_new_word_comes_out_of_the_second_search(source, mode):
    result = two_pass(speech(*KEYS), model_without(WORD), mode=mode, **SOURCES[source])
    assert uses(result.text) > uses(result.transcripts["first_pass"]) == 0
    assert WORD in result.summary["new_words"]


@pytest.mark.parametrize("mode", ["lookahead", "reweight", "rebuild"])
def test_nothing_that_steered_the_search_stays_in_the_scores(mode):
    # A chain gives every utterance the same model, where the default method has folds.
    options = {"text": sentences_with(WORD), "graph_ngrams": 300, "method": "marginals"}
    result = two_pass(speech(*KEYS), model_without(), mode=mode, **options)
    model = result.model("all")
    for _, lattice in result.lattices():
        best = lattice.determinized(1.4, 0.11)
        expected = -np.log(10) * model.score(result.words.spell(best.best_path(1.4)))
        assert best.posteriors(1.4) @ best.costs(0) == pytest.approx(expected, abs=0.05)


def test_rescoring_says_that_it_adds_no_words(caplog):
    result = two_pass(speech(*KEYS), model_without(WORD), mode="rescore", **SOURCES["text"])
    assert uses(result.text) == 0
    assert f"cannot come out ({WORD}" in caplog.text


def test_references_give_the_control_a_search_and_change_nothing_else(tmp_path):
    options = {"utt2group": GROUPS, **SOURCES["text"]}
    scored = two_pass(speech(), model_without(WORD), tmp_path / "a", ref=REFERENCES, **options)
    blind = two_pass(speech(), model_without(WORD), tmp_path / "b", **options)
    assert uses(scored.transcripts["control"]) > uses(blind.transcripts["control"]) == 0
    assert (tmp_path / "a/lat.gz").read_bytes() == (tmp_path / "b/lat.gz").read_bytes()


def test_a_restricted_model_keeps_its_listed_probabilities_and_sums_to_one():
    model = model_without()
    is_kept = np.random.default_rng(0).random(len(model.vocabulary)) < 0.5
    is_kept[[model.vocabulary.start, model.vocabulary.end]] = True
    part = restricted(model, is_kept)
    old_ids = model.vocabulary.ids(part.vocabulary)
    assert old_ids.tolist() == np.flatnonzero(is_kept).tolist()
    for level in (2, 3):
        listed, rows = model.trie.ngrams(level), part.trie.ngrams(level)
        assert old_ids[rows].tolist() == listed[is_kept[listed].all(axis=1)].tolist()
        assert part.logprobs(rows) == pytest.approx(model.logprobs(old_ids[rows]))
    words = np.delete(np.arange(len(part.vocabulary), dtype=np.int32), part.vocabulary.start)
    for history in part.trie.ngrams(2)[:40]:
        rows = np.column_stack([np.tile(history, (len(words), 1)), words])
        assert (10.0 ** part.logprobs(rows)).sum() == pytest.approx(1, abs=1e-4)


def test_no_room_in_a_graph_goes_to_words_that_it_lacks():
    model = model_without()
    symbols = SymbolTable.for_words(model.vocabulary.words[::2])
    shrunk = GraphShrinker(symbols, None, 100)(model)
    assert set(shrunk.vocabulary) <= symbols.labels.keys()
    assert 80 <= sum(shrunk.sizes[1:]) <= 100


def test_a_rebuilt_graph_is_as_large_as_the_user_s(tmp_path, file):
    first = two_pass(speech(*KEYS), model_without(), beta=0)
    words = model_without().vocabulary.words[3:150]
    pairs = [" ".join(pair) for pair in itertools.product(words, words)]
    large = train(Corpus.from_sentences([*SENTENCES, *pairs]))
    decoder = file("import sys\nopen(sys.argv[1] + '/lat.gz', 'w').write('bakery-3 \\n\\n')\n")
    lattices = Lattices(
        list(first.lattices()), first.words, model_without(), decoder=f"{sys.executable} {decoder}"
    )
    two_pass(lattices, large, tmp_path / "out", mode="rebuild", acoustic_scale=1.5)
    assert sum(large.sizes[1:]) > 40_000
    assert sum(read_lm(tmp_path / "out/models/all/graph.arpa.gz").sizes[1:]) <= 10_000


def test_new_words_are_listed_for_a_lexicon(cli, tmp_path, file):
    two_pass(speech(*KEYS), model_without(WORD), tmp_path / "first", mode="rescore")
    write_lm(model_without(WORD), tmp_path / "lm.arpa")
    options = f"--lm={tmp_path}/lm.arpa", f"--words={tmp_path}/first/words.txt"
    sources = f"--collection={COLLECTION}", f"--text={file('THE ZYMURGY OF BREAD')}"
    arguments = *options, *sources, "--only-new-words", tmp_path / "first/lat.gz", tmp_path / "out"
    cli("two-pass", *arguments)
    listed = [line.split()[0] for line in (tmp_path / "out/new_words.txt").read_text().splitlines()]
    absent = set(model_without().vocabulary) - set(model_without(WORD).vocabulary)
    assert (listed[0], set(listed[1:])) == ("ZYMURGY", absent)
    cli("two-pass", "--max-new-words=2", *arguments)
    assert (tmp_path / "out/new_words.txt").read_text().split()[::2] == listed[:2]
    cli("two-pass", *options, *sources, tmp_path / "first/lat.gz", tmp_path / "out")
    cli("two-pass", *arguments)
    assert all((tmp_path / "out" / name).exists() for name in ("text", "summary.json", "lat.gz"))


def test_references_as_text_are_warned_of(caplog):
    references = COLLECTION.with_name("text")
    two_pass(speech(), model_without(), text=references, ref=references, mode="rescore")
    assert "--text is the file of references" in caplog.text


def test_a_collection_may_be_a_list_of_lines():
    lines = COLLECTION.read_text().splitlines()
    listed, named = (
        two_pass(speech(), model_without(), collection=given, utt2group=GROUPS, mode="rescore")
        for given in (lines, COLLECTION)
    )
    assert listed.summary["groups"] == named.summary["groups"]

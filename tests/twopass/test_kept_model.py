"""`two-pass --write-lm`."""

import numpy as np
import pytest
from example_speech import TOKENS, model_without, posteriors, sentences_with, speech, spoken
from tiny_neural import save_model

from kaldi_lmadapt import (
    Corpus,
    Lattices,
    LmAdaptError,
    Posteriors,
    SymbolTable,
    read_lm,
    train,
    two_pass,
    write_lm,
)
from kaldi_lmadapt.lattice.nbest import Hypothesis, as_lattice, without_ranks
from kaldi_lmadapt.twopass import kept_model


def logprob(model, sentences):
    rows = Corpus.from_sentences(sentences).ngrams(model.vocabulary, model.order)
    return model.logprobs(rows[rows[:, -1] >= 0]).sum()


def said(*sentences, sure=0.999):
    return Posteriors(
        {f"u{i}": posteriors(spoken(s), sure) for i, s in enumerate(sentences)}, TOKENS
    )


@pytest.mark.parametrize("name", ["kept.arpa", "kept.bin", "kept.fst"])
def test_the_model_has_the_new_words_and_suits_the_speech(tmp_path, name):
    old = model_without("DOUGH")
    options = {"text": sentences_with("DOUGH"), "hotwords": ["ZANZIBAR"]}
    result = two_pass(speech(), old, tmp_path / "out", write_lm=tmp_path / name, **options)
    kept = read_lm(tmp_path / name)
    assert "DOUGH" not in old.vocabulary
    assert {"DOUGH", "ZANZIBAR", *old.vocabulary} - {"<unk>"} <= {*kept.vocabulary}
    known = [words for words in result.text.values() if all(w in old.vocabulary for w in words)]
    assert logprob(kept, known) > logprob(old, known) + len(known)
    unigram = kept.logprob[1][kept.vocabulary.id("ZANZIBAR")]
    assert unigram == pytest.approx(np.median(old.logprob[1]), abs=1)


def test_a_rescoring_run_keeps_the_texts_words_too(tmp_path):
    options = {"text": sentences_with("DOUGH"), "mode": "rescore"}
    two_pass(speech(), model_without("DOUGH"), write_lm=tmp_path / "kept.arpa", **options)
    assert "DOUGH" in read_lm(tmp_path / "kept.arpa").vocabulary


@pytest.mark.parametrize(("trust", "is_kept"), [(0.3, True), (1.01, False)])
def test_only_a_sure_spelling_is_kept(tmp_path, monkeypatch, trust, is_kept):
    monkeypatch.setattr(kept_model, "_SURE_SPELLING", trust)
    result = two_pass(said("THE ZUGZWANG"), model_without(), write_lm=tmp_path / "kept.arpa")
    assert result.text["u0"] == ["THE", "ZUGZWANG"]
    assert ("ZUGZWANG" in read_lm(tmp_path / "kept.arpa").vocabulary) == is_kept


@pytest.mark.parametrize("neural", [False, True])
def test_the_model_keeps_to_the_size_and_sums_to_one(tmp_path, neural):
    options = {"neural_lm": save_model(tmp_path / "tiny"), "neural_check": False} if neural else {}
    two_pass(speech(), model_without(), write_lm=tmp_path / "kept.bin", graph_ngrams=900, **options)
    kept = read_lm(tmp_path / "kept.bin")
    assert 800 < sum(kept.sizes[1:]) <= 900
    rows = np.tile(kept.vocabulary.ids(["<s>", "THE", "THE"]), (len(kept.vocabulary), 1))
    rows[:, -1] = np.arange(len(rows))
    assert (10.0 ** kept.logprobs(rows)).sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("lm.arpa", "would replace the input --lm"),
        ("out/text", "is both --write-lm and an output"),
        ("out", "is both --write-lm and an output"),
        ("out/work/kept.arpa", "must stay as it is"),
        ("folder", "is a directory"),
        ("new/", "is a directory"),
        ("missing/kept.arpa", "cannot write in"),
        ("out/G.fst", "the next run"),
        ("lm.arpa/kept.arpa", "cannot write in"),
    ],
)
def test_a_bad_target_is_refused_before_any_decoding(tmp_path, target, message):
    write_lm(model_without(), tmp_path / "lm.arpa")
    (tmp_path / "folder").mkdir()
    with pytest.raises(LmAdaptError, match=message):
        two_pass(speech(), tmp_path / "lm.arpa", tmp_path / "out", write_lm=f"{tmp_path}/{target}")
    assert not (tmp_path / "out/work/first_pass").exists()


def test_a_rerun_may_add_the_model_in_its_own_folder(tmp_path):
    two_pass(speech(), model_without(), tmp_path / "out")
    (stamp,) = tmp_path.glob("out/work/lookahead/*/stamp")
    before = stamp.stat().st_mtime_ns
    for _ in range(2):
        two_pass(speech(), model_without(), tmp_path / "out", write_lm=tmp_path / "out/lm.arpa")
    assert stamp.stat().st_mtime_ns == before
    assert read_lm(tmp_path / "out/lm.arpa").order == 3


def test_a_word_of_the_lattices_that_the_model_lacks_is_kept_if_it_came_out(tmp_path):
    symbols = SymbolTable.for_words(["THE", "KAYAK", "CANOE"])
    lattice = without_ranks(as_lattice([Hypothesis("u-1", ["THE", "KAYAK"], 0, 0)], symbols))
    old = model_without()
    in_graph = train(Corpus.from_sentences(["THE KAYAK", "THE CANOE"]))
    two_pass(Lattices([("u", lattice)], symbols, in_graph), old, write_lm=tmp_path / "kept.arpa")
    kept = read_lm(tmp_path / "kept.arpa")
    assert {*kept.vocabulary} - {*old.vocabulary} == {"KAYAK"}
    assert logprob(kept, ["THE KAYAK"]) > -8

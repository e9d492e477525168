import random

import numpy as np
import pytest
from kaldi_files import FOLDER, SYMBOLS, WORDS, assert_same_paths, kaldi, needs_kaldi
from reference import random_model, random_sentences

from kaldi_lmadapt import LmAdaptError, SymbolTable, read_lm
from kaldi_lmadapt.wfst.formats import carpa

KALDIS = (FOLDER / "new.carpa").read_bytes()


def test_the_file_is_kaldis_but_for_rounding(cli, tmp_path):
    cli("compile", WORDS, FOLDER / "new.arpa", tmp_path / "G.carpa")
    ours = (tmp_path / "G.carpa").read_bytes()
    first, last = KALDIS.index(b"<LmStates> ") + 20, KALDIS.index(b"</LmStates>")
    assert (ours[:first], ours[last:]) == (KALDIS[:first], KALDIS[last:])
    cells, expected = (np.frombuffer(data[first:last], "<i4") for data in (ours, KALDIS))
    is_float = np.abs(expected) > 1 << 20
    assert (cells == expected)[~is_float].all()
    assert (np.abs(cells - expected)[is_float] <= 2).all()


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("max_distance", [carpa.MAX_DISTANCE, 12])
def test_scores_survive_any_labels_and_far_links(load, tmp_path, monkeypatch, order, max_distance):
    monkeypatch.setattr(carpa, "MAX_DISTANCE", max_distance)
    model = load(random_model(order, order, gaps=True))
    symbols = SymbolTable({"<eps>": 0, "d": 1, "</s>": 2, "b": 5, "<s>": 6, "a": 7, "c": 9})
    carpa.write_carpa(model, symbols, tmp_path / "G")
    again = read_lm(tmp_path / "G", words=symbols)
    for sentence in random_sentences(0):
        assert again.score(sentence) == pytest.approx(model.score(sentence), abs=1e-4)


@needs_kaldi
def test_kaldi_follows_far_links(tmp_path, monkeypatch):
    monkeypatch.setattr(carpa, "MAX_DISTANCE", 12)
    carpa.write_carpa(read_lm(FOLDER / "new.arpa"), SYMBOLS, tmp_path / "G")
    assert (tmp_path / "G").stat().st_size > len(KALDIS)
    ours, theirs = (
        kaldi("lattice-lmrescore-const-arpa", f"ark:{FOLDER / 'compact.ark'}", name, "ark,t:-")
        for name in (tmp_path / "G", FOLDER / "new.carpa")
    )
    assert_same_paths(ours, theirs)


def test_words_without_a_label_are_dropped_and_listed(cli, file, tmp_path):
    words = file("<eps> 0\na 1\nc 2\n<s> 3\n</s> 4\n")
    options = "--format=carpa", f"--words={words}", f"--write-missing={tmp_path / 'missing'}"
    assert "dropped" in cli("compile", *options, FOLDER / "new.arpa", tmp_path / "G").err
    kept, whole = (
        read_lm(tmp_path / "G", words=SymbolTable.read(words)),
        read_lm(FOLDER / "new.arpa"),
    )
    assert set(kept.vocabulary) == {"a", "c", "<s>", "</s>"}
    for sentence in random_sentences(1, words="ac"):
        assert kept.score(sentence) == pytest.approx(whole.score(sentence), abs=1e-4)
    assert sorted((tmp_path / "missing").read_text().split()[::2]) == ["b", "d"]


def test_a_table_without_sentence_marks_is_refused(cli, file, tmp_path):
    words = f"--words={file('<eps> 0' + chr(10) + 'a 1')}"
    assert (
        "lacks <s>"
        in cli("compile", words, FOLDER / "new.arpa", tmp_path / "G.carpa", status=1).err
    )
    assert not (tmp_path / "G.carpa").exists()


def test_a_cut_off_file_is_refused(file):
    for size in range(len(carpa.MAGIC), len(KALDIS) - 20, 37):
        with pytest.raises(LmAdaptError, match="cut off"):
            read_lm(file(KALDIS[:size]), words=SYMBOLS)


def test_damage_gives_a_model_or_a_message(file):
    rng, refused = random.Random(0), 0
    for _ in range(300):
        data = bytearray(KALDIS)
        data[rng.randrange(len(data))] = rng.randrange(256)
        try:
            read_lm(file(bytes(data), "G.carpa"), words=SYMBOLS)
        except LmAdaptError:
            refused += 1
    assert refused > 100

"""Large models are read, counted and merged in pieces, whose size must change nothing."""

import errno
import io
import random
import tempfile

import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus, mix, parallel, read_lm, train, write_lm
from kaldi_lmadapt.kaldi import text
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lm import packed, staging, trie


@pytest.fixture
def in_pieces(monkeypatch):
    def shrink():
        monkeypatch.setattr(text, "_CHUNK", 200)
        monkeypatch.setattr(trie, "BLOCK", 5)
        monkeypatch.setattr(parallel.blocks, "__defaults__", (7,))
        monkeypatch.setattr(packed, "_ITEMS_AT_ONCE", 3)
        monkeypatch.setattr(staging, "_IN_MEMORY", 50)

    return shrink


@pytest.mark.parametrize("seed", range(3))
def test_a_shuffled_file_with_gaps_and_repeats(seed, in_pieces, file, plain):
    rng, sections = random.Random(seed), random_model(seed, 4).arpa().split("-grams:\n")
    for order in (2, 3, 4):
        body, slash, heading = sections[order].partition("\\")
        lines = [line + "\n" for line in body.splitlines() if line]
        lines = rng.choices(lines, k=len(lines))
        sections[order] = "".join(lines) + slash + heading
    name = file("-grams:\n".join(sections))
    whole = plain(read_lm(name)).arpa()
    in_pieces()
    assert plain(read_lm(name)).arpa() == whole


@pytest.mark.parametrize("smoothing", ["kn", "wb"])
def test_training_and_mixing(smoothing, in_pieces, plain):
    def mixed():
        texts = (Corpus.from_sentences(random_sentences(seed, 60)) for seed in (0, 1))
        return plain(mix([train(part, 4, smoothing=smoothing) for part in texts], [1, 2])).arpa()

    whole = mixed()
    in_pieces()
    assert mixed() == whole


@pytest.mark.parametrize("name", ["lm.bin", "G.fst"])
def test_writing(name, in_pieces, load, tmp_path):
    model, path = load(random_model(0, 4)), tmp_path / name

    def written():
        write_lm(model, path, words=SymbolTable.for_words(model.vocabulary))
        return path.read_bytes()

    whole = written()
    in_pieces()
    assert written() == whole


@pytest.mark.parametrize("room", [None, 0, 130, 250])
def test_a_temporary_folder_that_is_missing_or_fills(
    room, in_pieces, file, plain, monkeypatch, caplog, tmp_path
):
    class Filling(io.FileIO):
        def write(self, data):
            if self.tell() == room:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data[: room - self.tell()])

    name = file(random_model(1, 4).arpa())
    whole = plain(read_lm(name)).arpa()
    in_pieces()
    if room is None:
        monkeypatch.setattr(tempfile, "tempdir", name)
    else:
        monkeypatch.setattr(
            tempfile, "TemporaryFile", lambda **_: Filling(tempfile.mkstemp(dir=tmp_path)[0], "r+")
        )
    assert plain(read_lm(name)).arpa() == whole
    assert "Set TMPDIR" in caplog.text

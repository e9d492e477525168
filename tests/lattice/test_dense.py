import itertools

import pytest
from lattices import WORDS

from kaldi_lmadapt import read_lattices


def ties(key, length):
    """A raw lattice with two words, of nearly equal cost, at each step."""
    steps = itertools.product(range(length), (1, 2))
    arcs = "".join(f"{i} {i + 1} {word} {word} 0,{word / 100}\n" for i, word in steps)
    return f"{key} \n{arcs}{length} 0,0\n\n"


def test_a_lattice_too_dense_to_determinize_is_named_and_keeps_its_best_path(
    cli, file, tmp_path, monkeypatch
):
    monkeypatch.setattr("kaldi_lmadapt.lattice.lattice._MAX_DETERMINIZE_WORK", 100)
    cli("train", "--order=1", file("a b c d\n"), model := tmp_path / "lm.arpa")
    result = cli(
        *("rescore-lattice", f"--words={file(WORDS)}", f"--old-lm={model}", f"--new-lm={model}"),
        *(file(ties("dense", 50) + ties("small", 2)), tmp_path / "out"),
    )
    assert "the lattice of dense is too dense to determinize" in result.err
    lattices = dict(read_lattices(tmp_path / "out"))
    assert lattices["dense"].arcs["word"].tolist() == [1] * 50 + [0]
    assert lattices["dense"].frames.tolist() == [1] * 50
    assert lattices["dense"].arcs["acoustic"].sum() == pytest.approx(0.5)
    assert len(lattices["small"].arcs) == 5

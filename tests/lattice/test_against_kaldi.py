import numpy as np
import pytest
from kaldi_files import FOLDER, WORDS, assert_same_paths, kaldi, needs_kaldi, table

from kaldi_lmadapt import read_lattices, write_lattices
from kaldi_lmadapt.kaldi.matrices import read_matrices

COMPACT = (FOLDER / "compact.txt").read_text()


def copy(lattices, wspecifier):
    with write_lattices(wspecifier) as write:
        for key, lattice in lattices:
            write(key, lattice)


@pytest.mark.parametrize("name", ["compact.ark", "compact.txt"])
def test_lattices_read_as_kaldi_prints_them(name, tmp_path):
    copy(read_lattices(f"ark:{FOLDER / name}"), f"ark,t:{tmp_path / 'lat'}")
    assert_same_paths((tmp_path / "lat").read_text(), COMPACT)


def test_determinization_keeps_the_paths_that_kaldi_keeps(tmp_path):
    raw = read_lattices(f"ark:{FOLDER / 'raw.ark.gz'}")
    copy(
        ((key, lattice.determinized(0.1, 100)) for key, lattice in raw), f"ark,t:{tmp_path / 'lat'}"
    )
    assert_same_paths((tmp_path / "lat").read_text(), COMPACT)


@pytest.mark.parametrize("old", ["old.fst", "old.arpa"])
@pytest.mark.parametrize("script", ["fst", "carpa"])
def test_rescoring_gives_the_costs_of_kaldis_scripts(cli, tmp_path, old, script):
    cli("convert", WORDS, FOLDER / f"new.{script}", tmp_path / "new.bin")
    models = f"--old-lm={FOLDER / old}", f"--new-lm={tmp_path / 'new.bin'}"
    ours = cli("rescore-lattice", WORDS, *models, f"ark:{FOLDER / 'compact.ark'}", "ark,t:-").out
    assert_same_paths(ours, (FOLDER / f"rescored_{script}.txt").read_text())


def test_compressed_matrices_read_as_kaldi_prints_them():
    data = (FOLDER / "compressed.ark").read_bytes()
    assert all(b"\0B" + kind in data for kind in (b"CM ", b"CM2 ", b"CM3 "))
    ours = dict(read_matrices(f"ark:{FOLDER / 'compressed.ark'}"))
    theirs = dict(read_matrices(f"ark:{FOLDER / 'decompressed.txt'}"))
    assert ours.keys() == theirs.keys()
    for key, matrix in theirs.items():
        np.testing.assert_allclose(ours[key], matrix, atol=1e-5)


@needs_kaldi
@pytest.mark.parametrize("form", ["ark", "ark,t"])
@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize("table_kind", ["ark", "scp"])
def test_kaldi_reads_our_lattices(tmp_path, form, raw, table_kind):
    lattices = read_lattices(f"ark:{FOLDER / 'compact.ark'}")
    copy(
        ((key, lattice.unpacked() if raw else lattice) for key, lattice in lattices),
        f"{form},scp:{tmp_path / 'ark'},{tmp_path / 'scp'}",
    )
    printed = kaldi("lattice-copy", f"{table_kind}:{tmp_path / table_kind}", "ark,t:-")
    assert_same_paths(printed, COMPACT)


@needs_kaldi
def test_kaldi_rescores_with_our_files_as_with_its_own(cli, tmp_path):
    def rescored(kind, grammar):
        lattices = f"ark:{FOLDER / 'compact.ark'}"
        if kind == "carpa":
            return kaldi("lattice-lmrescore-const-arpa", lattices, grammar, "ark,t:-")
        phi = f"--phi-label={table('words.txt')['#0'][0]}"
        return kaldi("lattice-compose", phi, lattices, grammar, "ark,t:-")

    for kind in "fst", "carpa":
        cli("compile", WORDS, FOLDER / "new.arpa", tmp_path / f"G.{kind}")
        assert_same_paths(
            rescored(kind, tmp_path / f"G.{kind}"), rescored(kind, FOLDER / f"new.{kind}")
        )

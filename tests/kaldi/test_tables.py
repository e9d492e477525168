import shutil
import struct
import subprocess

import numpy as np
import pytest

from kaldi_lmadapt import LmAdaptError, read_lattices
from kaldi_lmadapt.kaldi.matrices import format_matrix, read_matrices
from kaldi_lmadapt.kaldi.streams import open_input
from kaldi_lmadapt.kaldi.tables import read_entries

MATRIX = np.arange(20, dtype=np.float32).reshape(5, 4)
RANGES = {
    "1:2": MATRIX[1:3],
    "0:0,1:3": MATRIX[:1, 1:],
    ":,2:2": MATRIX[:, 2:3],
    "3:7": MATRIX[3:],
}


@pytest.fixture
def script(file):
    archive = file(b"u " + format_matrix(MATRIX))
    return lambda ranges: "scp:" + file(f"part {archive}:2[{ranges}]\n")


@pytest.mark.parametrize("ranges", RANGES)
def test_a_range_in_a_script_takes_part_of_a_matrix(ranges, script):
    assert np.array_equal(dict(read_matrices(script(ranges)))["part"], RANGES[ranges])


@pytest.mark.skipif(not shutil.which("copy-feats"), reason="needs Kaldi")
@pytest.mark.parametrize("ranges", RANGES)
def test_kaldi_reads_the_ranges_alike(ranges, script, tmp_path):
    subprocess.run(["copy-feats", script(ranges), f"ark:{tmp_path}/out"], check=True)
    assert np.array_equal(dict(read_matrices(tmp_path / "out"))["part"], RANGES[ranges])


@pytest.mark.parametrize("ranges", ["2:1", "0:8", "5:6", "0:1,0:4", "0:1,0:1,0:1", "a:b", "-1:2"])
def test_a_range_outside_the_matrix_is_refused(ranges, script):
    with pytest.raises(LmAdaptError, match=r"entry part: .* not a range within its 5 rows"):
        list(read_matrices(script(ranges)))


def test_a_pipe_may_end_in_head_but_other_failures_count():
    with open_input("seq 1000000 | head -n 2 |") as stream:
        assert stream.read() == b"1\n2\n"
    for command in "false | head -n 2 |", "seq 1000000 | head -n 2 && echo lost |":
        with pytest.raises(LmAdaptError, match="failed with status"), open_input(command) as stream:
            stream.read()


def test_an_entry_that_declares_too_much_is_refused_unread(file):
    header = file(b"u \0BFM " + struct.pack("<bibi", 4, 1 << 30, 4, 64))
    with pytest.raises(LmAdaptError, match=r"entry u: .* 2 GiB"):
        list(read_matrices(f"ark:cat {header} /dev/zero |"))


def test_an_endless_entry_is_refused_at_the_limit(monkeypatch):
    monkeypatch.setattr("kaldi_lmadapt.kaldi.tables._MAX_ENTRY_BYTES", 1 << 16)
    with pytest.raises(LmAdaptError, match=r"entry u: .* 2 GiB"):
        list(read_lattices("ark:(echo 'u '; yes '0 1 2 0,0,') |"))


def test_an_entry_that_memory_cannot_hold_is_named(file):
    with pytest.raises(LmAdaptError, match=r"entry u: .* fit in memory"):
        list(read_entries(file("u 1\n"), lambda cursor: bytes(1 << 60)))

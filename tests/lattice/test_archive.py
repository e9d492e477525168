import struct

import pytest
from lattices import paths, random_lattice

from kaldi_lmadapt import LmAdaptError, read_lattices, write_lattices
from kaldi_lmadapt.wfst.formats.fst import Header


def copy(rspecifier, wspecifier, change=lambda lattice: lattice):
    with write_lattices(wspecifier) as write:
        for key, lattice in read_lattices(rspecifier):
            write(key, change(lattice))


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize(
    ("wspecifier", "rspecifier"),
    [
        ("ark:x", "ark,s,cs:x"),
        ("ark,t:x", "ark:x"),
        ("ark:x.gz", "x.gz"),
        ("ark:| gzip >x", "ark:gunzip -c x |"),
        ("ark,scp:x,x.scp", "scp:x.scp"),
        ("ark,t,scp:x,x.scp", "scp:x.scp"),
    ],
)
def test_round_trips(wspecifier, rspecifier, raw, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    entries = [random_lattice(seed, raw) for seed in range(4)]
    copy(file("".join(entries)), wspecifier)
    copy(rspecifier, "ark,t:back")
    for before, after in zip(
        entries, (tmp_path / "back").read_text().split("\n\n")[:-1], strict=True
    ):
        assert paths(after) == paths(before)


@pytest.mark.parametrize("seed", range(4))
def test_the_non_compact_form_has_the_same_paths(seed, file, tmp_path):
    copy(file(random_lattice(seed)), f"ark,t:{tmp_path}/raw", lambda lattice: lattice.unpacked())
    assert paths((tmp_path / "raw").read_text()) == paths(random_lattice(seed))


def test_double_precision_is_read(file):
    data = b"u " + Header("vector", "compactlattice84", state_count=2).pack()
    data += struct.pack("<ddiqiiddiii", *[float("inf")] * 2, 0, 1, 3, 3, 1.5, 2.5, 1, 7, 1)
    data += struct.pack("<ddiq", 0, 0, 0, 0)
    ((_, lattice),) = read_lattices(file(data))
    assert (lattice.best_path(), lattice.costs(1).sum(), list(lattice.frames)) == ([3], 4, [7])


def test_a_cut_archive_is_an_error_and_leaves_no_output(file, tmp_path):
    copy(file(random_lattice(0)), f"ark:{tmp_path}/whole")
    data = (tmp_path / "whole").read_bytes()
    for size in range(0, len(data), 5):
        with pytest.raises(LmAdaptError):
            copy(file(data[:size], "cut"), f"ark,scp:{tmp_path}/out,{tmp_path}/out.scp")
    assert not [path for path in tmp_path.iterdir() if "out" in path.name]


def test_the_permissive_option_reads_up_to_the_damage(file):
    name = file(random_lattice(0) + "next \n0 1 x\n\n")
    assert [key for key, _ in read_lattices(f"ark,p:{name}")] == ["utt0"]
    with pytest.raises(LmAdaptError, match=r"the entry next: `0 1 x`"):
        list(read_lattices(f"ark:{name}"))

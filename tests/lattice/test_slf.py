import math

import pytest

from kaldi_lmadapt import read_lattices

ON_NODES = """VERSION=1.0
# a comment
base=10
N=4 L=4
I=0 W=</s>
I=1 W=yes
I=2 W=no
I=3 W=!NULL
J=0 S=3 E=1 a=-20 l=-1
J=1 S=3 E=2 a=-10 l=-3
J=2 S=1 E=0
J=3 S=2 E=0
"""
ON_LINKS = """base=10
NODES=2 LINKS=2
I=0
I=1
J=0 START=0 END=1 WORD=yes a=-20 l=-1
J=1 S=0 E=1 W=no a=-10 l=-3"""


@pytest.mark.parametrize("slf", [ON_NODES, ON_LINKS])
def test_words_and_scores_carry_over(slf, cli, file, tmp_path):
    words, archive = tmp_path / "words.txt", tmp_path / "lat.ark"
    cli("import-slf", "--write-words", words, file(slf, "u.1.slf"), archive)
    assert cli("best-path", "--words", words, archive, "-").out == "u.1 yes\n"
    assert cli("best-path", "--words", words, "--acoustic-scale=1", archive, "-").out == "u.1 no\n"
    ((_, lattice),) = read_lattices(archive)
    assert lattice.costs(0.1).sum() == pytest.approx(7 * math.log(10))


def test_a_cut_file_is_refused(cli, file, tmp_path):
    result = cli("import-slf", "--write-words=-", file(ON_NODES[:-12]), tmp_path / "out", status=1)
    assert "not a whole SLF lattice" in result.err


def test_two_files_may_not_share_a_key(cli, file, tmp_path):
    names = file(ON_NODES, "a/u.slf"), file(ON_LINKS, "b/u.lat")
    result = cli("import-slf", "--write-words=-", *names, tmp_path / "out", status=1)
    assert "would both be u" in result.err

import pytest

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.lexicon.files import lexicon_lines


def entries(name):
    return [(word, " ".join(phones)) for _, word, phones in lexicon_lines(name)]


@pytest.mark.parametrize(
    "lexicon",
    [
        "\ufeffmom M AA M\r\nmom(2) M AO M\r\n",
        ";;; a comment\nmom  M AA M\nmom(1)  M AO M # rare\n",
        "mom\t0.93\tM AA M\nmom\t7e-2\tM AO M\n",
        "mom\xa0M\xa0AA\xa0M\nmom M AO M\n",
        "mom 1 M AA M\nmom 1 M AO M\n",
        "mom\t0.99\t0.2\t1.0\t1.0\tM AA M\nmom\tM AO M\n",
        "mom\t1\t0.2\t1\t2.5\tM AA M\nmom\tM AO M\n",
        "mom 1 0.2 1 1 M AA M\nmom 0,5 0.2 1 1 M AO M\n",
    ],
)
def test_layouts(file, lexicon):
    assert entries(file(lexicon)) == [("mom", "M AA M"), ("mom", "M AO M")]


def test_a_phone_may_be_a_digit(file):
    assert entries(file("eux 2\noeuf 9 f\n")) == [("eux", "2"), ("oeuf", "9 f")]
    assert entries(file("eux 1.0 2\noeuf 1.0 9 f\n")) == [("eux", "2"), ("oeuf", "9 f")]


def test_a_probability_above_one_is_refused(file):
    with pytest.raises(LmAdaptError, match=r":1: the probability is 3\.5"):
        entries(file("mom 3.5 M AA M\n"))

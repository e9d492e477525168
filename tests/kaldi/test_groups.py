import pytest

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.kaldi.groups import read_utt2group


@pytest.mark.parametrize(
    ("lines", "groups"),
    [
        ("a one\nb two\n", ["one", "two"]),
        ("a Speaker 1\nb\tSpeaker  2 \n", ["Speaker 1", "Speaker 2"]),
        ("a talk 0.00 1.5\nb talk 1.5 -1\n", ["talk", "talk"]),
        ("a talk 0 1e1 A\nb call .5 3 1\n", ["talk", "call"]),
        ("a Room 2 3\nb Hall\nc Hall\n", ["Room 2 3", "Hall", "Hall"]),
    ],
)
def test_a_group_is_the_rest_of_the_line_or_the_recording_of_a_segment(lines, groups, file):
    assert list(read_utt2group(file(lines)).values()) == groups


def test_a_broken_segments_line_is_not_a_group_of_its_own(file):
    with pytest.raises(LmAdaptError, match="segments file, but not the lines of c"):
        read_utt2group(file("a talk 0 1\nb talk 1 2\nc talk 2\n"))

from kaldi_lmadapt.kaldi.marks import is_tag


def test_tags_are_told_from_spoken_words():
    tags = ["<unk>", "[noise]", "{breath}", "++UM++", "!SIL"]
    words = ["a", "C++", "!EXCLAMATION-POINT", "{LEFT-BRACE", "<"]
    assert list(filter(is_tag, tags + words)) == tags

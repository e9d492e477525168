"""The sentence marks, the unknown word, and tags for sounds that are not words."""

import re

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
UNKNOWN_SPELLINGS = (UNKNOWN, "<UNK>", "[unk]", "[UNK]", "<oov>", "<OOV>")
_TAG = re.compile(r"<.*>|\[.*\]|\{.*\}|\+\+.*\+\+|![A-Za-z]+")


def is_tag(word: str) -> bool:
    """Whether a word is one such as `<unk>`, `[noise]` or `!SIL`, whose letters are not spoken."""
    return bool(_TAG.fullmatch(word))

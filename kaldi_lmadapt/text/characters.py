"""Characters that are written and not spoken: escapes, invisible marks and lookalikes."""

from __future__ import annotations

import html
import re
import unicodedata
from functools import cache
from itertools import dropwhile

from kaldi_lmadapt.text.code_pages import readable

_INVISIBLE = re.compile("[\xad\u200e\u200f\u202a-\u202e\u2060-\u2069\ufe00-\ufe0f\ufeff™®©℠]")
_ESCAPE = re.compile(r"\x1b\[[\d;]*[A-Za-z]|&#?\w{2,8};")
_LOOKALIKES = str.maketrans("’‘ʼ´`‐‑\u200b", "'''''-- ")


@cache
def is_word_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN" or character in "\u200c\u200d"


def unescaped(text: str) -> str:
    """Without a terminal's colour codes, and with letters for HTML's entities."""
    return _ESCAPE.sub(lambda found: html.unescape(found[0]) if found[0][0] == "&" else "", text)


def cleaned(token: str) -> str:
    """Without invisible marks, and with plain forms for full-width letters and ligatures."""
    token = _INVISIBLE.sub("", readable(token)).translate(_LOOKALIKES).replace("№", "No.")
    # Thai and Lao vowels, and fractions, would be taken apart.
    return re.sub("[^\u0e33\u0eb3½¼¾]+", lambda run: unicodedata.normalize("NFKC", run[0]), token)


def trimmed(word: str, joiners: str) -> str:
    """Without joiners at its edges, or accents that have no letter under them."""
    rest = dropwhile(lambda c: c in joiners or unicodedata.category(c)[0] == "M", word)
    return "".join(rest).rstrip(joiners)

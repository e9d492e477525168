"""Text that is not UTF-8. Its bytes reach us as the surrogates of `surrogateescape`."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.text import encode

RAW_BYTE = re.compile("[\udc80-\udcff]")
WESTERN = "cp1252"
MULTIBYTE = ("gb18030", "big5", "cp932", "euc_jp", "cp949")
_CODE_PAGES = (
    *(WESTERN, "cp1250", "iso8859-2", "cp1251", "koi8-r", "cp866", "cp1253", "cp1254", "cp1255"),
    *("cp1256", "cp1257", "cp874", *MULTIBYTE, "mac-roman", "cp850"),
)
_APOSTROPHES = str.maketrans("’‘ʼ", "'''")
_SAMPLE = 300


def readable(word: str) -> str:
    """A word in NFC with plain apostrophes. Bytes that are not UTF-8 are taken for Latin-1."""
    data = encode(word)
    for encoding in ("utf-8", WESTERN):
        with suppress(UnicodeDecodeError):
            return unicodedata.normalize("NFC", data.decode(encoding)).translate(_APOSTROPHES)
    return data.decode("latin-1")


def recoded(token: str, code_page: str) -> str:
    """A token as Unicode. One that is valid UTF-8 stays, unless that may well be by chance."""
    if code_page in MULTIBYTE or RAW_BYTE.search(token):
        with suppress(UnicodeDecodeError):
            return encode(token).decode(code_page)
    return token


def transcoded(chunks: Iterable[bytes], code_page: str | None, name: str) -> Iterator[bytes]:
    """Chunks of whole lines in a named code page, as UTF-8."""
    lines = 1
    for chunk in chunks:
        try:
            yield encode(chunk.decode(code_page)) if code_page else chunk
        except UnicodeDecodeError as error:
            line = lines + chunk.count(b"\n", 0, error.start)
            raise LmAdaptError(f"{name}:{line}: not {code_page}. Check --text-encoding.") from None
        lines += chunk.count(b"\n") if code_page else 0


def _looks_western(token: str) -> bool:
    """Latin-1 words have a few accented letters, and no signs between their letters."""
    text = readable(token)
    letters = [letter for letter in text if letter.isalpha()]
    accented = sum(not letter.isascii() for letter in letters)
    odd = re.search(r"[\x80-\x9f¹²³¼¾±¶ÿ](?=[^\W\d_])|[^\W\d_][\x80-\x9f¹³¼¾±¶ÿ]", text)
    return not odd and accented <= max(2, len(letters) / 2)


def infer_code_page(tokens: Sequence[str], known: Callable[[str], int], name: str) -> str:
    """The code page under which some tokens have the most of a model's words.

    Args:
        tokens: tokens that are not UTF-8.
        known: how many of a token's letters beyond ASCII lie in words of the model.
        name: the file, for messages.
    """
    sample = tokens[:: len(tokens) // _SAMPLE + 1]

    def score(code_page: str) -> int:
        readings = (recoded(token, code_page) for token in sample)
        return sum(known(reading) for reading in readings if not RAW_BYTE.search(reading))

    scores = {code_page: score(code_page) for code_page in _CODE_PAGES}
    best = max(scores, key=scores.__getitem__)
    western = sum(map(_looks_western, sample)) > 0.8 * len(sample)
    if western and scores[best] <= 1.2 * scores[WESTERN]:
        best = WESTERN
    raw_bytes = sum(len(RAW_BYTE.findall(token)) for token in sample)
    if scores[best] < raw_bytes / 10 and not western:
        raise LmAdaptError(
            f"{name} is not UTF-8, and no usual code page gives words of the model. "
            "Save it as UTF-8, or name its code page with --text-encoding."
        )
    log.warning(
        "%s is not UTF-8, and was read as %s (%s). If that is wrong, give --text-encoding.",
        *(name, best, examples(readable(recoded(token, best)) for token in sample)),
    )
    return best

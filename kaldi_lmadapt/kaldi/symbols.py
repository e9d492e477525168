"""Symbol tables such as `words.txt`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import cached_property

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName, display_name, open_input
from kaldi_lmadapt.kaldi.text import decode, line_chunks, split_fields, write_lines

EPSILON, BACKOFF = "<eps>", "#0"
MAX_LABEL = 1 << 27  # labels index arrays
_PLAIN_TABLE = re.compile(r"(?:[^ \t\r\n]+ [0-9]{1,8}\n)+")
_RESERVED = re.compile(r"<eps>|</?s>|#\d+")


def is_word(symbol: str) -> bool:
    """Whether a symbol can label a word arc."""
    return symbol[:1] not in "<#" or not _RESERVED.fullmatch(symbol)


class SymbolTable:
    """Symbols and their integer labels."""

    def __init__(self, labels: Mapping[str, int], name: str = "the symbol table") -> None:
        self.labels = dict(labels)
        self.name = name

    @classmethod
    def for_words(cls, words: Iterable[str]) -> SymbolTable:
        """A table laid out as `utils/prepare_lang.sh` does, with the words in the given order."""
        symbols = [EPSILON, *filter(is_word, words), BACKOFF, "<s>", "</s>"]
        return cls({symbol: label for label, symbol in enumerate(symbols)})

    @classmethod
    def read(cls, name: FileName) -> SymbolTable:
        """Read `symbol id` lines."""
        shown = display_name(name)
        with open_input(name) as stream:
            text = decode(b"".join(line_chunks(stream, shown)))
        # Nearly every table is plain, and is then read without a loop over its lines.
        if _PLAIN_TABLE.fullmatch(text):
            fields = text.replace("\n", " ").split(" ")
            labels = dict(zip(fields[::2], map(int, fields[1::2]), strict=False))
            if len(set(labels.values())) == len(fields) // 2:
                return cls(labels, shown)
        labels, used = {}, set()
        for number, line in enumerate(text.split("\n"), 1):
            place = f"{shown}:{number}"
            if not (fields := split_fields(line)):
                continue
            if len(fields) != 2 or not (fields[1].isdecimal() and len(fields[1]) < 19):
                raise LmAdaptError(
                    f"{place}: expected `symbol id`, found `{line[:60]}`. "
                    "Give a symbol table such as a lang directory's words.txt."
                )
            symbol, label = fields[0], int(fields[1])
            # utils/mkgraph_lookahead.sh gives both sentence marks one id, which no arc uses.
            shared = symbol == "</s>" and labels.get("<s>") == label
            if symbol in labels or (label in used and not shared):
                raise LmAdaptError(f"{place}: {symbol} or id {label} is repeated. Remove one line.")
            if label >= MAX_LABEL:
                raise LmAdaptError(f"{place}: id {label} is too large. Keep ids below {MAX_LABEL}.")
            labels[symbol] = label
            used.add(label)
        if not labels:
            raise LmAdaptError(f"{shown} is empty. Give a table of `symbol id` lines.")
        return cls(labels, shown)

    def write(self, name: FileName) -> None:
        """Write `symbol id` lines."""
        write_lines((f"{symbol} {label}" for symbol, label in self.labels.items()), name)

    @cached_property
    def symbols(self) -> dict[int, str]:
        """The symbol of each label."""
        return {label: symbol for symbol, label in self.labels.items()}

    @cached_property
    def label_count(self) -> int:
        """One more than the largest label."""
        return max(self.labels.values()) + 1

    def spell(self, labels: Iterable[int]) -> list[str]:
        """The symbols of some labels."""
        try:
            return [self.symbols[label] for label in labels]
        except KeyError as error:
            raise LmAdaptError(
                f"word id {error.args[0]} is not in {self.name}. "
                "Give the words.txt of the graph that made the lattices."
            ) from None

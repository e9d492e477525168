"""Reading and writing a model in whichever format a file has or its name asks for."""

from __future__ import annotations

import os
import re

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lm.arpa import write_arpa
from kaldi_lmadapt.lm.model import BackoffModel, require_finite
from kaldi_lmadapt.lm.store import STORE, model_arrays

STORE_SUFFIXES = (".bin", ".store")
_COMPILED_NAME = re.compile(r"\.(fst|carpa)(?:\.gz|\.xz|\.bz2)?$", re.IGNORECASE)


def read_lm(
    name: FileName,
    *,
    verify: bool = True,
    words: SymbolTable | FileName | None = None,
    oov: str | None = None,
) -> BackoffModel:
    """Read a model of any kind. Kinds are told apart by content.

    Args:
        name: an ARPA file, plain or compressed; a binary store; a backoff G.fst; a lookahead
            graph's Gr.fst; a G.carpa; or a lang or Vosk directory. Of a directory that has both,
            G.carpa is read and not the graph's model.
        verify: whether a store's checksums are checked. Without that it opens in constant time.
        words: the words.txt of an FST or G.carpa; by default the one beside it. Symbols inside
            an FST come first, as in Vosk.
        oov: the symbol of the unknown word; by default that of the oov.txt beside `words`.

    Returns:
        The model. From an FST, it is the one in which backoff arcs are failure arcs.
    """
    from kaldi_lmadapt.wfst.sources import read_stored  # wfst is built on this package

    return read_stored(name, words, oov, verify).model


def compiled_kind(name: FileName) -> str | None:
    """The compiled format that a file's name asks for: "fst", "carpa" or None."""
    path = os.fspath(name)
    match = None if path.lstrip().startswith("|") else _COMPILED_NAME.search(path)
    return match[1].lower() if match else None


def named_as_store(name: FileName) -> bool:
    path = os.fspath(name)
    return path.endswith(STORE_SUFFIXES) and not path.startswith("|")


def write_lm(
    model: BackoffModel,
    name: FileName,
    *,
    binary: bool | None = None,
    words: SymbolTable | FileName | None = None,
) -> None:
    """Write a model in the format that its name asks for.

    Args:
        model: one with NaN or infinite values is refused.
        name: a binary store if it ends in `.bin` or `.store`, G.fst if in `.fst`, G.carpa if in
            `.carpa`, and otherwise ARPA, compressed if it ends in `.gz`, `.xz` or `.bz2`.
        binary: write a store, or ARPA, whatever the name.
        words: the words.txt that G.fst and G.carpa need.
    """
    if kind := compiled_kind(name):
        if words is None or binary is not None:
            raise LmAdaptError(
                f"{name} is named as a G.{kind}, which takes a words.txt and no other format. "
                "Use `compile --words=words.txt`, or name the output .arpa or .bin."
            )
        from kaldi_lmadapt.wfst.sources import write_compiled

        return write_compiled(model, words, name, kind)
    if not (named_as_store(name) if binary is None else binary):
        return write_arpa(model, name)
    require_finite(model)
    return STORE.write(model_arrays(model), name)

"""A model in whichever file or directory a Kaldi or Vosk system keeps it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import IO

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import (
    FileName,
    display_name,
    look_ahead,
    open_input,
    whole_contents,
)
from kaldi_lmadapt.kaldi.symbols import SymbolTable, is_word
from kaldi_lmadapt.lm.arpa import parse_arpa
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.scratch import drop_pages_of
from kaldi_lmadapt.lm.store import STORE, model_from_arrays
from kaldi_lmadapt.wfst.compiled import StoredModel, oov_beside, parse_compiled, with_relabel_beside
from kaldi_lmadapt.wfst.decompile import require_own_symbols
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.formats import carpa, fst
from kaldi_lmadapt.wfst.formats.embedded_symbols import parse_table
from kaldi_lmadapt.wfst.grammar import write_grammar
from kaldi_lmadapt.wfst.lookahead import GrammarLayout

Words = SymbolTable | FileName


def _parse_lm(stream: IO[bytes], name: str, verify: bool = True) -> BackoffModel:
    """Read a binary store or ARPA from an open stream."""
    head, stream = look_ahead(stream, len(STORE.magic))
    if head == STORE.magic:
        model = model_from_arrays(STORE.parse(stream, name, verify))
        drop_pages_of(model.logprob[1])
        return model
    return parse_arpa(stream, name)


def _table(words: Words) -> SymbolTable:
    return words if isinstance(words, SymbolTable) else SymbolTable.read(words)


def _words_beside(name: FileName) -> SymbolTable:
    path = Path(name)
    if path.is_file() and path.with_name("words.txt").is_file():
        log.info("reading %s with the words.txt beside it", name)
        return SymbolTable.read(path.with_name("words.txt"))
    if path.is_file() and path.absolute().parent.name == "rescore":
        return ModelDirectory(path.absolute().parent.parent).symbols
    raise LmAdaptError(
        f"{display_name(name)} is a G.fst or G.carpa, which has numbers for words. "
        "Give its words.txt with --words, or put that beside it."
    )


def read_stored(
    name: FileName, words: Words | None = None, oov: str | None = None, verify: bool = True
) -> StoredModel:
    """`read_lm`, with the symbols and the layout of a compiled model."""
    if os.path.isdir(name):
        directory = ModelDirectory(name)
        if len(directory.model_files) > 1:
            log.info("the model of %s is %s", name, directory.model_files[0])
        return directory.stored()
    shown = display_name(name)
    with open_input(name) as stream:
        head, stream = look_ahead(stream, len(carpa.MAGIC))
        if not head.startswith((fst.MAGIC, carpa.MAGIC)):
            return StoredModel(_parse_lm(stream, shown, verify))
        data = whole_contents(stream)
    stored = parse_compiled(
        data, shown, lambda: _words_beside(name) if words is None else _table(words), oov
    )
    return with_relabel_beside(stored, Path(name))


def read_old_lm(name: FileName, symbols: SymbolTable | None = None) -> BackoffModel | fst.Fst:
    """What made some lattices whose words are `symbols`: a model, or any grammar as an FST.

    Of a directory, this is the model in the graph.
    """
    if os.path.isdir(name):
        directory = ModelDirectory(name)
        if not (path := directory.grammar or directory.subtracted):
            return directory.model
        _require_same_words(directory.symbols, symbols)
        name = path
    shown = display_name(name)
    with open_input(name) as stream:
        head, stream = look_ahead(stream, len(carpa.MAGIC))
        if not head.startswith((fst.MAGIC, carpa.MAGIC)):
            return _parse_lm(stream, shown)
        data = whole_contents(stream)
    if head.startswith(fst.MAGIC):
        with fst.reading_fst(shown):
            header, at = fst.Header.parse(data)
            if table := header.tables[1]:
                _require_same_words(parse_table(table, f"the symbol table in {shown}"), symbols)
            if header.fst_type in ("vector", "const"):
                grammar = fst.parse_states(data, header, at)
                if symbols:
                    require_own_symbols(grammar, symbols, shown)
                return grammar
    return parse_compiled(data, shown, lambda: symbols or _words_beside(name)).model


def read_lookahead_layout(name: FileName, symbols: SymbolTable) -> GrammarLayout:
    """How to write a graph's Gr.fst, from its `relabel` file or from its old Gr.fst."""
    with open_input(name) as stream:
        is_fst = stream.read(len(fst.MAGIC)) == fst.MAGIC
    if not is_fst:
        return GrammarLayout.from_relabel(symbols, name)
    layout = read_stored(name, symbols).layout
    assert layout
    _require_same_words(layout.symbols, symbols)
    return layout


def _require_same_words(known: SymbolTable, given: SymbolTable | None) -> None:
    """A given table may have further words, but must agree on the grammar's."""
    for word, label in known.labels.items() if given else ():
        if given and is_word(word) and given.symbols.get(label, word) != word:
            raise LmAdaptError(
                f"{given.name} does not belong with the old model: id {label} is "
                f"{given.symbols[label]} there, and {word} in {known.name}. Give the words.txt of "
                "the graph that made the lattices; `fstsymbols --save_osymbols` takes it out."
            )


def write_compiled(
    model: BackoffModel, words: Words, name: FileName, kind: str, oov: str | None = None
) -> None:
    """Write G.carpa if `kind` is "carpa", or else G.fst."""
    symbols = _table(words)
    write = carpa.write_carpa if kind == "carpa" else write_grammar
    write(model, symbols, name, oov=oov or oov_beside(symbols.name))

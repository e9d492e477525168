"""Reading one compiled model: G.fst, Gr.fst or G.carpa."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName, open_input, whole_contents
from kaldi_lmadapt.kaldi.symbols import SymbolTable, is_word
from kaldi_lmadapt.kaldi.text import numbered_lines
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel
from kaldi_lmadapt.wfst.decompile import (
    NotBackoffModel,
    arc_words,
    decompile_grammar,
    is_relabelled,
    require_own_symbols,
)
from kaldi_lmadapt.wfst.formats import carpa
from kaldi_lmadapt.wfst.formats.embedded_symbols import parse_table
from kaldi_lmadapt.wfst.formats.fst import MAGIC, Fst, Header, parse_states, reading_fst
from kaldi_lmadapt.wfst.formats.ngram import NgramFst
from kaldi_lmadapt.wfst.grammar import word_labels
from kaldi_lmadapt.wfst.lookahead import GrammarLayout

_SPARE_MASS = 1e-3  # at most, for all the words of a graph that a new model lacks


@dataclass(frozen=True)
class StoredModel:
    """A model, with what it takes to write another in the form of its file.

    Attributes:
        symbols: the table that a compiled file was read with.
        oov: the symbol of the unknown word, if an oov.txt names one.
        layout: that of an FST.
    """

    model: BackoffModel
    symbols: SymbolTable | None = None
    oov: str | None = None
    layout: GrammarLayout | None = None

    def completing(self, model: BackoffModel) -> BackoffModel:
        """A model that can take the place of this G.carpa, with its words if it has no `<unk>`.

        Rescoring would otherwise drop every path with one of them. They are its rarest words.
        """
        old, new, symbols = self.model.vocabulary, model.vocabulary, self.symbols
        assert symbols
        if new == old or (new.unknown >= 0 and word_labels(model, symbols, self.oov)[new.unknown]):
            return model
        words = filter(is_word, symbols.labels) if old.unknown >= 0 else old
        if not (lacking := [word for word in words if word not in new]):
            return model
        log.warning(
            "the model has no <unk> and lacks %d words of the graph (%s), so they were given a "
            "small probability",
            len(lacking),
            examples(lacking),
        )
        unigrams = model.logprob[1]
        logprob = min(unigrams[unigrams > LOG_ZERO].min(), np.log10(_SPARE_MASS / len(lacking)))
        model = model.with_words(lacking)
        model.logprob[1][len(new) :] = logprob
        return model

    def write_like(self, model: BackoffModel, name: FileName) -> None:
        """Write another model in the form of this compiled one."""
        assert self.symbols
        if self.layout:
            self.layout.write(model, name, oov=self.oov)
        else:
            carpa.write_carpa(self.completing(model), self.symbols, name, oov=self.oov)


def with_relabel_beside(stored: StoredModel, path: Path) -> StoredModel:
    """With the words that a Gr.fst does not use, if its graph's relabel file lies beside it."""
    relabel = path.with_name("relabel")
    if stored.layout and stored.layout.is_permuted and relabel.is_file():
        return replace(stored, layout=stored.layout.completed(relabel))
    return stored


def oov_beside(words: FileName) -> str | None:
    """The unknown word that the `oov.txt` beside a words.txt names, as in a lang directory."""
    path = Path(words).parent / "oov.txt"
    return next((line for _, line in numbered_lines(path)), None) if path.is_file() else None


def embedded_words(path: Path) -> SymbolTable | None:
    """The output symbols inside an FST file, if it has any."""
    with open_input(path) as stream, reading_fst(str(path)):
        table = Header.parse(whole_contents(stream))[0].tables[1]
        return parse_table(table, f"the symbol table in {path}") if table else None


def _not_a_model(name: str) -> LmAdaptError:
    return LmAdaptError(
        f"{name} seems to be a decoding graph such as HCLG.fst or HCLr.fst, or a lexicon, and no "
        "model can be taken out of those. Give the Gr.fst beside it, or the ARPA file, G.fst or "
        "G.carpa that it was built from. With only HCLG.fst, `reweight --factors` can still "
        "favour words."
    )


def _decompile(
    fst: Fst, header: Header, name: str, symbols: SymbolTable, oov: str | None
) -> StoredModel:
    words = arc_words(fst, symbols)
    require_own_symbols(fst, symbols, name)
    try:
        model = decompile_grammar(fst, words, name, symbols, oov)
    except NotBackoffModel as reason:
        if is_relabelled(fst):
            raise _not_a_model(name) from None
        raise LmAdaptError(
            f"{name} is not a backoff n-gram model: {reason}. It may be a hand-made grammar, or "
            f"minimized, or {symbols.name} may belong to another build. Give the ARPA file that it "
            "was built from, or `train` a model on sentences of the grammar."
        ) from None
    return StoredModel(model, symbols, oov, GrammarLayout.of_fst(fst, words, symbols, header))


def parse_compiled(
    data: memoryview, name: str, find_words: Callable[[], SymbolTable], oov: str | None = None
) -> StoredModel:
    """Read a file's bytes. As in Vosk, `find_words` is asked only if the file has no symbols."""
    if data[: len(MAGIC)] != MAGIC:
        if data[: len(carpa.MAGIC)] != carpa.MAGIC:
            raise LmAdaptError(f"{name} is neither a binary FST nor a G.carpa. Copy it again.")
        symbols = find_words()
        oov = oov or oov_beside(symbols.name)
        return StoredModel(carpa.parse_carpa(data, name, symbols, oov), symbols, oov)
    with reading_fst(name):
        header, at = Header.parse(data)
        if "lookahead" in header.fst_type:
            raise _not_a_model(name)
        if header.tables[1]:
            symbols = parse_table(header.tables[1], f"the symbol table in {name}")
            oov = oov or oov_beside(name)
        else:
            symbols = find_words()
            oov = oov or oov_beside(symbols.name)
        if (header.fst_type, header.arc_type) != ("ngram", "standard"):
            return _decompile(parse_states(data, header, at), header, name, symbols, oov)
        model = NgramFst.parse(data[at:]).model(name, symbols, oov)
    layout = GrammarLayout.of_acceptor(symbols, header.fst_type, header.tables)
    return StoredModel(model, symbols, oov, layout)

"""Writing a model as the Gr.fst of a lookahead graph, or in the layout of any other grammar file.

`utils/mkgraph_lookahead.sh` permutes the word ids that HCLr.fst outputs. A Gr.fst made from G.fst
maps the permuted ids back to those of words.txt. One made from ARPA is an acceptor, and its symbol
table is permuted instead.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName, display_name, open_output
from kaldi_lmadapt.kaldi.symbols import BACKOFF, MAX_LABEL, SymbolTable, is_word
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields, write_lines
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.wfst.formats import ngram
from kaldi_lmadapt.wfst.formats.embedded_symbols import pack_table
from kaldi_lmadapt.wfst.formats.fst import Fst, Header, write_const_fst, write_vector_fst
from kaldi_lmadapt.wfst.grammar import backoff_label, checked_labels, grammar_fst


def read_relabel(name: FileName, symbols: SymbolTable) -> np.ndarray:
    """The permuted id of each label, from `old new` lines; 0 for one that HCLr.fst lacks."""
    pairs = []
    for place, line in numbered_lines(name):
        fields = split_fields(line)
        if len(fields) != 2 or not all(f.isdecimal() and int(f[:12]) < MAX_LABEL for f in fields):
            raise LmAdaptError(
                f"{place}: expected two ids, found `{line[:60]}`. "
                "Give the file `relabel` that utils/mkgraph_lookahead.sh leaves beside HCLr.fst."
            )
        pairs.append((int(fields[0]), int(fields[1])))
    old, new = np.array(pairs, np.int32).reshape(-1, 2).T
    # OpenFst sends each id that HCLr.fst lacks to one spare id, the largest.
    used = new < new.max(initial=0)
    if np.count_nonzero(~used) == 1 and new.max() != len(pairs) + 1:
        used[:] = True
    permuted = np.zeros(symbols.label_count, np.int32)
    if old[used].max(initial=0) < len(permuted):
        permuted[old[used]] = new[used]
    if not permuted[backoff_label(symbols)] or len(np.unique(new[used])) < used.sum():
        raise LmAdaptError(
            f"{display_name(name)} is not a permutation of the ids of {symbols.name}. "
            "Give the relabel and words.txt of the same graph."
        )
    return permuted


def write_relabel(permuted: np.ndarray, name: FileName) -> None:
    """Write what `read_relabel` reads. Two ids past the table show which id is the spare one."""
    ids = np.append(permuted, [0, 0])
    ids[ids == 0] = ids.max() + 1
    write_lines((f"{old} {new}" for old, new in enumerate(ids.tolist()) if old), name)


@dataclass(frozen=True, eq=False)
class GrammarLayout:
    """How a grammar file labels its arcs, so that another model can take its place.

    Attributes:
        symbols: the words of the output labels.
        input_labels: (labels,) the input label of each word's arcs; 0 if the graph cannot say it.
        backoff: the input and output label of backoff arcs.
        fst_type: "vector", "const" or "ngram".
        tables: the input and output symbol tables in the file, unparsed; empty if absent.
        silent: the labels, of nonterminals, whose arcs output nothing.
    """

    symbols: SymbolTable
    input_labels: np.ndarray
    backoff: tuple[int, int]
    fst_type: str
    tables: tuple[bytes, bytes] = (b"", b"")
    silent: tuple[int, ...] = ()

    @classmethod
    def from_relabel(cls, symbols: SymbolTable, relabel: FileName) -> GrammarLayout:
        """The `const` Gr.fst that `utils/mkgraph_lookahead.sh` makes from a G.fst."""
        permuted = read_relabel(relabel, symbols)
        return cls(symbols, permuted, (int(permuted[symbols.labels[BACKOFF]]), 0), "const")

    @classmethod
    def of_acceptor(
        cls, symbols: SymbolTable, fst_type: str, tables: tuple[bytes, bytes]
    ) -> GrammarLayout:
        """Both labels are the table's, and backoff arcs are epsilons."""
        return cls(
            symbols, np.arange(symbols.label_count, dtype=np.int32), (0, 0), fst_type, tables
        )

    @classmethod
    def of_fst(
        cls, fst: Fst, words: np.ndarray, symbols: SymbolTable, header: Header
    ) -> GrammarLayout:
        """That of a backoff grammar. `words` has each arc's word label, or 0 on a backoff arc."""
        inputs, outputs = fst.arcs["ilabel"], fst.arcs["olabel"]
        layout = cls.of_acceptor(symbols, header.fst_type, header.tables)
        if ((inputs != words) & (words > 0)).any():
            layout.input_labels[:] = 0
            layout.input_labels[words] = inputs
            layout.input_labels[0] = 0
        backoff = symbols.labels.get(BACKOFF, 0), 0
        if not words[first := words.argmin()]:
            backoff = int(inputs[first]), int(outputs[first])
        elif layout.is_permuted:
            backoff = 0, 0  # a unigram model does not show what #0 became
        silent = np.unique(words[(outputs == 0) & (words > 0)])
        return replace(layout, backoff=backoff, silent=tuple(silent.tolist()))

    @property
    def is_permuted(self) -> bool:
        """Whether input labels differ from output labels."""
        return bool((self.input_labels != np.arange(len(self.input_labels))).any())

    def completed(self, relabel: FileName) -> GrammarLayout:
        """With the words that the grammar did not use, from the relabel file of its graph."""
        permuted, known = read_relabel(relabel, self.symbols), self.input_labels > 0
        backoff = 0, permuted[self.symbols.labels[BACKOFF]]
        if (permuted != self.input_labels)[known].any() or self.backoff[0] not in backoff:
            raise LmAdaptError(
                f"{display_name(relabel)} and {self.symbols.name} do not give the labels of the "
                "Gr.fst beside them, so they come from different builds. Restore the graph's files."
            )
        return replace(self, input_labels=permuted)

    def with_words(self, symbols: SymbolTable, inputs: Mapping[str, int]) -> GrammarLayout:
        """For a table with further words, given the input labels of those."""
        input_labels = np.zeros(symbols.label_count, np.int32)
        if not self.is_permuted:
            input_labels[:] = np.arange(len(input_labels))
        input_labels[: len(self.input_labels)] = self.input_labels
        input_labels[[symbols.labels[word] for word in inputs]] = list(inputs.values())
        table = pack_table(symbols) if self.tables[1] else b""
        tables = table if self.tables[0] and not self.is_permuted else b"", table
        return replace(self, symbols=symbols, input_labels=input_labels, tables=tables)

    @cached_property
    def usable_symbols(self) -> SymbolTable:
        """`symbols` without the words that the graph cannot say."""
        usable, symbols = (self.input_labels > 0).tolist(), self.symbols
        labels = {w: i for w, i in symbols.labels.items() if usable[i] or not is_word(w)}
        return symbols if len(labels) == len(symbols.labels) else SymbolTable(labels, symbols.name)

    def write(self, model: BackoffModel, name: FileName, *, oov: str | None = None) -> None:
        """Write a model in this layout. Words that the graph lacks are dropped, with a warning."""
        labels = checked_labels(model, self.usable_symbols, oov)
        inputs = self.input_labels[labels]
        if self.fst_type == "ngram":
            arrays = ngram.NgramFst.of_model(model, inputs)
            fields = ngram.VERSION, 0, ngram.PROPERTIES, 1, len(arrays.final_costs)
            with open_output(name) as stream:
                stream.write(Header("ngram", "standard", *fields, tables=self.tables).pack())
                stream.writelines(arrays.pack())
            return
        fst = grammar_fst(model, inputs, self.backoff[0])
        outputs = np.zeros(max(inputs.max(), self.backoff[0]) + 1, np.int32)
        outputs[inputs] = np.where(np.isin(labels, self.silent), 0, labels)
        outputs[self.backoff[0]] = self.backoff[1]
        fst.arcs["olabel"] = outputs[fst.arcs["ilabel"]]
        (write_const_fst if self.fst_type == "const" else write_vector_fst)(fst, name, self.tables)

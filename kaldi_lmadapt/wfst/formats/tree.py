"""Kaldi's decision tree, which gives the pdf of a phone in its context.

After the context's width and its central position come the nodes, depth first: `CE pdf`,
`SE key [ values ] { yes no }`, `TE key size ( children )` or `NULL`. A key is a position in the
context, or -1 for the pdf class.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from kaldi_lmadapt.kaldi.tables import BadEntry
from kaldi_lmadapt.wfst.formats.kaldi_objects import ObjectReader, reading_object

NO_PDF = -1
_PDF_CLASS = -1
_MAX_DEPTH = 300


class _Question(NamedTuple):
    key: int
    answers: dict[int, _Question | int]
    otherwise: _Question | int


def _read_node(reader: ObjectReader, depth: int = 0) -> _Question | int:
    kind = reader.token()
    if kind in ("CE", "NULL"):
        return reader.integer() if kind == "CE" else NO_PDF
    if kind not in ("SE", "TE") or depth > _MAX_DEPTH:
        raise BadEntry("one of its nodes is damaged")
    key = reader.integer()
    if kind == "TE":
        size = reader.integer()
        reader.expect("(")
        answers = {value: _read_node(reader, depth + 1) for value in range(size)}
        reader.expect(")")
        return _Question(key, answers, NO_PDF)
    values = reader.integers()
    reader.expect("{")
    yes = _read_node(reader, depth + 1)
    no = _read_node(reader, depth + 1)
    reader.expect("}")
    return _Question(key, dict.fromkeys(values, yes), no)


@dataclass(frozen=True)
class Tree:
    """A tree, with the position in its context of the phone itself."""

    name: str
    centre: int
    root: _Question | int

    def pdf(self, left: int, phone: int, right: int, pdf_class: int) -> int:
        """The pdf, or `NO_PDF`. Phone 0 stands beyond the ends of an utterance."""
        event = {self.centre - 1: left, self.centre: phone, self.centre + 1: right}
        event[_PDF_CLASS] = pdf_class
        node = self.root
        while isinstance(node, _Question):
            node = node.answers.get(event.get(node.key, 0), node.otherwise)
        return node


def read_tree(path: Path) -> Tree:
    with reading_object(path, "the decision tree") as reader:
        reader.expect("ContextDependency")
        reader.integer()  # the width
        centre = reader.integer()
        reader.expect("ToPdf")
        root = _read_node(reader)
        reader.expect("EndContextDependency")
    return Tree(str(path), centre, root)

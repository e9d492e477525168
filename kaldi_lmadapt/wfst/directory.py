"""A directory as a model: a Vosk model, or a Kaldi lang or lookahead graph directory."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName, open_input, whole_contents
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.wfst.compiled import (
    StoredModel,
    embedded_words,
    oov_beside,
    parse_compiled,
    with_relabel_beside,
)
from kaldi_lmadapt.wfst.directory_writer import Change, writing_copy


def _existing(path: Path) -> Path | None:
    return path if path.is_file() else None


class ModelDirectory:
    """A Vosk model in any layout that Vosk loads, or a Kaldi lang or lookahead graph directory.

    Files are read when they are first needed.

    Args:
        path: the directory.

    Attributes:
        graph_folder: where the graph and words.txt lie.
        static_graph: HCLG.fst, or None.
        grammar: Gr.fst, or the G.fst of a lang directory, or None.
        subtracted: rescore/G.fst, which Vosk takes out of its lattices, or None.
        carpa: G.carpa, or None.
        acoustic_model: final.mdl, or None.
    """

    def __init__(self, path: FileName) -> None:
        self.path = root = Path(path)
        flat = (root / "final.mdl").is_file() and not (root / "am/final.mdl").is_file()
        self.graph_folder = graph = root / "graph" if (root / "graph").is_dir() else root
        if flat and any((root / name).is_file() for name in ("HCLG.fst", "Gr.fst")):
            self.graph_folder = graph = root
        self.static_graph = _existing(graph / "HCLG.fst")
        self.grammar = _existing(graph / "Gr.fst") or _existing(root / "G.fst")
        self.subtracted = _existing(root / "rescore/G.fst")
        self.carpa = _existing(root / "rescore/G.carpa") or _existing(root / "G.carpa")
        self.acoustic_model = _existing(root / "am/final.mdl") or _existing(root / "final.mdl")
        self._stored: dict[Path, StoredModel] = {}
        if not (self.static_graph or self.model_files):
            inner = [p.parent.parent for p in sorted(root.glob("*/graph/*.fst"))]
            raise LmAdaptError(
                f"{root} is not a model directory: it has no graph/Gr.fst, graph/HCLG.fst, G.fst "
                f"or G.carpa. Give {inner[0] if inner else 'a Vosk model or a lang directory'}."
            )

    @property
    def model_files(self) -> list[Path]:
        """The files that hold a model, the one that scores the final lattices first."""
        return [path for path in (self.carpa, self.grammar, self.subtracted) if path]

    @property
    def is_lookahead(self) -> bool:
        """Whether the search composes HCLr.fst and Gr.fst. Vosk prefers HCLG.fst to those."""
        return not self.static_graph and self.grammar == self.graph_folder / "Gr.fst"

    @cached_property
    def symbols(self) -> SymbolTable:
        """The words of the decoder's output labels: those inside the graph, or else words.txt."""
        graph, words = self.static_graph or self.grammar, self.graph_folder / "words.txt"
        if graph in self._stored and (symbols := self._stored[graph].symbols):
            return symbols
        if graph and (symbols := embedded_words(graph)):
            return symbols
        if not words.is_file() and self.grammar and (symbols := embedded_words(self.grammar)):
            return symbols
        return SymbolTable.read(words)

    @cached_property
    def oov(self) -> str | None:
        """The unknown word, if an oov.txt names one."""
        return oov_beside(self.graph_folder / "words.txt")

    def stored(self, path: Path | None = None) -> StoredModel:
        """The model in one of `model_files`, by default the first."""
        if not self.model_files:
            raise LmAdaptError(
                f"{self.path} has only a finished graph, HCLG.fst, and no model can be taken out "
                f"of that. Put the G.fst that it was built from at {self.path / 'rescore/G.fst'}. "
                "Without it, `boost` can still favour single words."
            )
        path = path or self.model_files[0]
        if path not in self._stored:
            with open_input(path) as stream:
                data = whole_contents(stream)
            stored = parse_compiled(data, str(path), lambda: self.symbols, self.oov)
            self._stored[path] = with_relabel_beside(stored, path)
        return self._stored[path]

    @property
    def model(self) -> BackoffModel:
        """The model that has the last word: G.carpa if there is one, or else that of the graph."""
        return self.stored().model

    @property
    def search_model(self) -> BackoffModel:
        """The model in the graph."""
        return self.stored(self.grammar or self.subtracted).model

    @cached_property
    def usable_symbols(self) -> SymbolTable:
        """`symbols` without the words that the graph is not known to have."""
        layout = self.stored(self.grammar).layout if self.is_lookahead else None
        return layout.usable_symbols if layout else self.symbols

    def missing_words(self, words: Iterable[str]) -> list[str]:
        """Those of some words that the graph cannot output, whatever model it is given."""
        labels = self.usable_symbols.labels
        if self.static_graph and self.model_files:  # it has only the words of its G.fst
            return [
                word for word in words if word not in labels or word not in self.model.vocabulary
            ]
        return [word for word in words if word not in labels]

    def write(self, change: BackoffModel | Change, target: FileName, *, link: bool = False) -> None:
        """Write a copy of the directory with another model. This directory is left as it is.

        Args:
            change: the new model, or a function that makes it from the old one. The function is
                called for each model that the directory has, such as Gr.fst and G.carpa.
            target: a new or empty directory, or an earlier copy, which is replaced.
            link: link the files that stay the same instead of copying them.
        """
        with writing_copy(self, target, link) as writer:
            writer.write_models(change if callable(change) else lambda _: change)

    def unadapted_parts(self) -> list[str]:
        """The language models that a copy keeps as they are."""
        return ["rnnlm/"] if (self.path / "rnnlm/final.raw").is_file() else []

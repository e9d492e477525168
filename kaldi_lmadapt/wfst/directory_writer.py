"""Writing changed models into a copy of a model directory."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import BACKOFF, SymbolTable
from kaldi_lmadapt.lm.model import LN10, LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.pruning import prune
from kaldi_lmadapt.wfst.compiled import StoredModel
from kaldi_lmadapt.wfst.directory_copy import changed_copy
from kaldi_lmadapt.wfst.formats.carpa import write_carpa
from kaldi_lmadapt.wfst.grammar import word_labels
from kaldi_lmadapt.wfst.reweight import reweight_grammar, reweight_graph

if TYPE_CHECKING:
    from kaldi_lmadapt.wfst.directory import ModelDirectory
    from kaldi_lmadapt.wfst.lexicon.extend import Extension

Change = Callable[[BackoffModel], BackoffModel]
MISSING_WORDS = "missing_words.txt"
# Gr.fst is meant for small devices. It may gain a tenth, or this many n-grams, unpruned.
_GROWTH, _FREE_NGRAMS = 1.1, 20_000


def kept_small(directory: ModelDirectory, change: Change) -> Change:
    """`change`, with pruning if the model of a lookahead graph outgrows the old one."""

    def changed(old: BackoffModel) -> BackoffModel:
        new, before = change(old), sum(old.sizes)
        size = max(int(_GROWTH * before), before + _FREE_NGRAMS, new.sizes[0])
        if sum(new.sizes) <= size or (directory.carpa and old is directory.model):
            return new
        log.info("pruned %d n-grams to %d, to keep Gr.fst small", sum(new.sizes), size)
        return prune(new, size=size)

    return changed if directory.is_lookahead else change


def _unigram_costs(
    old: BackoffModel, new: BackoffModel, symbols: SymbolTable, oov: str | None
) -> np.ndarray:
    """For each label, −log of the factor by which its unigram changed; 0 if either lacks it."""
    logprobs = np.full((2, symbols.label_count), np.nan)
    for row, model in zip(logprobs, (old, new), strict=True):
        row[word_labels(model, symbols, oov)] = model.logprob[1]
    logprobs[:, 0] = LOG_ZERO
    return np.where(logprobs[0] > LOG_ZERO, np.nan_to_num(LN10 * (logprobs[0] - logprobs[1])), 0)


@dataclass(frozen=True)
class DirectoryWriter:
    """Writes the files in which a copy of `directory` differs, into `folder`.

    With an `extension`, the graph and the models take its words.
    """

    directory: ModelDirectory
    folder: Path
    extension: Extension | None = None

    @property
    def symbols(self) -> SymbolTable:
        """The words of the copy."""
        return (self.extension or self.directory).symbols

    def place_of(self, path: Path) -> Path:
        """Where one of the directory's files goes in the copy."""
        place = self.folder / path.relative_to(self.directory.path)
        place.parent.mkdir(parents=True, exist_ok=True)
        return place

    def _stored(self, path: Path) -> StoredModel:
        stored = self.directory.stored(path)
        return self.extension.relabelled(stored) if self.extension else stored

    def write_models(self, change: Change) -> None:
        """Change each model. HCLG.fst takes the change in the unigrams, as a cost for each word."""
        directory = self.directory
        old, graph, subtracted = directory.model, directory.static_graph, directory.subtracted
        if (new := change(old)) is old and not self.extension:
            return
        if graph and subtracted:
            new = self._stored(directory.model_files[0]).completing(new)
        for path in directory.model_files:
            if not (graph and path == subtracted):
                stored = self._stored(path)
                model = new if stored.model is old else change(stored.model)
                stored.write_like(model, self.place_of(path))
        if not graph:
            if self.extension:
                self.extension.write_graph(self.place_of(directory.graph_folder / "HCLr.fst"))
            return
        added = list(self.extension.added) if self.extension else []
        unigram_costs = -LN10 * new.logprob[1][new.vocabulary.ids(added)]
        self.write_reweighted(
            _unigram_costs(old, new, self.symbols, directory.oov),
            dict(zip(added, unigram_costs.tolist(), strict=True)),
        )
        if not subtracted:
            log.warning(
                "HCLG.fst took only the change in each word's frequency. For the whole new model, "
                "build it again, or remove it if HCLr.fst and Gr.fst lie beside it."
            )
        elif not directory.carpa:
            carpa = self.place_of(subtracted.with_name("G.carpa"))
            write_carpa(new, self.symbols, carpa, oov=directory.oov)

    def write_reweighted(
        self, costs: np.ndarray, unigram_costs: Mapping[str, float] | None = None
    ) -> None:
        """Add a cost for each label to HCLG.fst, and to the G.fst that rescoring subtracts.

        Both gain the extension's words, at `unigram_costs`.
        """
        graph, subtracted = self.directory.static_graph, self.directory.subtracted
        assert graph
        if self.extension:
            self.extension.write_graph(self.place_of(graph), costs, unigram_costs)
        else:
            reweight_graph(graph, costs, self.place_of(graph))
        if subtracted:
            labels = self.symbols.labels
            unigrams = {labels[w]: c + costs[labels[w]] for w, c in (unigram_costs or {}).items()}
            backoff = labels.get(BACKOFF, 0)
            reweight_grammar(subtracted, costs, self.place_of(subtracted), unigrams, backoff)


@contextmanager
def writing_copy(
    directory: ModelDirectory,
    target: FileName,
    link: bool = False,
    extension: Extension | None = None,
) -> Iterator[DirectoryWriter]:
    """A writer whose folder then gets the directory's other files, and becomes `target`."""
    outdated = ["tmp", MISSING_WORDS]  # tmp/ is mkgraph.sh's cache of the old G.fst
    if extension:
        graph_folder = directory.graph_folder.relative_to(directory.path)
        outdated.append((graph_folder / "phones/align_lexicon.int").as_posix())
    with changed_copy(directory.path, Path(target), link=link, leave_out=outdated) as folder:
        yield DirectoryWriter(directory, folder, extension)
        if extension:
            extension.write_lists(folder)

"""Writing changed models into a copy of a model directory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lm.model import LN10, LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.pruning import prune
from kaldi_lmadapt.wfst.directory_copy import changed_copy
from kaldi_lmadapt.wfst.formats.carpa import write_carpa
from kaldi_lmadapt.wfst.grammar import word_labels
from kaldi_lmadapt.wfst.reweight import reweight_graph

if TYPE_CHECKING:
    from kaldi_lmadapt.wfst.directory import ModelDirectory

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
    """Writes the files in which a copy of `directory` differs, into `folder`."""

    directory: ModelDirectory
    folder: Path

    def place_of(self, path: Path) -> Path:
        """Where one of the directory's files goes in the copy."""
        place = self.folder / path.relative_to(self.directory.path)
        place.parent.mkdir(parents=True, exist_ok=True)
        return place

    def write_models(self, change: Change) -> None:
        """Change each model. HCLG.fst takes the change in the unigrams, as a cost for each word."""
        directory = self.directory
        old, graph, subtracted = directory.model, directory.static_graph, directory.subtracted
        if (new := change(old)) is old:
            return
        for path in directory.model_files:
            if not (graph and path == subtracted):
                stored = directory.stored(path)
                model = new if stored.model is old else change(stored.model)
                stored.write_like(model, self.place_of(path))
        if not graph:
            return
        self.write_reweighted(_unigram_costs(old, new, directory.symbols, directory.oov))
        if not subtracted:
            log.warning(
                "HCLG.fst took only the change in each word's frequency. For the whole new model, "
                "build it again, or remove it if HCLr.fst and Gr.fst lie beside it."
            )
        elif not directory.carpa:
            carpa = self.place_of(subtracted.with_name("G.carpa"))
            write_carpa(new, directory.symbols, carpa, oov=directory.oov)

    def write_reweighted(self, costs: np.ndarray) -> None:
        """Add a cost for each label to HCLG.fst, and to the G.fst that rescoring subtracts."""
        if graph := self.directory.static_graph:
            reweight_graph(graph, costs, self.place_of(graph))
        if subtracted := self.directory.subtracted:  # Vosk reads it only as a `vector` FST
            reweight_graph(subtracted, costs, self.place_of(subtracted), "vector")


@contextmanager
def writing_copy(
    directory: ModelDirectory, target: FileName, link: bool = False, without: Iterable[Path] = ()
) -> Iterator[DirectoryWriter]:
    """A writer whose folder then gets the directory's other files, and becomes `target`."""
    names = [path.relative_to(directory.path).as_posix() for path in without]
    names += ["tmp", MISSING_WORDS]  # tmp/ is mkgraph.sh's cache of the old G.fst
    with changed_copy(directory.path, Path(target), link=link, leave_out=names) as folder:
        yield DirectoryWriter(directory, folder)

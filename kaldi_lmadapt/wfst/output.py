"""Writing a changed model in any form: ARPA, a store, a compiled file or a whole directory."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from logging import LogRecord
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lm.files import compiled_kind, write_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.storage.guard import refuse_clashes
from kaldi_lmadapt.wfst.compiled import StoredModel
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.directory_copy import require_free
from kaldi_lmadapt.wfst.directory_writer import Change, kept_small
from kaldi_lmadapt.wfst.lexicon.system import LexiconOptions
from kaldi_lmadapt.wfst.new_words import NO_OPTIONS, NewWords, SoundsLike
from kaldi_lmadapt.wfst.sources import read_stored, write_compiled

_UNCOMPILED_NAME = re.compile(r"\.(arpa(\.gz|\.xz|\.bz2)?|bin|store)$")
_FILE_NAME = re.compile(r"^-?$|^\s*\||^/dev/|\.(arpa|lm|txt|gz|xz|bz2|bin|store|fst|carpa)$", re.I)


@contextmanager
def _without_repeated_messages() -> Iterator[None]:
    """A directory may have three models, which need not each report the same words."""
    seen: set[str] = set()

    def is_new(record: LogRecord) -> bool:
        known = record.getMessage() in seen
        seen.add(record.getMessage())
        return not known

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


class ModelOutput:
    """A model, and the output that takes a changed one. Making it checks the output.

    A Gr.fst gives a Gr.fst with the same labels. A directory gives a directory, unless the target
    is named as a model's file is.

    Args:
        source: what `read_lm` reads, or a directory or a model that is already open.
        target: the output.
        symbols: the words of a compiled source or target, if the source does not have them.
        oov: the symbol of the unknown word.

    Attributes:
        directory: the source, if the output is a copy of that directory; otherwise None.
    """

    def __init__(
        self,
        source: FileName | ModelDirectory | BackoffModel,
        target: FileName,
        symbols: SymbolTable | None = None,
        oov: str | None = None,
    ) -> None:
        self._source = source
        self.target = target
        self._symbols = symbols
        self._oov = oov
        self.directory: ModelDirectory | None = None
        if not isinstance(source, BackoffModel):
            name = source.path if isinstance(source, ModelDirectory) else source
            if os.path.isdir(name) and not _FILE_NAME.search(os.fspath(target)):
                self.directory = (
                    source if isinstance(source, ModelDirectory) else ModelDirectory(name)
                )
                require_free(Path(name), Path(target))
                return
            refuse_clashes([("the model", name)], [("the output", target)])
        if os.path.isdir(target) or os.fspath(target).endswith("/"):
            raise LmAdaptError(
                f"{target} is a directory, and the output is one only if the model is. "
                "Name a file, such as lm.arpa."
            )
        if (kind := compiled_kind(target)) and not (symbols or self._stored.symbols):
            raise LmAdaptError(
                f"{target} is named as a G.{kind}, which takes a words.txt. "
                "Use `compile --words=words.txt`, or name the output .arpa or .bin."
            )

    @cached_property
    def _stored(self) -> StoredModel:
        source = self.directory or self._source
        if isinstance(source, ModelDirectory):
            return source.stored()
        if isinstance(source, BackoffModel):
            return StoredModel(source, oov=self._oov)
        return read_stored(source, self._symbols, self._oov)

    @property
    def model(self) -> BackoffModel:
        """The source's model."""
        return self._stored.model

    @property
    def vocabulary(self) -> Vocabulary:
        """The model's words, or those of a graph that comes without a model."""
        if self.directory and not self.directory.model_files:
            return Vocabulary(self.directory.symbols.labels)
        return self.model.vocabulary

    def write(
        self,
        change: Change | BackoffModel,
        counts: Mapping[str, float] | None = None,
        *,
        sounds_like: SoundsLike | None = None,
        options: LexiconOptions = NO_OPTIONS,
        add: bool = True,
        may_grow: bool = False,
        kind: str | None = None,
    ) -> None:
        """Write the output.

        Args:
            change: the new model, or a function that makes it from the old one. The function is
                called for each model that a directory has, such as Gr.fst and G.carpa.
            counts: words that matter, with their numbers of uses. Those that a directory's graph
                lacks are added to it if they can be, and listed if not.
            sounds_like, options, add: as for `NewWords`.
            may_grow: do not prune a Gr.fst that has grown.
            kind: "fst" or "carpa", for a file whose name gives no format.
        """
        changed = change if callable(change) else lambda _: change
        if not (directory := self.directory):
            self._write_file(changed(self.model), kind)
            return
        directory.stored()  # a graph with no model is refused before any words are looked at
        new = NewWords(directory, counts or {}, sounds_like, options, add)
        changed = new.around(changed)
        with _without_repeated_messages(), new.writing(self.target) as writer:
            writer.write_models(changed if may_grow else kept_small(directory, changed))
        new.report(self.target)
        for part in directory.unadapted_parts():
            log.warning(
                "%s is kept as it is. Vosk gives it half of the final score, which weakens the "
                "adaptation; remove it from the new directory to compare.",
                part,
            )
        log.info("wrote the model directory %s", self.target)

    def _write_file(self, model: BackoffModel, kind: str | None) -> None:
        stored, target = self._stored, self.target
        if kind and _UNCOMPILED_NAME.search(os.fspath(target)):
            if stored.symbols:  # --words is there to read the input
                kind = None
            else:
                log.warning("with --words, %s is a G.fst in spite of its name", target)
        kind = compiled_kind(target) or kind
        symbols = self._symbols or stored.symbols
        if not kind or not symbols:
            write_lm(model, target)
        elif kind == "fst" and stored.layout and symbols.labels == stored.layout.symbols.labels:
            stored.write_like(model, target)
        else:
            write_compiled(model, symbols, target, kind, stored.oov)
        log.info("wrote %s with %s n-grams", target, " + ".join(map(str, model.sizes)))

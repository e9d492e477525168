"""What the commands share that turn a model LM into a model LM_OUT of the same kind."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from logging import LogRecord
from pathlib import Path

from kaldi_lmadapt.cli.common import MODEL_HELP, given_symbols, log_written, oov_symbol
from kaldi_lmadapt.cli.new_words import OPTIONS, write_directory
from kaldi_lmadapt.cli.options import Arguments, Parser, refuse_unused
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.files import compiled_kind, write_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.wfst.compiled import StoredModel
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.directory_copy import require_free
from kaldi_lmadapt.wfst.directory_writer import Change, kept_small
from kaldi_lmadapt.wfst.sources import read_stored, write_compiled

OUTPUT_HELP = (
    "ARPA, compressed if .gz or .xz; a binary store if .bin or .store; compiled if .fst or .carpa; "
    "with any other name, a new directory if LM is one"
)
_UNCOMPILED_NAME = re.compile(r"\.(arpa(\.gz|\.xz|\.bz2)?|bin|store)$")
_FILE_NAME = re.compile(r"^-?$|^\s*\||^/dev/|\.(arpa|lm|txt|gz|xz|bz2|bin|store|fst|carpa)$", re.I)


def add_model_change(parser: Parser, words: str = "the words.txt of a compiled model") -> None:
    """Add --words, LM and LM_OUT."""
    parser.option("--words", words)
    parser.positional("lm", MODEL_HELP)
    parser.positional("lm_out", OUTPUT_HELP)


def names_a_file(output: str) -> bool:
    """Whether an output is named as a model's file is, and so is not a directory to be made."""
    return bool(_FILE_NAME.search(output))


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


class ModelChange:
    """A command's model, and the output that takes the changed one.

    A Gr.fst gives a Gr.fst with the same labels, and a directory gives a directory.
    """

    def __init__(self, args: Arguments, source: str | None = None) -> None:
        self._args, self._source, self._target = args, source or args.lm, args.lm_out
        self._symbols = given_symbols(args)
        self.directory: ModelDirectory | None = None
        if os.path.isdir(self._source) and not names_a_file(self._target):
            self.directory = ModelDirectory(self._source)
            require_free(self.directory.path, Path(self._target))
            if not (source or vars(args).get("mix_lm") or vars(args).get("unigram")):
                refuse_unused(args, "--words", because="on a directory, which has its own words")

    @cached_property
    def _stored(self) -> StoredModel:
        if self.directory:
            return self.directory.stored()
        return read_stored(self._source, self._symbols, oov_symbol(self._args))

    @property
    def model(self) -> BackoffModel:
        return self._stored.model

    @property
    def vocabulary(self) -> Vocabulary:
        """The model's words, or those of a graph that comes without a model."""
        if self.directory and not self.directory.model_files:
            return Vocabulary(self.directory.symbols.labels)
        return self.model.vocabulary

    def read(self, name: str) -> BackoffModel:
        """A further model of the command."""
        return read_stored(name, self._symbols, oov_symbol(self._args)).model

    def write(self, change: Change, *, kind: str | None = None) -> None:
        """Write what `change` makes of the model. `kind` is the format if the name gives none."""
        if self.directory:
            with self._writing(self.directory):
                self.directory.write(kept_small(self.directory, change), self._target)
            return
        stored, target = self._stored, self._target
        if kind and _UNCOMPILED_NAME.search(target):
            if stored.symbols:  # --words is there to read the input
                kind = None
            else:
                log.warning("with --words, %s is a G.fst in spite of its name", target)
        kind, symbols = compiled_kind(target) or kind, self._symbols or stored.symbols
        model = change(stored.model)
        if not kind or not symbols:
            write_lm(model, target)
        elif kind == "fst" and stored.layout and symbols.labels == stored.layout.symbols.labels:
            stored.write_like(model, target)
        else:
            write_compiled(model, symbols, target, kind, stored.oov)
        log_written(model, target)

    def write_for_words(
        self,
        change: Change,
        counts: Mapping[str, float],
        *,
        add: bool = True,
        may_grow: bool = False,
        kind: str | None = None,
    ) -> None:
        """`write`, where a directory's graph may lack some of the counted words.

        With `add` they are added if they can be; the command needs `add_new_words`. With
        `may_grow`, Gr.fst is not pruned.
        """
        if not self.directory:
            refuse_unused(self._args, *OPTIONS, because="unless LM and LM_OUT are directories")
            return self.write(change, kind=kind)
        with self._writing(self.directory):
            return write_directory(self._args, self.directory, change, counts, add, may_grow)

    @contextmanager
    def _writing(self, directory: ModelDirectory) -> Iterator[None]:
        with _without_repeated_messages():
            yield
        for part in directory.unadapted_parts():
            log.warning(
                "%s is kept as it is. Vosk gives it half of the final score, which weakens the "
                "adaptation; remove it from the new directory to compare.",
                part,
            )
        log.info("wrote the model directory %s", self._target)

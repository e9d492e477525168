"""What the commands share that turn a model LM into a model LM_OUT of the same kind."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

from kaldi_lmadapt.cli.common import MODEL_HELP, given_symbols, oov_symbol
from kaldi_lmadapt.cli.options import Arguments, Parser, refuse_unused
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.scratch import large_arrays_on_disk
from kaldi_lmadapt.wfst.output import ModelOutput
from kaldi_lmadapt.wfst.sources import read_stored

OUTPUT_HELP = (
    "ARPA, compressed if .gz or .xz; a binary store if .bin or .store; compiled if .fst or .carpa; "
    "with any other name, a new directory if LM is one"
)


def add_model_change(parser: Parser, words: str = "the words.txt of a compiled model") -> None:
    """Add --words, LM and LM_OUT."""
    parser.option("--words", words)
    parser.positional("lm", MODEL_HELP)
    parser.positional("lm_out", OUTPUT_HELP)


class ModelChange(ModelOutput):
    """A command's LM, or another source, and its LM_OUT."""

    def __init__(self, args: Arguments, source: str | None = None) -> None:
        super().__init__(source or args.lm, args.lm_out, given_symbols(args), oov_symbol(args))
        if self.directory and not (source or vars(args).get("mix_lm") or vars(args).get("unigram")):
            refuse_unused(args, "--words", because="on a directory, which has its own words")

    def in_little_memory(self) -> AbstractContextManager[None]:
        """A block for the command's work, which keeps a large Vosk model's arrays on disk."""
        return large_arrays_on_disk() if self.directory and self.directory.carpa else nullcontext()

    def read(self, name: str) -> BackoffModel:
        """A further model of the command."""
        return read_stored(name, self._symbols, self._oov).model

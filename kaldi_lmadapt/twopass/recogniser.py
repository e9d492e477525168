"""What two-pass needs of a recogniser, be it the embedded one, a Kaldi script or Vosk."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.storage.workspace import file_fingerprint, fingerprint
from kaldi_lmadapt.twopass.fingerprints import model_fingerprint
from kaldi_lmadapt.wfst.formats.fst import Fst


class Decoder(Protocol):
    """A search with a graph of our making. Its `str` tells one decoder from another in a rerun."""

    @property
    def symbols(self) -> SymbolTable:
        """The words that its graphs can have."""

    def build(self, model: BackoffModel, folder: Path) -> Path:
        """Compile a model in a folder, and return what `decode` needs."""

    def decode(
        self, graph: Path, keys: Sequence[str], folder: Path
    ) -> Iterator[tuple[str, Lattice]]:
        """The lattices of some utterances. `folder` is for scratch files."""


@dataclass(frozen=True, eq=False)
class Recogniser:
    """What made the first pass. Only a second search needs `decoder`, and only reweighting `graph`.

    `old_model` is in the graph costs of its lattices, exactly if `exact_old`. `exact_new` says the
    same of the model that `decoder` builds with.
    """

    symbols: SymbolTable
    old_model: BackoffModel | Fst
    decoder: Decoder | None = None
    graph: Path | None = None
    oov: str | None = None
    exact_old: bool = False
    exact_new: bool = False

    def fingerprint(self, searches_again: bool) -> str:
        graph = self.graph and searches_again and file_fingerprint(self.graph)
        search = (str(self.decoder), graph) if searches_again else ()
        old = model_fingerprint(self.old_model), self.exact_old
        return fingerprint(self.symbols.labels, self.oov, old, search)


@dataclass(frozen=True)
class FirstPass:
    """The first pass of a run. `lattices(group, keys)` gives a group's, decoding if need be.

    A recogniser that cuts recordings itself has the pieces as `keys`, and the recording of each in
    `recordings`. Groups, references and transcripts then go by recording. `utt2group` has the
    groups that the input itself implies, and `acoustics(keys)` tells a rerun whether the speech
    that a second search would read has changed. `acoustic_model` names the one that we ran.
    """

    recogniser: Recogniser
    keys: Sequence[str]
    lattices: Callable[[str, Sequence[str]], Spool[Lattice]]
    recordings: Mapping[str, str] | None = None
    utt2group: Mapping[str, str] | None = None
    acoustics: Callable[[Sequence[str]], object] = len
    acoustic_model: str | None = None
    quantized: bool | None = None


def by_recording(
    transcripts: Mapping[str, list[str]], recordings: Mapping[str, str] | None
) -> Mapping[str, list[str]]:
    """Transcripts with the pieces of each recording joined, if there are pieces."""
    if recordings is None:
        return transcripts
    joined: dict[str, list[str]] = {}
    for key, words in transcripts.items():
        joined.setdefault(recordings[key], []).extend(words)
    return joined

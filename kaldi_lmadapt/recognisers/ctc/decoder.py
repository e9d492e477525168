"""The embedded recogniser: Kaldi's search, from `kaldi-decoder`, over a CTC graph."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import open_output
from kaldi_lmadapt.kaldi.symbols import BACKOFF, SymbolTable, is_word
from kaldi_lmadapt.kaldi.tables import Cursor
from kaldi_lmadapt.lattice.archive import parse_lattice
from kaldi_lmadapt.lattice.batch import naming_utterance
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.times import Timing, with_progress
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.scratch import give_back_memory
from kaldi_lmadapt.recognisers.ctc.frames import SearchFrames
from kaldi_lmadapt.recognisers.settings import SearchSettings
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.storage.workspace import fingerprint
from kaldi_lmadapt.wfst.alphabet import Alphabet
from kaldi_lmadapt.wfst.ctc import build_graph
from kaldi_lmadapt.wfst.grammar import serialize_grammar, word_labels

SEARCH_VERSION = 2  # raised whenever a graph or a lattice would come out differently
_LATTICE_SLACK = 1.25  # a wide lattice beam costs little, so it narrows less than the search's


def spellable_symbols(words: Sequence[str], alphabet: Alphabet) -> SymbolTable:
    """A symbol table of the words that the acoustic model can spell."""
    spellable = [word for word in words if alphabet.spell(word)]
    others = [w for w in words if is_word(w) and w[0] not in "<[" and not alphabet.spell(w)]
    if len(others) >= len(spellable):
        raise LmAdaptError(
            f"the acoustic model's tokens cannot spell most of the model's words "
            f"({examples(others)}). Give models of the same language."
        )
    if others:
        log.warning(
            "%d words cannot be spelled, so cannot be found (%s)", len(others), examples(others)
        )
    return SymbolTable.for_words(spellable)


def load_graph(graph: Path) -> Any:
    """A graph in the decoder's own memory, where it is the largest thing that a run holds."""
    import kaldifst

    give_back_memory()
    if (fst := kaldifst.StdConstFst.read(str(graph))) is None:
        raise LmAdaptError(f"{graph} is damaged. Remove its folder and run again.")
    return fst


class EmbeddedDecoder:
    """Builds CTC graphs over `symbols`, and searches them for the utterances in `posteriors`."""

    def __init__(
        self,
        posteriors: Spool[np.ndarray],
        alphabet: Alphabet,
        symbols: SymbolTable,
        settings: SearchSettings,
        timing: Timing | None = None,
    ) -> None:
        self.alphabet = alphabet
        self.symbols = self.graph_symbols = symbols
        self.oov: str | None = None
        self._posteriors = posteriors
        self._settings = settings
        self._timing = timing

    @cached_property
    def _spellings(self) -> str:
        """A digest of how some of the words are cut, which tells one tokenizer from another."""
        words = list(self.symbols.labels)
        return fingerprint(list(map(self.alphabet.spell, words[:: 1 + len(words) // 1000])))

    @property
    def graph_fingerprint(self) -> str:
        """Tells a rerun whether the same model would give another graph."""
        return fingerprint(SEARCH_VERSION, self.alphabet.arguments(), self._spellings)

    def fingerprint(self, keys: Sequence[str]) -> str:
        settings = self._settings
        search = settings.acoustic_scale, settings.beam, settings.lattice_beam
        return fingerprint(self.graph_fingerprint, search, self._posteriors.checksums(keys))

    def with_words(self, words: Sequence[str]) -> EmbeddedDecoder:
        """A decoder that also has those of some new words that the alphabet can spell."""
        spellable = filter(self.alphabet.spell, words)
        added = {word: label for label, word in enumerate(spellable, self.symbols.label_count)}
        symbols = SymbolTable(self.symbols.labels | added)
        return EmbeddedDecoder(
            self._posteriors, self.alphabet, symbols, self._settings, self._timing
        )

    def build(self, model: BackoffModel, folder: Path) -> Path:
        """Compile a model to G.fst in a folder, and build the graph from that file."""
        with open_output(folder / "G.fst") as stream:
            labels = word_labels(model, self.symbols)
            serialize_grammar(model, labels, self.symbols.labels[BACKOFF], stream)
        give_back_memory()
        build_graph(folder / "G.fst", self.symbols, self.alphabet, folder / "HCLG.fst")
        return folder / "HCLG.fst"

    def _search(self, fst: Any, frames: SearchFrames, exchange: Path) -> Lattice:
        import kaldi_decoder

        scale = self._settings.acoustic_scale
        beam = self._settings.beam * frames.beam_factor
        lattice_beam = self._settings.lattice_beam * min(1, _LATTICE_SLACK * frames.beam_factor)
        decoder = kaldi_decoder.LatticeSimpleDecoder(
            fst, kaldi_decoder.LatticeSimpleDecoderConfig(beam, lattice_beam)
        )
        decoder.decode(kaldi_decoder.DecodableCtc(frames.scores * scale))
        found, raw = decoder.get_raw_lattice()
        if not found:
            return Lattice(np.zeros(0, _native.LATTICE_ARC), np.zeros(0, np.int32))
        # kaldifst hands a lattice over in bulk only through a file.
        if not raw.write(str(exchange)):
            raise LmAdaptError(f"cannot write {exchange}. Check that the disk has room.")
        with open(exchange, "rb") as stream:
            lattice, _ = parse_lattice(Cursor(stream))
        exchange.unlink()
        lattice.arcs["acoustic"] /= scale
        return frames.realigned(lattice.determinized(scale, lattice_beam))

    def decode(
        self, graph: Path, keys: Sequence[str], folder: Path
    ) -> Iterator[tuple[str, Lattice]]:
        """Load a graph for one `search`."""
        return self.search(load_graph(graph), keys, folder)

    def search(self, fst: Any, keys: Sequence[str], folder: Path) -> Iterator[tuple[str, Lattice]]:
        """Determinized lattices, with acoustic costs unscaled as Kaldi leaves them.

        A path's alignment has a column of the posteriors, plus one, for each of their frames.
        """

        def decoded(key: str) -> tuple[str, Lattice]:
            frames = SearchFrames.of(self._posteriors[key], self.alphabet)
            with naming_utterance(key):
                lattice = self._search(fst, frames, folder / "raw.lat")
            if lattice.is_empty:
                log.warning("the search found no path for %s", key)
            return key, lattice

        return with_progress(map(decoded, keys), "searching", keys, self._timing)

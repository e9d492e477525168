"""The embedded recogniser: Kaldi's search, from `kaldi-decoder`, over a CTC graph."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import open_output
from kaldi_lmadapt.kaldi.symbols import BACKOFF, SymbolTable, is_word
from kaldi_lmadapt.kaldi.tables import Cursor
from kaldi_lmadapt.lattice.archive import parse_lattice
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.twopass.settings import Settings
from kaldi_lmadapt.twopass.spool import Spool
from kaldi_lmadapt.wfst.ctc import Alphabet, build_graph
from kaldi_lmadapt.wfst.grammar import serialize_grammar, word_labels

_LOG_FLOOR = -25.0
_MAX_MEAN_ENTROPY = 1.5


def spellable_symbols(words: Sequence[str], alphabet: Alphabet) -> SymbolTable:
    """A symbol table of the words that the acoustic model can spell."""
    spellable = [word for word in words if alphabet.spell(word)]
    others = [w for w in words if is_word(w) and w[0] not in "<[" and not alphabet.spell(w)]
    if len(others) >= len(spellable):
        raise LmAdaptError(
            f"the acoustic model's letters cannot spell most of the model's words "
            f"({examples(others)}). Give models of the same language."
        )
    if others:
        log.warning(
            "%d words cannot be spelled, so cannot be found (%s)", len(others), examples(others)
        )
    return SymbolTable.for_words(spellable)


def checked_posteriors(key: str, matrix: np.ndarray, alphabet: Alphabet) -> np.ndarray:
    """Log-posteriors with a floor, or an error if the matrix is something else."""
    if not len(matrix):
        return np.zeros((0, alphabet.size), np.float32)
    if matrix.shape[1] != alphabet.size:
        raise LmAdaptError(
            f"utterance {key} has {matrix.shape[1]} columns, but there are {alphabet.size} tokens. "
            "Give the token list of the model that made the posteriors."
        )
    if not (matrix <= 0.5).all():
        raise LmAdaptError(
            f"utterance {key} has values above 0, or NaN. Give natural-log posteriors, as "
            "log_softmax makes them."
        )
    return np.maximum(matrix, _LOG_FLOOR)


class EmbeddedDecoder:
    def __init__(
        self,
        posteriors: Spool[np.ndarray],
        alphabet: Alphabet,
        symbols: SymbolTable,
        settings: Settings,
    ) -> None:
        self.posteriors, self.alphabet, self.symbols = posteriors, alphabet, symbols
        self._settings = settings

    def __str__(self) -> str:
        return "embedded"

    def build(self, model: BackoffModel, folder: Path) -> Path:
        """Compile a model to G.fst in a folder, and build the graph from that file."""
        with open_output(folder / "G.fst") as stream:
            labels = word_labels(model, self.symbols)
            serialize_grammar(model, labels, self.symbols.labels[BACKOFF], stream)
        build_graph(folder / "G.fst", self.symbols, self.alphabet, folder / "HCLG.fst")
        return folder / "HCLG.fst"

    def _scores(self, key: str) -> np.ndarray:
        """Scaled posteriors, and a last frame that lets the last word end for free."""
        closing = np.full((1, self.alphabet.size), _LOG_FLOOR, np.float32)
        closing[0, [self.alphabet.blank, self.alphabet.separator]] = 0
        return np.concatenate([self.posteriors[key], closing]) * self._settings.acoustic_scale

    def _beam_factor(self, key: str) -> float:
        """The search has no cap on active states, so flat posteriors get a narrower beam."""
        matrix = self.posteriors[key]
        entropy = -(np.exp(matrix) * matrix).sum() / max(len(matrix), 1)
        return 0.4 if entropy > _MAX_MEAN_ENTROPY else 1.0

    def decode(
        self, graph: Path, keys: Sequence[str], folder: Path
    ) -> Iterator[tuple[str, Lattice]]:
        """Determinized lattices, with acoustic costs unscaled as Kaldi leaves them."""
        import kaldi_decoder
        import kaldifst

        settings, exchange = self._settings, folder / "raw.lat"
        fst = kaldifst.StdConstFst.read(str(graph))
        if fst is None:
            raise LmAdaptError(f"{graph} is damaged. Remove its folder and run again.")
        for key in keys:
            factor, scores = self._beam_factor(key), self._scores(key)
            config = kaldi_decoder.LatticeSimpleDecoderConfig(
                settings.beam * factor, settings.lattice_beam * factor
            )
            decoder = kaldi_decoder.LatticeSimpleDecoder(fst, config)
            decoder.decode(kaldi_decoder.DecodableCtc(scores))
            found, raw = decoder.get_raw_lattice()
            if not found:
                log.warning("the search found no path for %s", key)
                yield key, Lattice(np.zeros(0, _native.LATTICE_ARC), np.zeros(0, np.int32))
                continue
            # kaldifst hands a lattice over in bulk only through a file.
            if not raw.write(str(exchange)):
                raise LmAdaptError(f"cannot write {exchange}. Check that the disk has room.")
            with open(exchange, "rb") as stream:
                lattice, _ = parse_lattice(Cursor(stream))
            exchange.unlink()
            lattice.arcs["acoustic"] /= settings.acoustic_scale
            yield key, lattice.determinized(settings.acoustic_scale, settings.lattice_beam)

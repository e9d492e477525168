"""What the tables of caches, classes and topics share: weights to try, and the lattices."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kaldi_lmadapt import SymbolTable, read_lattices, read_lm
from kaldi_lmadapt.adapt.dynamic import DynamicModel
from kaldi_lmadapt.kaldi.text import read_table, read_transcripts
from kaldi_lmadapt.lattice.online import OnlineRescorer, best_words, reference_words
from kaldi_lmadapt.lattice.rescoring import OldScores
from kaldi_lmadapt.scoring.error_rate import count_errors

WEIGHTS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
ACOUSTIC_SCALES = (1 / 11, 1 / 13, 1 / 15)


class OnlineSpeech:
    """Lattices without their model's scores. Each half of the chapters tunes for the other."""

    def __init__(self, folder: Path) -> None:
        self.symbols = SymbolTable.read(folder / "words.txt")
        self.model = read_lm(folder / "lm.arpa.xz")
        self.references = read_transcripts(folder / "text")
        self.chapters = read_table(folder / "utt2chapter")
        old = OldScores(self.model, self.symbols)
        self.lattices = [
            (key, old.subtract(lattice))
            for path in sorted(folder.glob("lat.*.gz"))
            for key, lattice in read_lattices(f"ark:{path}")
        ]
        half = sorted(set(self.chapters.values()))[::2]
        self.in_half = np.array([self.chapters[key] in half for key, _ in self.lattices])
        self.words = sum(len(self.references[key]) for key, _ in self.lattices)

    def errors(self, candidates: Sequence[DynamicModel], supervised: bool = False) -> np.ndarray:
        """Errors by utterance, with the candidate and acoustic scale that suit the other half."""
        learn = best_words(self.symbols, ACOUSTIC_SCALES[1])
        if supervised:
            learn = reference_words(self.references, "the references")
        trials = []
        for model in candidates:
            rescorer = OnlineRescorer(None, model, self.symbols)
            rescored = list(rescorer(self.lattices, learn, self.chapters))
            for scale in ACOUSTIC_SCALES:
                trials.append([self._count(k, lattice.best_path(scale)) for k, lattice in rescored])
        table = np.array(trials)
        first, second = (table[:, half].sum(1).argmin() for half in (self.in_half, ~self.in_half))
        return np.where(self.in_half, table[second], table[first])

    def _count(self, key: str, labels: list[int]) -> int:
        words = [word for word in self.symbols.spell(labels) if word != "<unk>"]
        return count_errors(self.references[key], words).errors

    def cell(self, errors: np.ndarray, control: np.ndarray) -> str:
        """The WER, and its relative gain with a 95% interval over utterances."""
        wer, saved = f"{100 * errors.sum() / self.words:.2f}", control - errors
        if errors is control:
            return wer
        margin = 1.96 * saved.std(ddof=1) * len(saved) ** 0.5
        return f"{wer} ({saved.sum() / control.sum():.1%} ± {margin / control.sum():.1%})"

"""The sets of egs/mismatch, with the utterances of each group joined into one recording."""

from __future__ import annotations

import argparse
import logging
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import kaldi_lmadapt as lma
from kaldi_lmadapt.kaldi.matrices import read_matrices
from kaldi_lmadapt.kaldi.text import read_table, read_transcripts

FRAME_SHIFT = 0.02
CHAPTER_STEP = 3  # every third chapter is used


@dataclass(frozen=True)
class Recording:
    """The log-posteriors and the references of its utterances, in order."""

    name: str
    posteriors: dict[str, np.ndarray]
    references: dict[str, list[str]]

    @property
    def words(self) -> list[str]:
        return [word for words in self.references.values() for word in words]

    @property
    def joined(self) -> np.ndarray:
        return np.concatenate(list(self.posteriors.values()))

    @property
    def starts(self) -> dict[str, float]:
        """The second at which each utterance begins."""
        lengths = FRAME_SHIFT * np.array([len(matrix) for matrix in self.posteriors.values()])
        return dict(zip(self.posteriors, np.cumsum(lengths) - lengths, strict=True))


def parser(description: str | None) -> argparse.ArgumentParser:
    logging.getLogger("kaldi_lmadapt").setLevel(logging.ERROR)
    result = argparse.ArgumentParser(description=description)
    result.add_argument("work", type=Path, help="as run.sh prepared it")
    result.add_argument("half", choices=("dev", "test"))
    return result


def read_set(work: Path, name: str) -> list[Recording]:
    folder = work / "sets" / name
    groups = read_table(folder / "utt2group")
    references = read_transcripts(folder / "text")
    posteriors: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for key, matrix in read_matrices(folder / "logp.ark"):
        posteriors[groups[key]][key] = matrix
    return [
        Recording(group, posteriors[group], {key: references[key] for key in posteriors[group]})
        for group in sorted(posteriors)[::CHAPTER_STEP]
    ]


def decode(
    work: Path, name: str, posteriors: dict[str, np.ndarray], **options: Any
) -> lma.TwoPassResult:
    speech = lma.Posteriors(posteriors, work / "tokens.txt", graph_cache=work / "graphs")
    return lma.two_pass(speech, work / "lm.bin", work / name, keep_models=False, **options)

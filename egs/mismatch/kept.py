"""Learn a model from the dev half of a set, with no transcripts, and decode the test half."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

import numpy as np
from tables import SETS, Experiment

import kaldi_lmadapt as lma
from kaldi_lmadapt.kaldi.matrices import read_matrices
from kaldi_lmadapt.kaldi.text import read_table

FRAMES_A_MINUTE = 3000


class Learning:
    """Models from parts of a set's dev half, and their first passes over the test half."""

    def __init__(self, experiment: Experiment, name: str) -> None:
        self._experiment = experiment
        self._name = name
        self._dev = experiment.work / f"sets/{name}_dev"
        self._matrices = dict(read_matrices(self._dev / "logp.ark"))
        self.background = experiment.background(name)

    def part(self, first: float, last: float) -> dict[str, np.ndarray]:
        """The utterances between two shares of the half."""
        entries = list(self._matrices.items())
        return dict(entries[round(first * len(entries)) : round(last * len(entries))])

    def kept(
        self, model: lma.BackoffModel, part: dict[str, np.ndarray], neural_lm: str | None
    ) -> lma.BackoffModel:
        path = self._experiment.work / f"lm/kept_{self._name}.bin"
        options = {"lm": model, "neural_lm": neural_lm, "write_lm": path}
        self._experiment.run(self._dev, f"{self._name}_learn", part, **options)
        return lma.read_lm(path)

    def supervised(self, part: dict[str, np.ndarray]) -> lma.BackoffModel:
        references = read_table(self._dev / "text")
        text = lma.Corpus.from_sentences(references[key] for key in part)
        return lma.adapt_with("best", self.background, text)

    def show(self, source: str, part: dict[str, np.ndarray], model: lma.BackoffModel) -> None:
        test = self._experiment.work / f"sets/{self._name}_test"
        options = {"lm": model, "mode": "rescore", "beta": 0}
        wer = self._experiment.run(test, f"{self._name}_later", **options)["wer"]
        minutes = sum(map(len, part.values())) / FRAMES_A_MINUTE
        rates = f"{wer['first_pass']:.2f} | {wer['control']:.2f}"
        print(f"| {self._name} | {source} | {minutes:.0f} | {rates} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("neural_lm")
    parser.add_argument("--steps", type=int, default=0, help="learn in so many runs in turn")
    args = parser.parse_args()
    logging.getLogger("kaldi_lmadapt").setLevel(logging.ERROR)
    learning = Learning(Experiment(args.data, args.work), args.set)
    model = learning.background
    whole = learning.part(0, 1)
    print(f"| speech | learnt from | minutes | first pass | rescored |\n{'|---' * 5}|")
    if not args.steps:
        learning.show("nothing", {}, model)
        kept = learning.kept(model, whole, args.neural_lm)
        learning.show("the speech and the neural LM", whole, kept)
        learning.show("the true transcripts", whole, learning.supervised(whole))
        learning.show("the speech", whole, learning.kept(model, whole, None))
    for step in range(args.steps):
        first, last = step / args.steps, (step + 1) / args.steps
        model = learning.kept(model, learning.part(first, last), args.neural_lm)
        learning.show(f"run {step + 1}, from the last one's model", learning.part(0, last), model)


if __name__ == "__main__":
    main()

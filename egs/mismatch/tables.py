"""Run two-pass on each set with its defaults, and print the rows of docs/results.md."""

from __future__ import annotations

import argparse
import logging
import time
from functools import cache
from pathlib import Path
from typing import Any

import kaldi_lmadapt as lma
from kaldi_lmadapt.kaldi.text import read_table

SETS = ("prompts", "ted", "libri", "earnings", "medical", "techdocs")
CASES = ("model", "collection", "text", "matched")
NEURAL_CASES = {
    "model": {},
    "text": {},
    "counts": {"neural_rescore": False, "mode": "rescore"},
    "counts+search": {"neural_rescore": False},
    "rescoring": {"neural_counts": False},
}
OTHER_HALF = {"dev": "test", "test": "dev"}


class Experiment:
    """The runs on the sets of a work folder."""

    def __init__(self, data: Path, work: Path) -> None:
        self._data = data
        self.work = work
        self._model = cache(lambda name: lma.read_lm(work / f"lm/{name}.bin"))

    def background(self, name: str) -> lma.BackoffModel:
        return self._model("articles" if name == "libri" else "books")

    def _text(self, name: str, half: str) -> Path | list[str] | None:
        """In-domain text that has none of the set's documents."""
        if name == "prompts":
            return list(read_table(self.work / f"sets/prompts_{OTHER_HALF[half]}/text").values())
        return {
            "earnings": self._data / "text/earnings/earnings22.written.txt.xz",
            "medical": self._data / "text/domains/medical.adapt.txt",
            "techdocs": self._data / "text/domains/techdocs.adapt.txt",
        }.get(name)

    def inputs(self, name: str, half: str, case: str) -> dict[str, Any] | None:
        """What the user has in a case, or None if the set lacks that."""
        model = self.background(name)
        text = self._text(name, half)
        if case == "collection":
            return {"lm": model, "collection": self.work / "lm/collection.index"}
        if case == "text":
            return text and {"lm": model, "text": text}
        if case == "matched" and name == "earnings":
            return {"lm": lma.adapt_with("best", model, lma.read_documents(text, model.vocabulary))}
        if case == "matched":
            return {"lm": self._model("books")} if name == "libri" else None
        return {"lm": model}

    def run(self, folder: Path, out: str, table: Any = None, **options: Any) -> dict[str, Any]:
        """The summary of a run on a set, or on a `table` of some of its posteriors."""
        tokens = self._data / "posteriors/tokens.txt"
        speech = lma.Posteriors(
            table or folder / "logp.ark", tokens, graph_cache=self.work / "graphs"
        )
        options = {
            "utt2group": folder / "utt2group",
            "ref": None if table else folder / "text",
        } | options
        out_dir = self.work / "decode" / out
        return lma.two_pass(speech, out_dir=out_dir, keep_models=False, **options).summary


def gain(comparison: dict[str, Any]) -> str:
    return "{:.1f}% ({:.1f} to {:.1f})".format(comparison["gain"], *comparison["gain_interval"])


def row(name: str, case: str, summary: dict[str, Any], seconds: float) -> str:
    rates = [f"{rate:.2f}" for rate in summary["wer"].values()]
    gains = [gain(summary[key]) for key in ("against_control", "against_first_pass")]
    cells = [name, str(summary["reference_words"]), case, *rates, *gains, f"{seconds:.0f}"]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("half", choices=OTHER_HALF)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--cases", nargs="+", choices={*CASES, *NEURAL_CASES})
    parser.add_argument("--neural-lm")
    args = parser.parse_args()
    logging.getLogger("kaldi_lmadapt").setLevel(logging.ERROR)
    experiment = Experiment(args.data, args.work)
    passes = "first pass | control | adapted | final | over the control | over the first pass"
    print(f"| speech | words | case | {passes} | CPU seconds |\n{'|---' * 10}|")
    for name in args.sets:
        folder = args.work / f"sets/{name}_{args.half}"
        for case in args.cases or (NEURAL_CASES if args.neural_lm else CASES):
            if not (options := experiment.inputs(name, args.half, case)):
                continue
            if args.neural_lm:
                options |= {"neural_lm": args.neural_lm, **NEURAL_CASES.get(case, {})}
            started = time.process_time()
            # Cases with the same inputs share their first pass and their neural counts.
            summary = experiment.run(folder, f"{folder.name}_{case.split('+')[0]}", **options)
            print(row(name, case, summary, time.process_time() - started), flush=True)


if __name__ == "__main__":
    main()

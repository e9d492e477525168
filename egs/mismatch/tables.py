"""Run two-pass on each set with its defaults, and print the rows of docs/results.md."""

from __future__ import annotations

import argparse
import logging
from functools import cache
from pathlib import Path
from typing import Any

import kaldi_lmadapt as lma

SETS = ("prompts", "ted", "libri", "earnings", "medical", "techdocs")
CASES = ("model", "collection", "by-hand", "text", "matched")
NEURAL_CASES = ("model", "collection", "no-context")
OTHER_HALF = {"dev": "test", "test": "dev"}


class Experiment:
    """The runs on one half of the sets."""

    def __init__(self, data: Path, work: Path, half: str) -> None:
        self._data, self._work, self._half = data, work, half
        self._collection = lma.read_collection(work / "lm/collection.index")
        self._model = cache(lambda name: lma.read_lm(work / f"lm/{name}.bin"))

    def _text(self, name: str) -> Path | None:
        """In-domain text that has none of the set's documents."""
        return {
            "prompts": self._work / f"sets/prompts_{OTHER_HALF[self._half]}/text",
            "earnings": self._data / "text/earnings/earnings22.written.txt.xz",
            "medical": self._data / "text/domains/medical.adapt.txt",
            "techdocs": self._data / "text/domains/techdocs.adapt.txt",
        }.get(name)

    def _mixed_by_hand(self, background: str) -> lma.BackoffModel:
        path = self._work / f"lm/{background}+collection.bin"
        if not path.exists():
            lma.write_lm(lma.mix([self._model(background), self._collection.model], [1, 1]), path)
        return self._model(path.stem)

    def _arguments(self, name: str, case: str) -> dict[str, Any] | None:
        background = "articles" if name == "libri" else "books"
        model, text = self._model(background), self._text(name)
        if case in ("collection", "no-context"):
            return {"lm": model, "collection": self._collection}
        if case == "by-hand":
            mixed = self._mixed_by_hand(background)
            return {
                "lm": mixed,
                "collection": self._collection,
                "mode": "rescore",
                "class_weight": 0,
            }
        if case == "text":
            return text and {"lm": model, "text": text}
        if case == "matched" and name == "earnings":
            return {"lm": lma.adapt_with("best", model, lma.read_documents(text, model.vocabulary))}
        if case == "matched":
            return {"lm": self._model("books")} if name == "libri" else None
        return {"lm": model}

    def summary(self, name: str, case: str, neural_lm: str | None) -> dict[str, Any] | None:
        if not (arguments := self._arguments(name, case)):
            return None
        if neural_lm:
            arguments |= {"neural_lm": neural_lm, "neural_context": case != "no-context"}
        folder = self._work / f"sets/{name}_{self._half}"
        tokens, graphs = self._data / "posteriors/tokens.txt", self._work / "graphs"
        return lma.two_pass(
            lma.Posteriors(folder / "logp.ark", tokens, graph_cache=graphs),
            out_dir=self._work / f"decode/{folder.name}_{case.replace('no-context', 'collection')}",
            utt2group=folder / "utt2group",
            ref=folder / "text",
            keep_models=False,
            **arguments,
        ).summary


def row(name: str, case: str, summary: dict[str, Any]) -> str:
    rates = (
        f"{summary['wer'][step]:.2f}" for step in ("first_pass", "control", "adapted", "final")
    )
    against = summary["against_first_pass"]
    gain = "{:.1f}% ({:.1f} to {:.1f})".format(against["gain"], *against["gain_interval"])
    return "| " + " | ".join([name, str(summary["reference_words"]), case, *rates, gain]) + " |"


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
    experiment = Experiment(args.data, args.work, args.half)
    print(
        "| speech | words | the user has | first pass | control | adapted | final | fewer errors |"
    )
    print("|---" * 8 + "|")
    for name in args.sets:
        for case in args.cases or (NEURAL_CASES if args.neural_lm else CASES):
            if summary := experiment.summary(name, case, args.neural_lm):
                print(row(name, case, summary), flush=True)


if __name__ == "__main__":
    main()

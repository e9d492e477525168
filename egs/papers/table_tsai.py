"""The methods of Tsai's slides (2003), which give no table: MAP, discounted marginals and MCE."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from printing import folders, gain_cell, print_table
from static_data import adapted, perplexity_table, read_domains

from kaldi_lmadapt.adapt.mce import Candidates, train_mce
from kaldi_lmadapt.kaldi.text import read_transcripts
from kaldi_lmadapt.lattice.nbest_files import read_linear
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.files import read_lm
from kaldi_lmadapt.lm.model import LN10, BackoffModel
from kaldi_lmadapt.scoring.error_rate import Errors, count_errors, total

CHAINS = [
    "marginals",
    "marginals:smoothing=absolute",
    "count-merge",
    "interpolate",
    "marginals+interpolate",
    "best",
]
SCALES, STEPS, ORDERS = (2, 4, 8, 16), (0.1, 0.5, 2), (1, 2)


class Lists:
    """The N-best lists of some utterances, with the errors of each hypothesis."""

    def __init__(self, folder: Path, part: slice = slice(None)) -> None:
        lists = read_linear(folder / "hyp.txt.gz", folder / "ac_cost.txt.gz", None, None)
        references = read_transcripts(folder / "ref.txt")
        self._lists = [lists[key] for key in sorted(lists)[part]]
        self._errors = [
            [count_errors(references[key], h.words) for h in lists[key]]
            for key in sorted(lists)[part]
        ]
        self._text = Corpus.from_sentences(h.words for nbest in self._lists for h in nbest)

    def candidates(self, scale: float) -> list[Candidates]:
        return [
            Candidates(
                [h.words for h in nbest],
                [scale * h.ac_cost for h in nbest],
                [e.errors for e in errors],
            )
            for nbest, errors in zip(self._lists, self._errors, strict=True)
        ]

    def rescore(self, model: BackoffModel, scale: float) -> list[Errors]:
        logprobs = model.logprobs(self._text.ngrams(model.vocabulary, model.order))
        firsts = self._text.sentence_starts[:-1] + np.arange(len(self._text))
        costs = -LN10 * np.add.reduceat(logprobs, firsts)
        costs += scale * np.array([h.ac_cost for nbest in self._lists for h in nbest])
        pieces = np.split(costs, np.cumsum([len(nbest) for nbest in self._lists])[:-1])
        return [errors[np.argmin(part)] for errors, part in zip(self._errors, pieces, strict=True)]


def mce_rows(model: BackoffModel, folder: Path) -> Iterable[list[str]]:
    """Train on the dev lists, less their last speakers, on whom the settings are tuned."""
    cut = len(read_transcripts(folder / "dev/other/ref.txt")) * 3 // 4
    training, tuning = (
        Lists(folder / "dev/other", part) for part in (slice(cut), slice(cut, None))
    )
    test = Lists(folder / "test/other")
    scale = min(SCALES, key=lambda scale: total(tuning.rescore(model, scale)).errors)
    candidates, baseline = training.candidates(scale), test.rescore(model, scale)

    def row(name: str, candidate: BackoffModel) -> list[str]:
        errors = [lists.rescore(candidate, scale) for lists in (training, tuning, test)]
        gain = gain_cell(baseline, errors[-1])
        return [name, *(f"{total(part).wer:.2f}" for part in errors), gain]

    yield row(f"background, acoustic scale {scale}", model)
    for order in ORDERS:
        trained = ((step, train_mce(model, candidates, order=order, step=step)) for step in STEPS)
        step, best = min(trained, key=lambda pair: total(tuning.rescore(pair[1], scale)).errors)
        yield row(f"`mce --order={order} --step={step}`", best)


def main() -> None:
    data, work = folders(__doc__)
    model = read_lm(work / "background.bin")
    methods = {f"`{c}`": lambda domain, c=c: adapted(c, model, domain.adapt) for c in CHAINS}
    perplexity_table(
        "Tsai: trigrams adapted to 12,000 words",
        read_domains(data),
        {"background": lambda _: model, **methods},
    )
    header = ["model", "training WER", "tuning WER", "test WER", "gain (95% interval)"]
    print_table("Tsai: MCE on 30-best lists", header, mce_rows(model, data / "nbest"))


if __name__ == "__main__":
    main()

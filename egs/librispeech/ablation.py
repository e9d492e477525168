"""What each part of the built-in adaptation is worth. Takes the arguments of `kaldi-lmadapt tune`.

Errors are averaged over five settings of the acoustic scale and the word penalty around the given
one, since a single setting is too noisy to rank the parts.
"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from kaldi_lmadapt.twopass.adapter import Adapter

from kaldi_lmadapt import Corpus, Lattice
from kaldi_lmadapt.adapt.retrieval.neighbourhood import Ranking
from kaldi_lmadapt.cli import tune
from kaldi_lmadapt.cli.options import Parser
from kaldi_lmadapt.cli.speech import read_inputs, settings_of
from kaldi_lmadapt.scoring.error_rate import count_errors
from kaldi_lmadapt.twopass.hypotheses import Hypotheses
from kaldi_lmadapt.twopass.second_pass import SecondPass
from kaldi_lmadapt.twopass.workspace import Workspace

STEPS = ((1, 0), (0.9, 0), (1.1, 0), (1, -0.5), (1, 0.5))


class NoPassageNgrams(Adapter):
    def passage_model(self, ranking: Ranking | None) -> None:
        return None


class NoPassageMarginals(Adapter):
    def passage_factors(
        self, folds: np.ndarray, marginal: np.ndarray
    ) -> tuple[Ranking | None, np.ndarray, float]:
        ranking, factors, _ = super().passage_factors(folds, marginal)
        return ranking, np.ones_like(factors), 0.0


class NoOwnCounts(Adapter):
    def own_factors(
        self, folds: np.ndarray, marginal: np.ndarray
    ) -> tuple[list[np.ndarray], float]:
        return [np.ones_like(marginal)] * 2, 0.0


class NothingLeftOut(Adapter):
    def own_factors(
        self, folds: np.ndarray, marginal: np.ndarray
    ) -> tuple[list[np.ndarray], float]:
        factors, beta = super().own_factors(folds, marginal)
        return factors[-1:] * 2, beta


# The adapter, and whose words it learns from.
ROWS: dict[str, tuple[type[Adapter], str]] = {
    "default": (Adapter, "lattices"),
    "without the passages' n-grams": (NoPassageNgrams, "lattices"),
    "without the passages' marginals": (NoPassageMarginals, "lattices"),
    "without own counts": (NoOwnCounts, "lattices"),
    "own counts not left out": (NothingLeftOut, "lattices"),
    "best paths in place of posteriors": (Adapter, "best"),
    "oracle: references in place of posteriors": (Adapter, "references"),
}


def as_hypotheses(sentences: Iterable[Sequence[str]], like: Hypotheses) -> Hypotheses:
    def heard(words: Sequence[str]) -> tuple[list[str], np.ndarray, np.ndarray]:
        rows = Corpus.from_sentences([words]).ngrams(like.vocabulary, like.ngrams.shape[1])
        rows = rows[rows[:, -1] >= 0]
        return list(words), rows, np.ones(len(rows))

    return Hypotheses.gather(like.vocabulary, map(heard, sentences))


def main() -> None:
    parser = Parser("ablation.py", __doc__)
    tune.configure(parser)
    args = parser.parse(sys.argv[1:])
    settings, errors = settings_of(args), Counter[str]()
    rows = {name: row for name, row in ROWS.items() if args.collection or "passages" not in name}
    grid = [
        replace(
            settings,
            acoustic_scale=settings.acoustic_scale * factor,
            word_penalty=settings.word_penalty + step,
        )
        for factor, step in STEPS
    ]
    with Workspace.open(args.out_dir) as workspace:
        inputs = read_inputs(args, settings, workspace)
        references = inputs.references
        adapters = {
            kind: kind(inputs.model, inputs.collection, (), settings)
            for kind, _ in {*rows.values(), (Adapter, "")}
        }
        second = SecondPass(inputs.first.recogniser, adapters[Adapter], settings)

        def tally(name: str, keys: Sequence[str], lattices: Iterable[Lattice]) -> None:
            for key, lattice in zip(keys, lattices, strict=True):
                errors[name] += sum(
                    count_errors(references[key], second.transcript(lattice, point)).errors
                    for point in grid
                )

        for name, keys in inputs.groups.items():
            group = second.hear(inputs.first.lattices(name, keys), keys)
            tally("control", keys, second.controlled(group))
            for share in (0.3, 0.5, 0.7) if args.collection else ():
                fixed = replace(group, control=group.control.with_weights([1 - share, share]))
                tally(f"control, collection fixed at {share}", keys, second.controlled(fixed))
            sources = {
                "lattices": group.hypotheses,
                "best": as_hypotheses(group.hypotheses.best, group.hypotheses),
                "references": as_hypotheses(map(references.get, keys), group.hypotheses),
            }
            for row, (kind, source) in rows.items():
                model, _ = adapters[kind].adapt(sources[source], group.control)
                tally(row, keys, (lattice for lattice, _ in second.rescore(group, model)))
    words = len(grid) * sum(len(references[key]) for key in inputs.first.keys)
    for row, count in errors.items():
        print(
            f"| {row} | {100 * count / words:.2f} | {100 * (1 - count / errors['control']):.1f}% |"
        )


if __name__ == "__main__":
    main()

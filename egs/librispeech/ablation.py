"""What each part of the default method is worth in rescoring. Takes the arguments of `tune`.

Errors are averaged over five settings of the acoustic scale and the word penalty around the given
one, since a single setting is too noisy to rank the parts.
"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from kaldi_lmadapt import Corpus
from kaldi_lmadapt.adapt.retrieval.neighbourhood import Ranking
from kaldi_lmadapt.cli.options import Parser
from kaldi_lmadapt.cli.speech import add_speech, keywords_of, speech_of
from kaldi_lmadapt.scoring.error_rate import count_errors
from kaldi_lmadapt.twopass.estimate.group_models import ControlModel, GroupModel
from kaldi_lmadapt.twopass.estimate.hypotheses import Hypotheses, UtteranceCounts
from kaldi_lmadapt.twopass.estimate.topic_marginals import TopicMarginals
from kaldi_lmadapt.twopass.group import SecondPass
from kaldi_lmadapt.twopass.group_rescoring import GroupStatistics
from kaldi_lmadapt.twopass.run import open_run

STEPS = ((1, 0), (0.9, 0), (1.1, 0), (1, -0.5), (1, 0.5))


class NoPassageNgrams(TopicMarginals):
    def passage_model(self, ranking: Ranking | None) -> None:
        return None


class NoPassageMarginals(TopicMarginals):
    def passage_factors(
        self, fold_counts: np.ndarray, marginal: np.ndarray
    ) -> tuple[Ranking | None, np.ndarray, float]:
        ranking, factors, _ = super().passage_factors(fold_counts, marginal)
        return ranking, np.ones_like(factors), 0.0


class NoFirstPassCounts(TopicMarginals):
    def count_factors(
        self, fold_counts: np.ndarray, marginal: np.ndarray
    ) -> tuple[list[np.ndarray], float]:
        return [np.ones_like(marginal)] * 2, 0.0


class NothingLeftOut(TopicMarginals):
    def count_factors(
        self, fold_counts: np.ndarray, marginal: np.ndarray
    ) -> tuple[list[np.ndarray], float]:
        factors, beta = super().count_factors(fold_counts, marginal)
        return factors[-1:] * 2, beta


# The method, and whose words it learns from.
ROWS: dict[str, tuple[type[TopicMarginals], str]] = {
    "default": (TopicMarginals, "lattices"),
    "without the passages' n-grams": (NoPassageNgrams, "lattices"),
    "without the passages' marginals": (NoPassageMarginals, "lattices"),
    "without first-pass counts": (NoFirstPassCounts, "lattices"),
    "first-pass counts not left out": (NothingLeftOut, "lattices"),
    "best paths in place of posteriors": (TopicMarginals, "best"),
    "oracle: references in place of posteriors": (TopicMarginals, "references"),
}


def as_hypotheses(sentences: Iterable[Sequence[str]], like: Hypotheses) -> Hypotheses:
    def counted(words: Sequence[str]) -> UtteranceCounts:
        rows = Corpus.from_sentences([words]).ngrams(like.vocabulary, like.ngrams.shape[1])
        rows = rows[rows[:, -1] >= 0]
        return list(words), rows, np.ones(len(rows))

    return Hypotheses.gather(like.vocabulary, map(counted, sentences))


def main() -> None:
    parser = Parser("ablation.py", __doc__)
    add_speech(parser)
    parser.set_defaults(mode="rescore")
    args = parser.parse(sys.argv[1:])
    rows = {name: row for name, row in ROWS.items() if args.collection or "passages" not in name}
    errors = Counter[str]()
    with open_run(speech_of(args), args.lm, args.out_dir, keywords_of(args), outputs=()) as run:
        settings = run.options
        sources = run.sources
        references = run.references
        second = SecondPass(run)
        rescorer = second.rescorer
        methods = {kind: kind(sources) for kind, _ in rows.values()}
        grid = [
            (settings.acoustic_scale * factor, settings.word_penalty + step)
            for factor, step in STEPS
        ]

        def tally(name: str, group: GroupStatistics, model: GroupModel) -> None:
            for key, lattice in zip(group.keys, rescorer.rescore(group, model), strict=True):
                errors[name] += sum(
                    count_errors(references[key], rescorer.transcript(lattice, point)).errors
                    for point in grid
                )

        for name, keys in run.first.groups.items():
            group, _ = second.statistics(name, run.workspace.temporary("ablation"))
            tally("control", group, ControlModel(sources.models, group.control))
            evidence = {
                "lattices": group.hypotheses,
                "best": as_hypotheses(group.hypotheses.best, group.hypotheses),
                "references": as_hypotheses(map(references.get, keys), group.hypotheses),
            }
            for row, (kind, source) in rows.items():
                tally(row, group, methods[kind](evidence[source], group.control)[0])
    words = len(grid) * sum(len(references[key]) for key in run.first.utterances)
    for row, count in errors.items():
        print(
            f"| {row} | {100 * count / words:.2f} | {100 * (1 - count / errors['control']):.1f}% |"
        )


if __name__ == "__main__":
    main()

"""Whether two systems differ by more than chance, from their errors on the same utterances."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from kaldi_lmadapt.scoring.error_rate import Errors, Transcripts, check_keys, errors_by_utterance

# How many utterances had each pair of counts. Its size stops growing with the test set.
PairCounts = Mapping[tuple[int, int], int]

_REPLICATIONS = 5000
FEWEST_UTTERANCES = 10  # with one, every draw is the same, and an interval has no width
TOO_FEW_UTTERANCES = (
    f"With under {FEWEST_UTTERANCES} utterances, intervals are too narrow and the tests say "
    "little. Cut long recordings into utterances."
)


def _as_arrays(pairs: PairCounts) -> tuple[np.ndarray, np.ndarray]:
    kinds = sorted(pairs)
    return np.array(kinds), np.array([pairs[kind] for kind in kinds])


def _bootstrap_totals(kinds: np.ndarray, uses: np.ndarray) -> np.ndarray:
    """Both sums over utterances drawn with replacement, for many draws (Bisani and Ney 2004)."""
    rng, size = np.random.default_rng(0), uses.sum()
    draws = (rng.multinomial(size, uses / size, 250) for _ in range(_REPLICATIONS // 250))
    return np.concatenate([draw @ kinds for draw in draws])


def _interval(values: np.ndarray) -> tuple[float, float]:
    low, high = np.percentile(values, [2.5, 97.5])
    return float(low), float(high)


def rate_interval(errors_and_words: PairCounts) -> tuple[float, float]:
    """The 95% bootstrap interval of an error rate, in percent."""
    totals = _bootstrap_totals(*_as_arrays(errors_and_words))
    return _interval(100 * totals[:, 0] / np.maximum(totals[:, 1], 1))


def wer_interval(errors: Iterable[Errors]) -> tuple[float, float]:
    """The 95% bootstrap interval of an error rate, from each utterance's errors."""
    return rate_interval(Counter((counts.errors, counts.words) for counts in errors))


def paired_t_test(differences: np.ndarray, uses: np.ndarray) -> float:
    """The two-sided p-value for a mean of zero, where each difference occurs `uses` times."""
    n = int(uses.sum())
    if n < 2 or not differences.any():
        return 1.0
    mean = differences @ uses / n
    spread = math.sqrt((differences - mean) ** 2 @ uses / (n - 1) / n)
    # With t = √ν tan θ, Student's density is proportional to cos^(ν−1) θ.
    start = math.atan2(abs(mean), spread * math.sqrt(n - 1))
    step = (math.pi / 2 - start) / 100_000
    area = (np.cos(start + step * (np.arange(100_000) + 0.5)) ** (n - 2)).sum() * step
    scale = math.exp(math.lgamma(n / 2) - math.lgamma((n - 1) / 2)) / math.sqrt(math.pi)
    return min(1.0, float(2 * area * scale))


def wilcoxon_test(differences: np.ndarray, uses: np.ndarray) -> float:
    """The two-sided p-value of the signed-rank test: zeros dropped, normal approximation."""
    differences, uses = differences[differences != 0], uses[differences != 0]
    if not len(differences):
        return 1.0
    sizes = np.abs(differences)
    ties = np.bincount(sizes, uses)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[sizes]
    return math.erfc(abs((ranks * np.sign(differences)) @ uses) / math.sqrt(2 * ranks**2 @ uses))


@dataclass(frozen=True)
class Comparison:
    """How a system differs from a baseline, and how likely that is to be chance.

    Attributes:
        gain: the percentage of the baseline's errors that the system avoids.
        gain_interval: its 95% bootstrap interval.
        probability_of_improvement: the share of bootstrap draws in which the system wins.
        t_test_p: the two-sided p-value of the paired t-test on errors per utterance.
        wilcoxon_p: the same of the signed-rank test.
    """

    gain: float
    gain_interval: tuple[float, float]
    probability_of_improvement: float
    t_test_p: float
    wilcoxon_p: float


def compare_pairs(baseline_and_other: PairCounts) -> Comparison:
    kinds, uses = _as_arrays(baseline_and_other)
    totals, differences = _bootstrap_totals(kinds, uses), kinds[:, 0] - kinds[:, 1]
    gains = 100 * (totals[:, 0] - totals[:, 1]) / np.maximum(totals[:, 0], 1)
    return Comparison(
        float(100 * (differences @ uses) / max(kinds[:, 0] @ uses, 1)),
        _interval(gains),
        float((gains > 0).mean()),
        paired_t_test(differences, uses),
        wilcoxon_test(differences, uses),
    )


def compare(baseline: Iterable[Errors], other: Iterable[Errors]) -> Comparison:
    pairs = zip(baseline, other, strict=True)
    return compare_pairs(Counter((old.errors, new.errors) for old, new in pairs))


def compare_systems(
    references: Transcripts, baseline: Transcripts, hypotheses: Transcripts
) -> Comparison:
    """Test whether hypotheses have fewer word errors than a baseline's.

    Utterances count as independent. The bootstrap is that of Bisani and Ney (2004), "Bootstrap
    estimates for confidence intervals in ASR performance evaluation", with a fixed seed.

    Args:
        references: the words of each utterance, by its id.
        baseline: the same from the system to beat. A missing utterance counts as deletions.
        hypotheses: the same from the system under test.

    Returns:
        The relative gain, its interval and the p-values.
    """
    for system in (baseline, hypotheses):
        check_keys(references, system, "`references`")
    return compare(*(errors_by_utterance(references, s).values() for s in (baseline, hypotheses)))

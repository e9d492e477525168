import numpy as np
import pytest

from kaldi_lmadapt.scoring.error_rate import Errors
from kaldi_lmadapt.scoring.significance import (
    compare,
    compare_systems,
    paired_t_test,
    wer_interval,
    wilcoxon_test,
)


@pytest.mark.parametrize("size", [2, 5, 60, 3000])
def test_p_values_equal_scipy_s(size):
    stats = pytest.importorskip("scipy.stats")
    differences = np.append(np.random.default_rng(size).integers(-3, 4, size - 2), [1, 4])
    kinds = np.unique(differences, return_counts=True)
    assert paired_t_test(*kinds) == pytest.approx(
        stats.ttest_1samp(differences, 0).pvalue, rel=1e-4
    )
    expected = stats.wilcoxon(differences, method="approx").pvalue
    assert wilcoxon_test(*kinds) == pytest.approx(expected, rel=1e-6)


def test_the_interval_is_the_binomial_one_for_single_words():
    errors = [Errors(1, 0, 0, int(i < 200)) for i in range(1000)]
    half = 196 * (0.2 * 0.8 / 1000) ** 0.5
    assert wer_interval(errors) == pytest.approx((20 - half, 20 + half), abs=0.2)


def test_equal_systems_do_not_differ():
    result = compare([Errors(5, 1)] * 3, [Errors(5, 1)] * 3)
    assert (result.gain, result.t_test_p, result.wilcoxon_p) == (0, 1, 1)


def test_systems_are_compared_from_their_transcripts():
    references = {f"u{i}": ["a", "b"] for i in range(20)}
    result = compare_systems(references, {"u0": []}, dict.fromkeys(references, ("a", "x")))
    assert (result.gain, result.probability_of_improvement) == (50, 1)


def test_a_tie_is_no_improvement():
    errors = [Errors(5, 1), Errors(5, 0, 2)]
    assert compare(errors, errors).probability_of_improvement == 0

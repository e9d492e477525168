"""Word factors from a recogniser's counts, with their strength chosen on held-out counts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_lmadapt.adapt.support.constants import TUNED
from kaldi_lmadapt.adapt.support.count_ratios import smoothed_ratios

_EXPONENTS = np.linspace(0, 1.5, 7)


def burst_priors(marginal: np.ndarray) -> np.ndarray:
    """The shape of a Gamma prior on each word's rate. Rare words vary most between texts."""
    return TUNED.burst_scale * (1000 * np.maximum(marginal, 1e-10)) ** TUNED.burst_power


def count_ratios(counts: np.ndarray, marginal: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """Each word's posterior mean rate over its expected one, under a Gamma-Poisson model."""
    return smoothed_ratios(counts, counts.sum() * marginal, priors)


def neutral_factors(ratios: np.ndarray, exponent: float, marginal: np.ndarray) -> np.ndarray:
    """ratios^exponent, scaled to leave the marginal's total alone. Words outside it get 1."""
    factors = ratios**exponent
    return np.where(marginal > 0, factors * (marginal.sum() / (marginal @ factors)), 1.0)


def held_out_exponent(
    trials: Sequence[tuple[np.ndarray, np.ndarray]], marginal: np.ndarray
) -> float:
    """The β under which marginal × ratios^β best predicts counts that did not shape the ratios.

    Each trial is (ratios, held-out counts). Without clear evidence the answer is 0.
    """
    gains, shares = np.zeros(len(_EXPONENTS)), marginal / marginal.sum()
    for ratios, counts in trials:
        logs = np.log(ratios, dtype=np.float32)
        totals = [shares @ np.exp(np.float32(exponent) * logs) for exponent in _EXPONENTS]
        gains += _EXPONENTS * (counts @ logs) - counts.sum() * np.log(totals)
    return float(_EXPONENTS[gains.argmax()]) if gains.max() > TUNED.least_gain else 0.0

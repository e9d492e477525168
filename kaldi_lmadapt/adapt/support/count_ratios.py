"""The estimate behind word factors: how many times commoner a word is than expected."""

from __future__ import annotations

import numpy as np


def smoothed_ratios(
    observed: np.ndarray, expected: np.ndarray, pseudo_counts: np.ndarray | float
) -> np.ndarray:
    """(observed + a) / (expected + a): a Poisson rate's posterior mean under a Gamma(a, a) prior.

    The methods differ in what they expect and in a, which draws a ratio toward 1. Witten-Bell
    smoothing of T distinct words toward p(w) is the case a = T p(w).

    Args:
        observed, expected: (words,) counts.
        pseudo_counts: a, for all words or (words,).
    """
    return (observed + pseudo_counts) / (expected + pseudo_counts)

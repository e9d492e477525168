"""The constants of `topic-marginals`, the default method of two-pass, all tuned on dev speech."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TopicMarginalsConstants:
    """The tuned values. docs/two-pass.md gives the method, and `summary.json` records them."""

    # Mixture weights.
    # Imagined words that only the first model explains, to steady short groups.
    prior_words: float = 10.0
    # Hypotheses favour the model that they were decoded with, so the others' odds are raised.
    first_pass_bias: float = 4.0
    second_pass_bias: float = 1.0

    # Passages. One of rank i weighs 1 / (1 + i / width)².
    # The share of an average text's log counts that is taken off a query.
    query_centring: float = 0.7
    # The width is the number of passages divided by this, within the bounds.
    passages_per_width: float = 30.0
    width_bounds: tuple[float, float] = (0.5, 200.0)
    # How many widths of passages give n-grams, and how many give word counts.
    ngram_widths: float = 5.0
    count_widths: float = 15.0
    passage_pseudo_count: float = 0.2
    # The hypotheses chose the passages, so they overrate the passages' n-grams, and their counts
    # repeat much of what the passages say. Both are scaled by this.
    overlap_discount: float = 0.5

    # First-pass counts. A word of probability p has a Gamma prior of shape scale × (1000 p)^power.
    folds: int = 8
    burst_scale: float = 2.0
    burst_power: float = 0.6
    # A poor first pass repeats its confusions, which held-out likelihood takes for a topic. So
    # their strength is scaled down to 0 between these mean posteriors.
    confidence_bounds: tuple[float, float] = (0.3, 0.55)

    # The nats of held-out likelihood that a step must win to be taken at all.
    least_gain: float = 2.0

    # The second search. A graph that is only reweighted gets the mixture's word marginal over its
    # own, to this power. A new word enters if some group gives it this probability.
    marginal_power: float = 0.5
    new_word_probability: float = 3e-8
    # A word that the acoustic model spelled has a score, the natural-log posterior of its path.
    # Above the least score, its log10 probability is that of a rare word + slope × score.
    least_spelling_score: float = -2.5
    spelling_logprob: float = -6.3
    spelling_slope: float = 2.0
    # It enters the search only if it is this likely to be a word and no misspelling.
    least_spelling_trust: float = 0.3


TUNED = TopicMarginalsConstants()

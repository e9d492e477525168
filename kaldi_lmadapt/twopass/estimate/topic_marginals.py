"""`topic-marginals`, the default method: from a group's hypotheses to its model.

p(w|h) ∝ r(w)^β₁ s(w)^β₂ ((1 − λ) p_control(w|h) + λ p_passages(w|h)), where r comes from retrieved
passages and s from the first-pass counts. docs/two-pass.md gives the reasons.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kaldi_lmadapt.adapt.marginals.unsupervised import (
    burst_priors,
    count_ratios,
    held_out_exponent,
    neutral_factors,
)
from kaldi_lmadapt.adapt.mixture import Mixture, translation
from kaldi_lmadapt.adapt.retrieval.ranking import Ranking
from kaldi_lmadapt.adapt.support.constants import TUNED
from kaldi_lmadapt.lm.model import BackoffModel, exp10
from kaldi_lmadapt.twopass.estimate.group_models import (
    Details,
    FoldedModel,
    GroupModel,
    ScalableModel,
)
from kaldi_lmadapt.twopass.estimate.hypotheses import Hypotheses
from kaldi_lmadapt.twopass.estimate.sources import MAX_EM_ROWS, Sources, cautious_weights

_PASSAGES_SHOWN, _WORDS_SHOWN = 5, 40


class TopicMarginals:
    """The default method. `beta` fixes both strengths, which held-out counts choose otherwise."""

    def __init__(self, sources: Sources, beta: float | None = None) -> None:
        self._sources = sources
        self._near = sources.neighbourhoods
        self._beta = beta

    def passage_factors(
        self, fold_counts: np.ndarray, marginal: np.ndarray
    ) -> tuple[Ranking | None, np.ndarray, float]:
        """Retrieve with half of the speech and test on the rest, to learn how far to trust it.

        Args:
            fold_counts: (folds, words) expected counts.
            marginal: (words,) probabilities before this step.

        Returns:
            The ranking of the passages if they help, (words,) factors, and β₁.
        """
        near, exponent = self._near, self._beta
        if near is None or not fold_counts.any():
            return None, np.ones(len(marginal)), 0.0
        if exponent is None:
            halves = fold_counts[0::2].sum(axis=0), fold_counts[1::2].sum(axis=0)
            trials = [
                (near.word_ratios(near.rank(query)), held_out)
                for query, held_out in (halves, halves[::-1])
                if query.any()
            ]
            exponent = held_out_exponent(trials, marginal)
        if not exponent:
            return None, np.ones(len(marginal)), 0.0
        ranking = near.rank(fold_counts.sum(axis=0))
        return ranking, neutral_factors(near.word_ratios(ranking), exponent, marginal), exponent

    def passage_model(self, ranking: Ranking | None) -> BackoffModel | None:
        if self._near is None or ranking is None:
            return None
        return self._near.model(ranking, self._near.collection.model.order)

    def count_factors(
        self, fold_counts: np.ndarray, marginal: np.ndarray
    ) -> tuple[list[np.ndarray], float]:
        """Word factors from the first-pass counts, each fold predicted from the others.

        Args:
            fold_counts: (folds, words) expected counts.
            marginal: (words,) probabilities before this step.

        Returns:
            (words,) factors for each fold, made without its own counts, and last those from all
            the counts; and β₂.
        """
        total, shares = fold_counts.sum(axis=0), marginal / marginal.sum()
        priors, exponent = burst_priors(marginal), self._beta
        ratios = [
            count_ratios(np.maximum(total - left_out, 0), shares, priors)
            for left_out in (*fold_counts, 0)
        ]
        if exponent is None:
            exponent = held_out_exponent(list(zip(ratios, fold_counts, strict=False)), marginal)
        return [neutral_factors(ratio, exponent, marginal) for ratio in ratios], exponent

    def __call__(self, hypotheses: Hypotheses, control: Mixture) -> tuple[ScalableModel, Details]:
        sources = self._sources
        fold_counts = sources.zero_special_symbols(hypotheses.fold_counts(TUNED.folds))
        control_marginal = sources.marginal(control.weights)
        marginal = sources.zero_special_symbols(np.maximum(control_marginal, 1e-12))
        ranking, passage_factors, passage_beta = self.passage_factors(fold_counts, marginal)
        count_factors, count_beta = self.count_factors(fold_counts, marginal * passage_factors)
        discount = 1.0
        if self._beta is None:
            trust = float(np.interp(hypotheses.confidence(), TUNED.confidence_bounds, (0, 1)))
            discount = TUNED.overlap_discount if ranking else trust
        *fold_factors, factors = (part**discount * passage_factors for part in count_factors)

        models, translations = list(sources.models), list(control.translations)
        weights = control.weights
        if topic := self.passage_model(ranking):
            rows = slice(None, None, 1 + len(hypotheses.counts) // MAX_EM_ROWS)
            ngrams = hypotheses.ngrams[rows]
            scores = exp10(np.array([control.logprobs(ngrams), topic.logprobs(ngrams)]))
            share = TUNED.overlap_discount * cautious_weights(scores, hypotheses.counts[rows])[1]
            models.append(topic)
            translations.append(translation(sources.vocabulary, sources.vocabulary))
            weights = np.append((1 - share) * weights, share)
        model = FoldedModel(
            sources.vocabulary, models, translations, weights, factors, fold_factors
        )
        details = {
            "beta": {"passages": passage_beta, "own_counts": count_beta * discount},
            "weights": weights.round(4).tolist(),
            "passages": self._shown(ranking),
            "held_out": _held_out(hypotheses, control, model),
        }
        return model, details

    def _shown(self, ranking: Ranking | None) -> list[dict[str, Any]]:
        """The nearest passages, for the report."""
        collection = self._sources.supplied.collection
        shown = []
        if ranking is None or collection is None:
            return []
        for passage, similarity in zip(
            ranking.passages[:_PASSAGES_SHOWN], ranking.similarities, strict=False
        ):
            tokens = collection.passages(np.array([passage])).tokens[:_WORDS_SHOWN]
            sentence = collection.passage_starts[passage]
            document = np.searchsorted(collection.text.document_starts, sentence, "right")
            start = " ".join(collection.vocabulary[token] for token in tokens.tolist())
            shown.append(
                {"document": int(document), "similarity": round(similarity, 4), "start": start}
            )
        return shown


def _held_out(hypotheses: Hypotheses, control: Mixture, model: GroupModel) -> Details:
    """The base-10 likelihood of the hypotheses under both models, each fold without its counts."""
    ngrams, counts = hypotheses.ngrams, hypotheses.counts
    return {
        "words": float(counts.sum()),
        "control": float(counts @ control.logprobs(ngrams)),
        "adapted": float(counts @ hypotheses.held_out_logprobs(model.logprobs)),
    }

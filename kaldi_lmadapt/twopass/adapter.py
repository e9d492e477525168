"""From a group's hypotheses to its model. docs/two-pass.md gives the method and the reasons."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from kaldi_lmadapt.adapt.chain import parse_chain
from kaldi_lmadapt.adapt.chain.evidence import Evidence
from kaldi_lmadapt.adapt.marginals import marginal_factors
from kaldi_lmadapt.adapt.marginals.unsupervised import (
    burst_priors,
    held_out_exponent,
    neutral_factors,
    own_ratios,
)
from kaldi_lmadapt.adapt.mixture import Mixture, em_weights, translation
from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.adapt.retrieval.neighbourhood import Neighbourhoods, Ranking
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.model import BackoffModel, exp10
from kaldi_lmadapt.lm.vocabulary import END
from kaldi_lmadapt.twopass.group_models import ChainedModel, FoldedModel, GroupModel
from kaldi_lmadapt.twopass.hypotheses import Hypotheses
from kaldi_lmadapt.twopass.settings import Settings
from kaldi_lmadapt.twopass.workspace import fingerprint, model_fingerprint

FOLDS = 8
_TRUST_WORDS = 10.0  # imagined words that only the first model explains, to steady short groups
# The hypotheses chose the passages, so they overrate the passages' n-grams, and their own counts
# repeat much of what the passages say. Both are halved; the value was tuned on dev speech.
_OVERLAP_DISCOUNT = 0.5
# The first pass was decoded with the background, so its words underrate the other models. Their
# odds are raised by this factor, which was tuned on dev speech.
_FIRST_PASS_BIAS = 4.0
# A poor first pass repeats its confusions, which held-out likelihood takes for a topic. So the
# strength of own counts fades between these confidences, which were read off dev speech.
_FADING_CONFIDENCES = (0.3, 0.55)
_EM_TOLERANCE = 1e-3
_MAX_EM_ROWS = 50_000
_PASSAGES_SHOWN, _WORDS_SHOWN = 5, 40

Details = dict[str, Any]


def _cautious_weights(probabilities: np.ndarray, counts: np.ndarray) -> np.ndarray:
    only_first = np.eye(len(probabilities), 1)
    return em_weights(
        np.hstack([probabilities, only_first]), np.append(counts, _TRUST_WORDS), _EM_TOLERANCE
    )


class Adapter:
    """`general` interpolates the background with the collection's model and any others."""

    def __init__(
        self,
        model: BackoffModel,
        collection: Collection | None,
        others: Sequence[BackoffModel],
        settings: Settings,
    ) -> None:
        self.model, self._collection, self._others = model, collection, others
        self._beta = settings.beta
        self._method = parse_chain(settings.method) if settings.method else None
        self._models = [model, *([collection.model] if collection else []), *others]
        self.general = Mixture(self._models, vocabulary=model.vocabulary)
        self._neighbourhoods = Neighbourhoods(collection, model.vocabulary) if collection else None

    def with_beta(self, beta: float | None) -> Adapter:
        other = copy.copy(self)
        other._beta = beta
        return other

    def fingerprint(self) -> str:
        passages = (
            (self._collection.text.tokens, self._collection.passage_starts)
            if self._collection
            else ()
        )
        return fingerprint(*passages, *map(model_fingerprint, self._models))

    def control(self, first_pass: Corpus) -> Mixture:
        """The unadapted model: all the text, weighted as suits the first-pass transcripts."""
        if len(self._models) == 1:
            return self.general
        ngrams = first_pass.ngrams(self.model.vocabulary, self.general.order)
        ngrams = ngrams[:: 1 + len(ngrams) // _MAX_EM_ROWS]
        weights = _cautious_weights(self.general.probabilities(ngrams), np.ones(len(ngrams)))
        weights[1:] *= _FIRST_PASS_BIAS
        return self.general.with_weights(weights)

    def marginal(self, control: Mixture) -> np.ndarray:
        """The control's word marginal."""
        parts = zip(self._models, control.translations, control.weights, strict=True)
        total = sum(
            weight * np.append(word_marginal(own), 0)[ids[:-1]] for own, ids, weight in parts
        )
        return total / np.sum(total)

    def _ordinary(self, values: np.ndarray) -> np.ndarray:
        """Without the sentence marks and `<unk>`, of which hypotheses say nothing true."""
        vocabulary, values = self.model.vocabulary, values.copy()
        values[
            ..., [vocabulary.start, vocabulary.end, max(vocabulary.unknown, vocabulary.start)]
        ] = 0
        return values

    def passage_factors(
        self, folds: np.ndarray, marginal: np.ndarray
    ) -> tuple[Ranking | None, np.ndarray, float]:
        """Retrieves with half of the speech and tests on the rest, to learn how far to trust it."""
        near = self._neighbourhoods
        if near is None or not folds.any():
            return None, np.ones(len(marginal)), 0.0
        exponent = self._beta
        if exponent is None:
            halves = folds[0::2].sum(axis=0), folds[1::2].sum(axis=0)
            trials = [
                (near.word_ratios(near.rank(a)), b) for a, b in (halves, halves[::-1]) if a.any()
            ]
            exponent = held_out_exponent(trials, marginal)
        if not exponent:
            return None, np.ones(len(marginal)), 0.0
        ranking = near.rank(folds.sum(axis=0))
        return ranking, neutral_factors(near.word_ratios(ranking), exponent, marginal), exponent

    def passage_model(self, ranking: Ranking | None) -> BackoffModel | None:
        if self._neighbourhoods is None or ranking is None:
            return None
        return self._neighbourhoods.model(ranking, self._neighbourhoods.collection.model.order)

    def own_factors(
        self, folds: np.ndarray, marginal: np.ndarray
    ) -> tuple[list[np.ndarray], float]:
        """Factors without each fold's counts, so that no error confirms itself; then with all."""
        total, priors, shares = folds.sum(axis=0), burst_priors(marginal), marginal / marginal.sum()
        ratios = [own_ratios(np.maximum(total - own, 0), shares, priors) for own in (*folds, 0)]
        exponent = self._beta
        if exponent is None:
            exponent = held_out_exponent(list(zip(ratios, folds, strict=False)), marginal)
        return [neutral_factors(own, exponent, marginal) for own in ratios], exponent

    def _built_in(self, hypotheses: Hypotheses, control: Mixture) -> tuple[GroupModel, Details]:
        folds = self._ordinary(hypotheses.fold_counts(FOLDS))
        marginal = self._ordinary(np.maximum(self.marginal(control), 1e-12))
        ranking, passage_factors, passage_beta = self.passage_factors(folds, marginal)
        own_factors, own_beta = self.own_factors(folds, marginal * passage_factors)
        if self._beta is None:
            trust = float(np.interp(hypotheses.confidence(), _FADING_CONFIDENCES, (0, 1)))
            discount = _OVERLAP_DISCOUNT if ranking else trust
            own_factors = [own**discount for own in own_factors]
            own_beta *= discount
        *fold_factors, factors = (own * passage_factors for own in own_factors)

        models, translations = list(self._models), list(control.translations)
        weights = control.weights
        if topic := self.passage_model(ranking):
            step = 1 + len(hypotheses.counts) // _MAX_EM_ROWS
            ngrams = hypotheses.ngrams[::step]
            scores = exp10(np.array([control.logprobs(ngrams), topic.logprobs(ngrams)]))
            share = _OVERLAP_DISCOUNT * _cautious_weights(scores, hypotheses.counts[::step])[1]
            models.append(topic)
            translations.append(translations[0])
            weights = np.append((1 - share) * weights, share)
        model = FoldedModel(models, translations, weights, factors, fold_factors)
        details = {
            "beta": {"passages": passage_beta, "own_counts": own_beta},
            "weights": weights.round(4).tolist(),
            "passages": self._shown(ranking),
            "held_out": _held_out(hypotheses, control, model),
        }
        return model, details

    def _shown(self, ranking: Ranking | None) -> list[Details]:
        if ranking is None or self._collection is None:
            return []
        own, shown = self._collection, []
        for passage, similarity in zip(
            ranking.passages[:_PASSAGES_SHOWN], ranking.similarities, strict=False
        ):
            tokens = own.passages(np.array([passage])).tokens[:_WORDS_SHOWN]
            document = np.searchsorted(
                own.text.document_starts, own.passage_starts[passage], "right"
            )
            start = " ".join(own.vocabulary[token] for token in tokens.tolist())
            shown.append(
                {"document": int(document), "similarity": round(similarity, 4), "start": start}
            )
        return shown

    def _chained(self, hypotheses: Hypotheses, control: Mixture) -> GroupModel:
        assert self._method is not None
        vocabulary, counts, adapted = self.model.vocabulary, hypotheses.word_counts(), self.model
        named = {vocabulary[i]: counts[i] for i in np.flatnonzero(self._ordinary(counts)).tolist()}
        if named and len(hypotheses.best.tokens):
            named[END] = counts[vocabulary.end]
            adapted = self._method(
                self.model, Evidence(hypotheses.best, named, self._collection, self._others)
            )
        else:
            log.warning("a group has no words to adapt to, so it keeps the background model")
        ids = translation(vocabulary, adapted.vocabulary)[:-1]
        factors = marginal_factors(
            np.append(word_marginal(adapted), 0)[ids], word_marginal(self.model), 1
        )
        return ChainedModel(adapted, Mixture([adapted], vocabulary=vocabulary), factors)

    def adapt(self, hypotheses: Hypotheses, control: Mixture) -> tuple[GroupModel, Details]:
        """The group's model, and what the summary says of it."""
        if self._method:
            return self._chained(hypotheses, control), {}
        return self._built_in(hypotheses, control)


def _held_out(hypotheses: Hypotheses, control: Mixture, model: GroupModel) -> Details:
    """The base-10 likelihood of the hypotheses under both models, each without its own counts."""
    rows = [hypotheses.fold_rows(fold, FOLDS) for fold in range(min(FOLDS, len(hypotheses)))]
    ngrams, counts = hypotheses.ngrams, hypotheses.counts
    return {
        "words": float(counts.sum()),
        "control": float(counts @ control.logprobs(ngrams)),
        "adapted": float(
            sum(counts[own] @ model.logprobs(ngrams[own], i) for i, own in enumerate(rows))
        ),
    }

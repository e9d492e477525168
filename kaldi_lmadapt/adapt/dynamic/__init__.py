"""A word model put together with a cache, a class model and topic models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_lmadapt.adapt.dynamic.cache import Cache
from kaldi_lmadapt.adapt.dynamic.marginals import DynamicMarginals
from kaldi_lmadapt.adapt.dynamic.online_mixture import (
    TOPIC_SHARE,
    AdaptiveMixture,
    BinaryMixture,
    OnlineMixture,
)
from kaldi_lmadapt.adapt.support.dynamic_options import (
    CACHE_SIZE,
    CACHE_WEIGHTS,
    CLASS_WEIGHT,
    TOPIC_MIXES,
)
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.classes import ClassModel
from kaldi_lmadapt.lm.model import BackoffModel, LanguageModel


class DynamicModel:
    """A word model joined with a cache, a class model or topic models, which learns as it reads.

    p = (1 − λ) ((1 − κ) p_word + κ p_class) + λ p_cache, over the word model's vocabulary.
    `perplexity` and `OnlineRescorer` take it.
    References: Kneser, Peters and Klakow (1997); Martin, Liermann and Ney (1997).

    Args:
        word_model: the n-gram model.
        cache: "unigram" or "bigram"; or "marginals", which scales the word model toward the cache.
        cache_weight: λ, below 1. By default 0.1, or 0.2 for "marginals".
        cache_size: how many recent words the cache holds.
        beta: the strength of "marginals".
        classes: from `train_class_model`.
        class_weight: κ.
        topics: a model for each topic, as from `train_topics`.
        topic_mix: "adaptive" lets the weights of all parts follow the text. "binary" interpolates
            the rest with the best topic of the moment.
    """

    def __init__(
        self,
        word_model: BackoffModel,
        *,
        cache: str | None = None,
        cache_weight: float | None = None,
        cache_size: int = CACHE_SIZE,
        beta: float = 0.5,
        classes: ClassModel | None = None,
        class_weight: float = CLASS_WEIGHT,
        topics: Sequence[BackoffModel] = (),
        topic_mix: str = "adaptive",
    ) -> None:
        if cache is not None and cache not in CACHE_WEIGHTS:
            raise LmAdaptError(f"unknown cache {cache}. Choose from {', '.join(CACHE_WEIGHTS)}.")
        if topic_mix not in TOPIC_MIXES:
            raise LmAdaptError(f"unknown topic mix {topic_mix}. Choose adaptive or binary.")
        parts: list[LanguageModel] = [word_model]
        weights, orders = [1.0], [1, *(topic.order for topic in topics)]

        def add(models: Sequence[LanguageModel], share: float) -> None:
            if not 0 <= share <= 1:
                raise LmAdaptError(f"a weight is {share}. Give one from 0 to 1.")
            parts.extend(models)
            weights[:] = [w * (1 - share) for w in weights] + [share / len(models)] * len(models)

        if classes is not None:
            add([classes], class_weight)
            orders.append(classes.order)
        if cache is not None:
            weight = CACHE_WEIGHTS[cache] if cache_weight is None else cache_weight
            if weight >= 1:
                raise LmAdaptError(f"the cache weight is {weight}. Give one from 0 to below 1.")
            if cache == "marginals":
                parts[0] = DynamicMarginals(word_model, weight, beta, cache_size)
            else:
                orders.append(2 if cache == "bigram" else 1)
                add([Cache(word_model, orders[-1], cache_size)], weight)
        if not topics:
            self._mixture = OnlineMixture(parts, weights)
        elif topic_mix == "binary":
            self._mixture = BinaryMixture(OnlineMixture(parts, weights), topics)
        else:
            add(topics, TOPIC_SHARE)
            self._mixture = AdaptiveMixture(parts, weights)
        self.word_model = word_model
        self.vocabulary, self.order = word_model.vocabulary, self._mixture.order
        self.added_order = max(orders)  # of the parts besides the word model

    def logprobs(self, ngrams: np.ndarray) -> np.ndarray:
        """See `LanguageModel.logprobs`."""
        return self._mixture.logprobs(ngrams)

    def read(self, ngrams: np.ndarray) -> np.ndarray:
        """See `OnlineModel.read`."""
        return self._mixture.read(ngrams)

    def reset(self) -> None:
        """See `OnlineModel.reset`."""
        self._mixture.reset()

"""The adaptation methods by name: what each needs, its options, and how it reads the evidence."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kaldi_lmadapt.adapt.chain.evidence import Evidence
from kaldi_lmadapt.adapt.counts.map_estimation import map1, map2
from kaldi_lmadapt.adapt.counts.merging import merge_counts
from kaldi_lmadapt.adapt.marginals import NORMALIZATIONS, adapt_marginals
from kaldi_lmadapt.adapt.marginals.discounted import adapt_discounted_marginals
from kaldi_lmadapt.adapt.marginals.iterative_scaling import scale_iteratively
from kaldi_lmadapt.adapt.marginals.terminology import GATHERINGS, adapt_terminology
from kaldi_lmadapt.adapt.mixture import log_weights, mix, tune_weights
from kaldi_lmadapt.adapt.mixture.best import adapt_best
from kaldi_lmadapt.adapt.mixture.fill_up import fill_up
from kaldi_lmadapt.adapt.mixture.interpolation import interpolate
from kaldi_lmadapt.adapt.mixture.log_linear import log_linear, tune_log_linear
from kaldi_lmadapt.adapt.retrieval.topic_corpus import WEIGHTINGS, retrieve
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.lemmas import lemmatizer
from kaldi_lmadapt.lm.matching import match_text, word_counts
from kaldi_lmadapt.lm.model import BackoffModel

OptionType = Callable[[str], Any]


@dataclass(frozen=True)
class Step:
    """One adaptation method, as a link of a chain.

    Attributes:
        run: gives a new model, or new evidence for the later steps.
        needs: the fields of `Evidence` that must be there.
        reads: the fields that shape the result. Of `a|b`, only the first that is there does.
        options: the parser of each option's value.
        tunes: an option that is tuned, on `dev` if there is one, unless it is set.
        gives: the fields that it fills for the later steps.
        restarts: it trains from the collection, and would discard what earlier steps did.
    """

    run: Callable[..., BackoffModel | Evidence]
    needs: tuple[str, ...]
    reads: tuple[str, ...]
    options: Mapping[str, OptionType] = field(default_factory=dict)
    tunes: str | None = None
    gives: tuple[str, ...] = ()
    restarts: bool = False


def _between(least: float, most: float, kind: type = float) -> OptionType:
    def parse(text: str) -> float:
        try:
            if least <= kind(text) <= most:
                return kind(text)
        except ValueError:
            pass
        whole = "whole " if kind is int else ""
        raise LmAdaptError(f"give a {whole}number from {least} to {most}.")

    return parse


def _one_of(*choices: str) -> OptionType:
    def parse(text: str) -> str:
        if text not in choices:
            raise LmAdaptError(f"choose from {', '.join(choices)}.")
        return text

    return parse


# The chain has checked each step's needs, which a type cannot show; hence `evidence: Any`.


def _marginals(
    model: BackoffModel, evidence: Evidence, smoothing: str = "wb", **options: Any
) -> BackoffModel:
    source = evidence.counts or evidence.text
    if source is not None:
        method = adapt_marginals if smoothing == "wb" else adapt_discounted_marginals
        return method(model, source, **options)
    if evidence.unigram is None or smoothing != "wb":
        raise LmAdaptError("these marginals need text or counts. Give --text or --counts.")
    return adapt_marginals(model, evidence.unigram, **options)


def _gis(model: BackoffModel, evidence: Any, **options: Any) -> BackoffModel:
    return scale_iteratively(model, evidence.text, counts=evidence.counts, **options)


def _fill_up(model: BackoffModel, evidence: Any) -> BackoffModel:
    return fill_up(model, evidence.text, new_words=evidence.new_words)


def _tuning(evidence: Evidence) -> dict[str, Any]:
    return {"dev": evidence.dev, "new_words": evidence.new_words}


def _interpolate(model: BackoffModel, evidence: Any, **options: Any) -> BackoffModel:
    return interpolate(model, evidence.text, others=evidence.models, **_tuning(evidence), **options)


def _count_merge(model: BackoffModel, evidence: Any, **options: Any) -> BackoffModel:
    return merge_counts(model, evidence.text, **_tuning(evidence), **options)


def _best(model: BackoffModel, evidence: Any) -> BackoffModel:
    return adapt_best(model, evidence.text, others=evidence.models, **_tuning(evidence))


def _combination(tune: Callable[..., list[float]], combine: Callable[..., BackoffModel]) -> Step:
    def run(model: BackoffModel, evidence: Evidence) -> BackoffModel:
        models = [model, *evidence.models]
        weights = tune(models, evidence.dev or evidence.text)
        log_weights(weights)
        return combine(models, weights)

    return Step(run, ("text", "models"), ("dev|text", "models"))


def _map1(model: BackoffModel, evidence: Any, sources: int = 4, **options: Any) -> BackoffModel:
    text = match_text(evidence.collection.text, model)
    runs = np.array_split(np.arange(len(text)), min(sources, len(text)))
    return map1(model, evidence.text, list(map(text.select, runs)), dev=evidence.dev, **options)


def _map2(model: BackoffModel, evidence: Any, **options: Any) -> BackoffModel:
    background = match_text(evidence.collection.text, model)
    return map2(model, evidence.text, background, **_tuning(evidence), **options)


def _retrieve(model: BackoffModel, evidence: Any, **options: Any) -> Evidence:
    query = evidence.counts or evidence.text
    if query is None:
        raise LmAdaptError("retrieve needs a query. Give --text or --counts.")
    topic = match_text(retrieve(evidence.collection, query, **options), model)
    counts = {word: n for word, n in word_counts(topic).items() if word in model.vocabulary}
    dev = evidence.dev or evidence.text
    return replace(evidence, text=topic, counts=counts, dev=dev, new_words=False)


def _terminology(
    model: BackoffModel, evidence: Any, lemmas: Callable[[str], str] = str, **options: Any
) -> BackoffModel:
    return adapt_terminology(model, evidence.text, evidence.collection, lemma=lemmas, **options)


_BETA, _COUNT = _between(0, 2), _between(1, 10**9, int)
_TEXT, _BOTH = ("text",), ("text", "collection")
_NGRAMS = ("text", "new_words")

STEPS = {
    "best": Step(_best, _TEXT, (*_NGRAMS, "models", "dev")),
    "marginals": Step(
        _marginals,
        (),
        ("counts|text|unigram",),
        {
            "beta": _BETA,
            "normalize": _one_of(*NORMALIZATIONS),
            "smoothing": _one_of("wb", "absolute"),
        },
    ),
    "gis": Step(_gis, _TEXT, ("text", "counts"), {"beta": _between(0, 1), "iterations": _COUNT}),
    "interpolate": Step(
        _interpolate, _TEXT, (*_NGRAMS, "models"), {"weight": _between(0, 1)}, tunes="weight"
    ),
    "count-merge": Step(
        _count_merge, _TEXT, _NGRAMS, {"weight": _between(0.0001, 0.9999)}, tunes="weight"
    ),
    "fill-up": Step(_fill_up, _TEXT, _NGRAMS),
    "mix": _combination(tune_weights, mix),
    "log-linear": _combination(tune_log_linear, log_linear),
    "map1": Step(
        _map1,
        _BOTH,
        _BOTH,
        {"power": _between(0, 10), "sources": _between(1, 100, int)},
        tunes="power",
        restarts=True,
    ),
    "map2": Step(
        _map2,
        _BOTH,
        (*_NGRAMS, "collection"),
        {"tau": _between(0, 10**6)},
        tunes="tau",
        restarts=True,
    ),
    "retrieve": Step(
        _retrieve,
        ("collection",),
        ("counts|text", "collection"),
        {"weighting": _one_of(*WEIGHTINGS), "keywords": _COUNT, "passages": _COUNT},
        gives=("text", "counts"),
    ),
    "terminology": Step(
        _terminology,
        _BOTH,
        _BOTH,
        {"size": _COUNT, "gather": _one_of(*GATHERINGS), "lemmas": lemmatizer, "beta": _BETA},
    ),
}

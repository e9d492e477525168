"""The options of the final rescoring, and the models that they ask for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from kaldi_lmadapt.adapt.support.dynamic_options import (
    NEEDS,
    WORD_CACHES,
    check_needs,
    dynamic_arguments,
)
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.neural.request import NeuralOptions, NeuralRequest, neural_request


class FinalOptions(NeuralOptions, total=False):
    """Each is the option of the `two-pass` command of the same name. None asks for the default."""

    cache: Literal["unigram", "bigram"] | None
    cache_weight: float | None
    cache_size: int | None
    class_lm: FileName | None
    class_members: FileName | None
    class_weight: float | None
    topics: FileName | None
    topic_mix: Literal["adaptive", "binary"] | None


@dataclass(frozen=True, eq=False)
class FinalModels:
    """What the final rescoring is to use.

    Attributes:
        dynamic: the keyword arguments of a `DynamicModel`, or none if there is to be none.
        uses_classes: whether the collection's class model joins, if it has one.
        builds_classes: whether a collection that comes as text is worth giving one.
        class_weight: its weight, or None to fit one to each group.
    """

    dynamic: Mapping[str, Any]
    uses_classes: bool
    builds_classes: bool
    class_weight: float | None
    neural: NeuralRequest | None


def final_models(options: Mapping[str, Any], from_kaldi: bool) -> FinalModels:
    """Check the options and load the models, so that a mistake shows before any long stage.

    The collection's classes join by default only if the lattices are `from_kaldi` or Vosk. On dev
    speech they removed errors from those, and more often added some to the embedded decoder's.
    """
    given = {name: value for name, value in options.items() if value is not None}
    check_needs(given, NEEDS | {"class_weight": ["class_lm", "collection"]})
    if given.get("cache", WORD_CACHES[0]) not in WORD_CACHES:
        raise LmAdaptError(f"unknown cache {given['cache']}. Choose from {', '.join(WORD_CACHES)}.")
    weight = given.get("class_weight")
    if weight is not None and not 0 <= weight <= 1:
        raise LmAdaptError(f"the class weight is {weight}. Give one from 0 to 1.")
    dynamic = dynamic_arguments(given)
    if neural := neural_request(given):
        _ = neural.model
    uses = "class_lm" not in given and (from_kaldi if weight is None else weight > 0)
    builds = uses and (weight is not None or given.get("mode") != "rescore")
    return FinalModels(dynamic, uses, builds, weight, neural)

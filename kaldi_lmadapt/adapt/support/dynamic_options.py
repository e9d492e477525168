"""The options of `DynamicModel`, apart so that a command can show and check them cheaply."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.options import option

CACHE_SIZE = 5000
CACHE_WEIGHTS = {"unigram": 0.1, "bigram": 0.1, "marginals": 0.2}
WORD_CACHES = ("unigram", "bigram")  # those for two-pass, whose own method adapts the marginals
CLASS_WEIGHT = 0.3
TOPIC_MIXES = ("adaptive", "binary")
DYNAMIC = "caches, classes and topics"


@dataclass(frozen=True, eq=False)
class DynamicOptions:
    """The options that ask for a `DynamicModel`. None leaves a setting to that class."""

    cache: str | None = option(
        "interpolate with the recent words or pairs, or adapt the marginals to them",
        DYNAMIC,
        choices=tuple(CACHE_WEIGHTS),
    )
    cache_weight: float | None = option(
        f"share of the cache (default: {CACHE_WEIGHTS['unigram']}, "
        f"or {CACHE_WEIGHTS['marginals']} for marginals)",
        DYNAMIC,
        kind=float,
        bounds=(0, 1),
        needs=["cache"],
    )
    cache_size: int | None = option(
        f"words in the cache (default: {CACHE_SIZE})",
        DYNAMIC,
        kind=int,
        bounds=(1, math.inf),
        needs=["cache"],
    )
    class_lm: FileName | None = option(
        "interpolate with this model over classes", DYNAMIC, metavar="LM", needs=["class_members"]
    )
    class_members: FileName | None = option(
        "its `word class log-probability` lines", DYNAMIC, needs=["class_lm"]
    )
    class_weight: float | None = option(
        f"its share (default: {CLASS_WEIGHT})",
        DYNAMIC,
        kind=float,
        bounds=(0, 1),
        needs=["class_lm"],
    )
    topics: FileName | None = option(
        "interpolate with the models in this list, as `cluster` writes it", DYNAMIC
    )
    topic_mix: str | None = option(
        "all topics at once (the default), or only the best",
        DYNAMIC,
        choices=TOPIC_MIXES,
        needs=["topics"],
    )


def dynamic_arguments(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments that some options stand for, with their files read."""
    # Imported here, so that a run without these methods does not wait for them.
    from kaldi_lmadapt.lm.classes import read_class_model
    from kaldi_lmadapt.lm.topics import read_topics

    arguments = {
        name: options.get(name) for name in ("cache", "cache_weight", "cache_size", "topic_mix")
    }
    if options.get("class_lm"):
        arguments["classes"] = read_class_model(options["class_lm"], options["class_members"])
        arguments["class_weight"] = options.get("class_weight")
    if options.get("topics"):
        arguments["topics"] = read_topics(options["topics"])
    return {name: value for name, value in arguments.items() if value is not None}

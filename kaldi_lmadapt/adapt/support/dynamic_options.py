"""The options of `DynamicModel`, apart so that a command can show and check them cheaply."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError

CACHE_SIZE = 5000
CACHE_WEIGHTS = {"unigram": 0.1, "bigram": 0.1, "marginals": 0.2}
WORD_CACHES = ("unigram", "bigram")  # those for two-pass, whose own method adapts the marginals
CLASS_WEIGHT = 0.3
TOPIC_MIXES = ("adaptive", "binary")
# An option has an effect only with one of these others.
NEEDS = {
    "cache_weight": ["cache"],
    "cache_size": ["cache"],
    "class_lm": ["class_members"],
    "class_members": ["class_lm"],
    "class_weight": ["class_lm"],
    "topic_mix": ["topics"],
}


def check_needs(options: Mapping[str, Any], needs: Mapping[str, Sequence[str]] = NEEDS) -> None:
    """Refuse an option that is given without one that it needs."""
    for name, needed in needs.items():
        if options.get(name) is not None and all(options.get(other) is None for other in needed):
            message = f"--{name} needs --{' or --'.join(needed)}. Add that option."
            raise LmAdaptError(message.replace("_", "-"))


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

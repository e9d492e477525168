"""The binary store: a model that is memory-mapped instead of parsed."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kaldi_lmadapt.lm.marginal import known_marginals
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.packed import PackedFormat
from kaldi_lmadapt.lm.trie import MAX_ORDER, NgramTrie
from kaldi_lmadapt.lm.vocabulary import Vocabulary

STORE = PackedFormat(b"\x89LMADAPT", 1, "binary store", "convert")


def model_arrays(model: BackoffModel) -> dict[str, np.ndarray]:
    """A model's arrays by name, with its word marginal if that has been computed."""
    trie, arrays = model.trie, {"vocabulary": model.vocabulary.lines}
    for column, levels, dtype in (
        ("word", trie.words, np.int32),
        ("first_child", trie.first_child, np.int32),
        ("suffix", trie.suffix, np.int32),
        ("logprob", model.logprob, np.float32),
        ("backoff", model.backoff, np.float32),
    ):
        arrays |= {f"{column}.{n}": np.asanyarray(array, dtype) for n, array in enumerate(levels)}
    if model in known_marginals:
        arrays["marginal"] = known_marginals[model]
    return arrays


def model_from_arrays(arrays: Mapping[str, np.ndarray]) -> BackoffModel:
    def levels(column: str) -> list[np.ndarray]:
        keys = (f"{column}.{n}" for n in range(MAX_ORDER + 1))
        return [arrays[key] for key in keys if key in arrays]

    vocabulary = Vocabulary.from_lines(arrays["vocabulary"], len(arrays["word.1"]))
    trie = NgramTrie(vocabulary, levels("word"), levels("first_child"), levels("suffix"))
    model = BackoffModel(trie, levels("logprob"), levels("backoff"))
    if "marginal" in arrays:
        known_marginals[model] = arrays["marginal"]
    return model

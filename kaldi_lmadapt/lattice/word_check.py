"""Noticing a words.txt that does not belong with some lattices.

Best paths are full of common words. Through a table in which a word was inserted or removed, each
later id names a neighbour in the alphabet, which is nearly always rare.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.symbols import SymbolTable, is_word
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.rescoring import label_words
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel

_SAMPLE_WORDS, _SAMPLE_LATTICES = 500, 100
_FEWEST_DISTINCT = 30  # with fewer words, chance can favour a shift
_MAX_SHIFT = 50
_CLEAR_GAIN = 0.25  # in log10 probability for each distinct word; chance stays far below it
_REMEDY = "Give the words.txt of the graph that made the lattices."


def _best_shift(labels: np.ndarray, logprobs: np.ndarray) -> tuple[int, float]:
    """The shift of all labels from some label on that makes them likeliest, and its mean gain."""
    shifts = np.arange(-_MAX_SHIFT, _MAX_SHIFT + 1)
    gains = logprobs.take(labels[::-1] + shifts[:, None], mode="clip") - logprobs[labels[::-1]]
    best = gains.cumsum(axis=1).max(axis=1)
    return int(shifts[best.argmax()]), float(best.max() / len(labels))


def require_own_words(labels: Iterable[int], symbols: SymbolTable, model: BackoffModel) -> None:
    """Refuse a table through which the words of best paths make no sense to a model."""
    distinct = np.unique(np.fromiter(labels, np.int64))
    words = symbols.spell(distinct.tolist())
    if len(distinct) < _FEWEST_DISTINCT:
        return
    ids = label_words(symbols, model.vocabulary)
    logprobs = np.where(ids >= 0, model.logprob[1][ids], LOG_ZERO)
    known = logprobs > LOG_ZERO
    if known[distinct].mean() < 0.5:
        return  # the model's words differ from the table's, which rescoring reports
    logprobs[~known] = np.median(logprobs[known])
    shift, gain = _best_shift(distinct, logprobs)
    spread = logprobs[known].std()
    if gain > max(_CLEAR_GAIN, 5 * spread / np.sqrt(len(distinct))):
        raise LmAdaptError(
            f"{symbols.name} does not belong with the lattices: their words read as "
            f"{examples(filter(is_word, words[::-1]))}, and become common words if ids are moved "
            f"by {shift:+d}. {_REMEDY}"
        )
    as_if_random = logprobs[distinct].mean() < logprobs[known].mean() + spread / 2
    if as_if_random and spread > _CLEAR_GAIN and known.sum() > 20 * len(distinct):
        log.warning(
            "read with %s, the words of the lattices (%s) are no commoner than words picked at "
            "random, so it may not belong with them. %s",
            *(symbols.name, examples(words), _REMEDY),
        )


def with_words_checked(
    lattices: Iterable[tuple[str, Lattice]], symbols: SymbolTable, model: BackoffModel
) -> Iterator[tuple[str, Lattice]]:
    """The lattices, once `require_own_words` has passed the first of them."""
    rest, sample, labels = iter(lattices), [], list[int]()
    for key, lattice in rest:
        sample.append((key, lattice))
        labels += [] if lattice.is_empty else lattice.best_path()
        if len(labels) >= _SAMPLE_WORDS or len(sample) == _SAMPLE_LATTICES:
            break
    require_own_words(labels, symbols, model)
    yield from sample
    sample.clear()
    yield from rest

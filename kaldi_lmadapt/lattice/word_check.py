"""Noticing a words.txt that does not belong with some lattices.

Best paths are full of common words and word pairs. Through a table in which a word was inserted or
removed, each later id names a neighbour in the alphabet instead, and the pairs are nonsense.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import product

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
_CUTS = 0, 0.2, 0.4, 0.6, 0.8  # quantiles of the labels, from which on a shift is tried
_CLEAR_GAIN = 0.25  # in log10 probability for each word
_STANDARD_ERRORS = 5
_REMEDY = "Give the words.txt of the graph that made the lattices."


def _better_shift(labels: np.ndarray, ids: np.ndarray, model: BackoffModel) -> int:
    """A shift of the later labels that makes a text clearly likelier, or 0."""
    # Each word is predicted once, or a single frequent word could decide.
    firsts = np.unique(labels[1:], return_index=True)[1]
    pairs = np.column_stack([labels[firsts], labels[firsts + 1]])

    def scores(pairs: np.ndarray) -> np.ndarray:
        logprobs = model.logprobs(ids.take(pairs, mode="clip"))
        return np.where(logprobs > LOG_ZERO, logprobs, np.nan)

    unshifted, best = scores(pairs), (_CLEAR_GAIN, 0)
    for cut, shift in product(np.quantile(pairs, _CUTS), range(-_MAX_SHIFT, _MAX_SHIFT + 1)):
        gains = np.nan_to_num(scores(pairs + shift * (pairs >= cut)) - unshifted)
        if gains.mean() > _STANDARD_ERRORS * gains.std() / np.sqrt(len(gains)):
            best = max(best, (gains.mean(), shift))
    return best[1]


def require_own_words(labels: Iterable[int], symbols: SymbolTable, model: BackoffModel) -> None:
    """Refuse a table through which the words of best paths make no sense to a model."""
    text = np.fromiter(labels, np.int64)
    distinct = np.unique(text)
    words = symbols.spell(distinct.tolist())
    if len(distinct) < _FEWEST_DISTINCT:
        return
    ids = label_words(symbols, model.vocabulary)
    logprobs = np.where(ids >= 0, model.logprob[1][ids], LOG_ZERO)
    known = logprobs > LOG_ZERO
    if known[distinct].mean() < 0.5:
        return  # the model's words differ from the table's, which rescoring reports
    logprobs[~known] = np.median(logprobs[known])
    if shift := _better_shift(text, ids, model):
        raise LmAdaptError(
            f"{symbols.name} does not belong with the lattices: their words read as "
            f"{examples(filter(is_word, words[::-1]))}, and make sense if ids are moved "
            f"by {shift:+d}. {_REMEDY}"
        )
    spread = logprobs[known].std()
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

"""A backoff model as G.fst.

A state is a history that has listed words. Those are its arcs, except `</s>`, which is its final
weight, and a `#0:<eps>` arc leads to the suffix. A history with no listed words needs no state:
an arc that would enter it pays its backoff weight and goes on to the suffix.
"""

from __future__ import annotations

import importlib.util
import io
from itertools import repeat
from typing import IO, Any

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError, import_extra
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName, open_output
from kaldi_lmadapt.kaldi.symbols import BACKOFF, SymbolTable, is_word
from kaldi_lmadapt.lm.model import LN10, LOG_ZERO, BackoffModel, exp10, require_finite
from kaldi_lmadapt.lm.trie import row_blocks
from kaldi_lmadapt.lm.vocabulary import UNKNOWN_SPELLINGS
from kaldi_lmadapt.parallel import for_each_block, ordered_map
from kaldi_lmadapt.wfst.formats.fst import (
    EXPANDED,
    INPUT_SORTED,
    MUTABLE,
    Fst,
    Header,
    parse_states,
)


def word_labels(model: BackoffModel, symbols: SymbolTable, oov: str | None = None) -> np.ndarray:
    """The label of each of the model's words, or 0. Its `<unk>` takes any spelling, or `oov`."""
    vocabulary = model.vocabulary
    labels = np.fromiter(map(symbols.labels.get, vocabulary, repeat(0)), np.int32, len(vocabulary))
    reserved = vocabulary.ids(word for word in vocabulary if word[0] in "#<" and not is_word(word))
    labels[reserved] = 0
    if vocabulary.unknown >= 0 and not labels[vocabulary.unknown]:
        spellings = (oov,) if oov else UNKNOWN_SPELLINGS
        free = (word for word in spellings if word in symbols.labels and word not in vocabulary)
        labels[vocabulary.unknown] = next(map(symbols.labels.__getitem__, free), 0)
    return labels


def describe_dropped(model: BackoffModel, symbols: SymbolTable, labels: np.ndarray) -> str | None:
    """A sentence on the model's words that have no label, if there are any."""
    vocabulary = model.vocabulary
    dropped = np.setdiff1d(np.flatnonzero(labels == 0), [vocabulary.start, vocabulary.end])
    dropped = dropped[model.logprob[1][dropped] > LOG_ZERO]
    if not len(dropped):
        return None
    mass = exp10(model.logprob[1][dropped])
    words = [vocabulary[i] for i in dropped[np.argsort(-mass, kind="stable")[:50]].tolist()]
    recased = sum(w.upper() in symbols.labels or w.lower() in symbols.labels for w in words)
    return (
        f"{len(dropped)} of the model's words, with {mass.sum():.2%} of its unigram probability, "
        f"have no word label in {symbols.name} ({examples(words)})"
        + ("; they differ in letter case" if recased > len(words) / 2 else "")
    )


def state_histories(model: BackoffModel, labels: np.ndarray) -> list[np.ndarray]:
    """By level, the histories that are states, in the order in which G.fst numbers them."""
    trie, start, histories = model.trie, model.vocabulary.start, [np.zeros(1, np.int32)]
    reachable = labels > 0
    reachable[start] = True
    all_reachable = np.count_nonzero(~reachable) == 1
    for level in range(1, model.order):
        if level > 1 and not all_reachable:
            reachable = reachable[trie.parents(level)] & (labels > 0)[trie.words[level]]
        is_state = trie.child_counts(level) > 0
        if not all_reachable:
            is_state &= reachable
        if level == 1:
            is_state[start] = True
        histories.append(np.flatnonzero(is_state).astype(np.int32))
    return histories


def _within(histories: np.ndarray, block: slice) -> slice:
    """Which of a level's sorted histories lie in a block of that level."""
    return slice(*np.searchsorted(histories, np.array([block.start, block.stop], np.int32)))


def _landings(model: BackoffModel, histories: list[np.ndarray]) -> list[np.ndarray]:
    """By level, the state in which an arc into each history lands, and the cost of the way."""
    trie, landings, first = model.trie, [np.zeros(1, _native.LANDING)], 1
    for level, states in enumerate(histories[1:], 1):
        landings.append(np.empty(trie.size(level), _native.LANDING))

        def fill(block: slice, level: int = level, first: int = first) -> None:
            landing = landings[level - 1].take(trie.suffix[level][block])
            landing["cost"] -= LN10 * model.backoff[level][block]
            among = _within(histories[level], block)
            here = histories[level][among] - block.start
            landing["cost"][here] = 0
            landing["state"][here] = np.arange(first + among.start, first + among.stop)
            landings[level][block] = landing

        for_each_block(fill, trie.size(level))
        first += len(states)
    return landings


def serialize_grammar(
    model: BackoffModel, labels: np.ndarray, backoff_label: int, stream: IO[bytes]
) -> None:
    histories = state_histories(model, labels)
    landings = _landings(model, histories)
    start = int(landings[1]["state"][model.vocabulary.start]) if model.order > 1 else 0
    properties = EXPANDED | MUTABLE | INPUT_SORTED
    count = sum(map(len, histories))
    stream.write(Header("vector", "standard", 2, 0, properties, start, count).pack())

    def states(job: tuple[int, slice]) -> np.ndarray:
        level, rows = job
        chosen, end = histories[level][_within(histories[level], rows)], model.vocabulary.end
        return _native.grammar_states(
            model.native, level, chosen, landings, labels, end, backoff_label
        )

    jobs = [(n, rows) for n in range(model.order) for rows in row_blocks(model.trie.first_child[n])]
    for data in ordered_map(states, jobs):
        stream.write(data.data)


def grammar_fst(model: BackoffModel, labels: np.ndarray, backoff_label: int) -> Fst:
    """G.fst in memory. `labels` has the label of each of the model's words, or 0 to drop it."""
    stream = io.BytesIO()
    serialize_grammar(model, labels, backoff_label, stream)
    data = stream.getbuffer()
    return parse_states(data, *Header.parse(data))


def backoff_label(symbols: SymbolTable) -> int:
    if not symbols.labels.get(BACKOFF):
        raise LmAdaptError(
            f"{symbols.name} has no {BACKOFF}, which labels backoff arcs. Add it with a new id, "
            "or use the words.txt of a lang directory."
        )
    return symbols.labels[BACKOFF]


def checked_labels(model: BackoffModel, symbols: SymbolTable, oov: str | None) -> np.ndarray:
    """`word_labels` of a model that is fit to be written, with a warning of the words dropped."""
    require_finite(model)
    labels = word_labels(model, symbols, oov)
    if dropped := describe_dropped(model, symbols, labels):
        if not np.delete(labels, max(model.vocabulary.unknown, model.vocabulary.start)).any():
            raise LmAdaptError(f"{dropped}. Give the words.txt that belongs with this model.")
        log.warning("%s. Their n-grams are dropped.", dropped)
    return labels


def write_grammar(
    model: BackoffModel, symbols: SymbolTable, name: FileName, *, oov: str | None = None
) -> None:
    """Write G.fst as `utils/format_lm.sh` would, sorted by input label.

    Read with `#0` as a failure arc, it gives each sentence its exact cost.

    Args:
        model: words of it that `symbols` lacks are dropped, with one warning.
        symbols: the words.txt of the lang directory, with `#0`.
        name: the file to write.
        oov: the symbol for the model's unknown word, if it is not a usual spelling of `<unk>`.
    """
    backoff = backoff_label(symbols) if model.order > 1 else 0
    labels = checked_labels(model, symbols, oov)
    with open_output(name) as stream:
        serialize_grammar(model, labels, backoff, stream)


def compile_grammar(model: BackoffModel, symbols: SymbolTable) -> Any:
    """The FST that `write_grammar` writes, in memory. Needs the `openfst` extra.

    Args:
        model: words of it that `symbols` lacks are dropped, with one warning.
        symbols: the words.txt of the lang directory, with `#0`.

    Returns:
        A `pywrapfst.Fst`.
    """
    older = not importlib.util.find_spec("pywrapfst") and importlib.util.find_spec("openfst_python")
    openfst = import_extra("openfst_python" if older else "pywrapfst", "openfst")
    stream = io.BytesIO()
    backoff = backoff_label(symbols) if model.order > 1 else 0
    labels = checked_labels(model, symbols, None)
    serialize_grammar(model, labels, backoff, stream)
    return openfst.Fst.read_from_string(stream.getvalue())

"""What is wrong with a model, alone or against the symbol table that it is to be compiled with."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt.kaldi.log import examples
from kaldi_lmadapt.kaldi.symbols import BACKOFF, EPSILON, SymbolTable, is_word
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel, count_non_finite, exp10
from kaldi_lmadapt.lm.vocabulary import END, START
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.grammar import describe_dropped, word_labels

_TOLERANCE = 1e-2  # files with four digits, or with probability on <s>, are off by less
_SERIOUS_LOSS = 0.05


class Finding(NamedTuple):
    """A `serious` finding would spoil a job; the others are worth knowing."""

    serious: bool
    message: str


def _normalisation(model: BackoffModel) -> Iterator[Finding]:
    trie, vocabulary = model.trie, model.vocabulary
    for level, sums in enumerate(model.expectations(np.ones(len(vocabulary)))):
        errors = np.abs(sums - 1) * (trie.words[level] != vocabulary.end)
        if wrong := np.count_nonzero(errors > _TOLERANCE):
            worst = int(errors.argmax())
            words = trie.ngrams(level, slice(worst, worst + 1))[0] if level else []
            history = (
                f"`{' '.join(vocabulary[i] for i in words)}`" if level else "the unigram level"
            )
            yield Finding(
                bool(errors[worst] > _SERIOUS_LOSS),
                f"{wrong} histories of {level} words do not sum to 1; {history} sums to "
                f"{sums[worst]:.4g}. The model was edited or cut. `adapt` renormalises it.",
            )


def model_findings(model: BackoffModel) -> Iterator[Finding]:
    vocabulary = model.vocabulary
    if count := count_non_finite(model):
        yield Finding(True, f"{count} values are NaN or infinite. Make the model again.")
    else:
        yield from _normalisation(model)
    if model.logprob[1][vocabulary.end] <= LOG_ZERO:
        yield Finding(
            True, f"{END} has no probability, so sentences cannot end. Give it a unigram."
        )
    if vocabulary.unknown < 0:
        yield Finding(False, "there is no <unk>, so the vocabulary is closed.")
    if reserved := [word for word in vocabulary if not is_word(word) and word not in (START, END)]:
        yield Finding(True, f"Kaldi reserves {examples(reserved)}, which G.fst drops. Rename them.")


def symbol_findings(
    model: BackoffModel, symbols: SymbolTable, oov: str | None
) -> Iterator[Finding]:
    if symbols.symbols.get(0, EPSILON) != EPSILON:
        yield Finding(
            True, f"id 0 of {symbols.name} is {symbols.symbols[0]}. Keep it for {EPSILON}."
        )
    if BACKOFF not in symbols.labels:
        yield Finding(
            True, f"{symbols.name} has no {BACKOFF} for backoff arcs. Add it with a new id."
        )
    labels = word_labels(model, symbols, oov)
    if dropped := describe_dropped(model, symbols, labels):
        lost = np.flatnonzero(labels == 0)
        mass = exp10(model.logprob[1][lost[lost != model.vocabulary.end]]).sum()
        yield Finding(
            bool(mass > _SERIOUS_LOSS), f"{dropped}. They need pronunciations, or G.fst drops them."
        )
    used = set(labels.tolist())
    if idle := [
        word for word, label in symbols.labels.items() if label not in used and is_word(word)
    ]:
        yield Finding(
            False,
            f"{len(idle)} words of {symbols.name} are not in the model ({examples(idle)}), so they "
            "cannot be recognised. `boost` adds words.",
        )


def directory_findings(directory: ModelDirectory) -> Iterator[Finding]:
    """What is wrong with the files of a directory, beside its models."""
    folder, rescore = directory.graph_folder, directory.path / "rescore"
    for name in ("HCLr.fst", "disambig_tid.int") if directory.is_lookahead else ():
        if not (folder / name).is_file():
            yield Finding(True, f"{folder} has Gr.fst but no {name}. Copy the model again.")
    if directory.carpa == rescore / "G.carpa" and not directory.subtracted:
        yield Finding(True, f"{rescore} has G.carpa but no G.fst. Add that of the graph.")
    if not directory.model_files:
        yield Finding(
            False,
            f"there is only HCLG.fst, so only `boost` of single words works. For more, put the "
            f"graph's G.fst in {rescore}.",
        )
    for part in directory.unadapted_parts():
        yield Finding(False, f"{part} holds a neural model, which adaptation leaves as it is.")

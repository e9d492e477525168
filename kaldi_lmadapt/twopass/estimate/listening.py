"""Letting the neural LM read a run's first pass, for its expected counts and its new words."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add
from pathlib import Path

from kaldi_lmadapt.kaldi.log import progress
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.neural.expectations import Expectations, Listener
from kaldi_lmadapt.neural.request import NeuralRequest
from kaldi_lmadapt.neural.unlisted_words import unlisted_words
from kaldi_lmadapt.recognisers.interface import FirstPass
from kaldi_lmadapt.recognisers.settings import SearchSettings
from kaldi_lmadapt.storage.workspace import Workspace, fingerprint, safe_name
from kaldi_lmadapt.text.conventions import Conventions
from kaldi_lmadapt.twopass.estimate.sources import Supplied
from kaldi_lmadapt.twopass.options import Options

EXPECTATIONS = "expectations.npz"
STAGE = "neural_counts"


def pooled_expectations(folders: Iterable[Path]) -> Expectations:
    """The sum of the expectations that are stored in some folders."""
    return reduce(add, (Expectations.read(folder / EXPECTATIONS) for folder in folders))


@dataclass(frozen=True, eq=False)
class Heard:
    """What the neural LM expected in the first pass. `folders` has each group's stage."""

    folders: Mapping[str, Path]
    fingerprint: str

    def of(self, group: str) -> Expectations:
        return Expectations.read(self.folders[group] / EXPECTATIONS)

    @cached_property
    def pooled(self) -> Expectations:
        return pooled_expectations(self.folders.values())


def _hear(
    neural: NeuralRequest,
    first: FirstPass,
    settings: SearchSettings,
    workspace: Workspace,
) -> Heard:
    """Count along each group's best paths, as stages."""
    rescorer = neural.rescorer(first.symbols, first.oov)
    weights = settings.acoustic_scale, settings.word_penalty

    def count(group: str, folder: Path) -> None:
        listener = Listener(neural.token_kinds, rivals=False)
        rescorer.listen(first.lattices[group].items(first.groups[group]), *weights, listener)
        listener.expectations.write(folder / EXPECTATIONS)

    folders = {}
    inputs = []
    for group, keys in progress(first.groups.items(), "neural counts", len(first.groups)):
        lattices = first.lattices[group]
        # Not the whole symbol table, which gains words after `--only-new-words`.
        best = [first.symbols.spell(each.best_path(*weights)) for _, each in lattices.items(keys)]
        inputs.append(fingerprint(neural.fingerprint, lattices.checksums(keys), best, weights))
        name = f"{STAGE}/{safe_name(group)}"
        folders[group] = workspace.stage(name, inputs[-1], partial(count, group))
    workspace.drop_unused(STAGE)
    return Heard(folders, fingerprint(*inputs))


def expected_words(
    neural: NeuralRequest,
    expectations: Expectations,
    symbols: SymbolTable | None,
    vocabulary: Vocabulary,
    workspace: Workspace,
    name: str,
) -> dict[str, float]:
    """The probability in the speech of each expected word that a vocabulary lacks, as a stage.

    `symbols` is as for `unlisted_words`.
    """
    totals = expectations.totals

    def find(folder: Path) -> None:
        found = unlisted_words(
            neural.model, neural.token_kinds, expectations, symbols, Conventions(vocabulary)
        )
        rates = {word: count / totals.sum() for word, count in found.items()}
        write_lines([json.dumps(rates)], folder / "words.json")

    inputs = fingerprint(neural.fingerprint, totals, vocabulary.lines)
    return json.loads((workspace.stage(name, inputs, find) / "words.json").read_text())


def listen(
    supplied: Supplied, first: FirstPass, options: Options, workspace: Workspace
) -> tuple[Heard | None, dict[str, float]]:
    """What the neural LM expects in the first pass, and its new words, for a second search."""
    neural = supplied.neural if options.neural_counts else None
    if not (neural and options.searches_again):
        return None, {}
    heard = _hear(neural, first, options, workspace)
    if not options.takes_new_words:
        return heard, {}
    vocabulary = supplied.background.vocabulary
    return heard, expected_words(
        neural, heard.pooled, first.symbols, vocabulary, workspace, "expected_words"
    )

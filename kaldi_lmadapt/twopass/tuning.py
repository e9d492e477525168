"""Searching the settings of a two-pass run on speech that has references."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from kaldi_lmadapt.kaldi.log import progress
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.spool import hold_lattices
from kaldi_lmadapt.scoring.error_rate import count_errors
from kaldi_lmadapt.scoring.spelling import as_spoken, speller_for_references
from kaldi_lmadapt.twopass.estimate.group_models import ControlModel
from kaldi_lmadapt.twopass.estimate.methods import chain_of, method_of
from kaldi_lmadapt.twopass.final.interface import AdaptedGroup, FinalPass, Trial
from kaldi_lmadapt.twopass.group import SecondPass
from kaldi_lmadapt.twopass.grouping import by_utterance
from kaldi_lmadapt.twopass.options import Options
from kaldi_lmadapt.twopass.run import Run

BETAS = (None, 0.5, 1.0, 1.5)
_SCALE_STEPS = (1, 0.9, 1.1, 0.8, 1.25, 0.7, 1.4)
_PENALTY_STEPS = (0, -0.5, 0.5, -1, 1)


class Tuned(NamedTuple):
    """Some settings, and their number of errors."""

    acoustic_scale: float
    word_penalty: float
    beta: float | None
    final_options: Trial
    errors: int = 0


def _betas(options: Options) -> tuple[float | None, ...]:
    chain = chain_of(options.method, None)
    if options.beta is not None or (chain and not chain.uses("beta")):
        return (options.beta,)
    return BETAS


def _final_trials(
    finals: Sequence[FinalPass], group: AdaptedGroup, scratch: Path
) -> Iterator[tuple[Trial, Iterable[Lattice]]]:
    """The trials of the last final pass, after the others as they are."""
    for number, final in enumerate(finals[:-1]):
        lattices = zip(group.keys, final(group), strict=True)
        group = replace(group, lattices=hold_lattices(scratch / f"final.{number}.gz", lattices))
    return finals[-1].trials(group)


def tune(run: Run) -> dict[str, Tuned]:
    """The best for "control", "adapted" and any "final" pass, on a grid around the run's settings.

    The searches and the counts are those of the given settings. Ties go to what is nearest to them.
    """
    options = run.options
    references = run.references or {}
    grid = [
        (round(options.acoustic_scale * factor, 5), options.word_penalty + step)
        for factor, step in itertools.product(_SCALE_STEPS, _PENALTY_STEPS)
    ]
    second = SecondPass(run)
    rescorer = second.rescorer
    methods = {beta: method_of(run.sources, options.method, beta) for beta in _betas(options)}
    totals: dict[str, Counter[Tuned]] = defaultdict(Counter)
    speller = None
    if options.normalize_text:
        speller = speller_for_references(references, run.sources.vocabulary, run.conventions)

    def errors(reference: Sequence[str], words: Sequence[str]) -> int:
        return count_errors(as_spoken(reference, speller), as_spoken(words, speller)).errors

    def tally(
        name: str,
        keys: Sequence[str],
        lattices: Iterable[Lattice],
        beta: float | None,
        trial: Trial = (),
    ) -> None:
        transcripts: dict[tuple[float, float], dict[str, list[str]]] = {point: {} for point in grid}
        for key, lattice in zip(keys, lattices, strict=True):
            for point in grid:
                transcripts[point][key] = rescorer.transcript(lattice, point)
        for point, words_of in transcripts.items():
            totals[name][Tuned(*point, beta, trial)] += sum(
                errors(references[key], words)
                for key, words in by_utterance(words_of, run.first.utterances).items()
                if key in references
            )

    is_slow = any(final.is_slow for final in run.finals)
    for name, keys in progress(run.first.groups.items(), "groups", len(run.first.groups)):
        scratch = run.workspace.temporary("tune")
        plain, last = second.statistics(name, scratch / "adapted")
        if run.searches_control:
            plain = second.control_statistics(name, scratch / "control")
        control = ControlModel(run.sources.models, plain.control)
        tally("control", keys, rescorer.rescore(plain, control), None)
        expectations = None
        for beta, method in methods.items():
            adapted, _ = method(last.hypotheses, last.control)
            expectations = expectations or second.listen(adapted, last)
            with_counts = partial(second.with_counts, adapted, last)
            if run.finals and (beta == options.beta or not is_slow):
                model = with_counts(expectations)
                rescored = zip(keys, rescorer.rescore(last, model), strict=True)
                lattices = hold_lattices(scratch / "adapted.gz", rescored)
                listener = second.listener()
                group = second.adapted_group(last, model, lattices, listener)
                for trial, final in _final_trials(run.finals, group, scratch):
                    tally("final", keys, final, beta, trial)
                expectations = listener.expectations if listener else expectations
            tally("adapted", keys, rescorer.rescore(last, with_counts(expectations)), beta)
    return {name: _best(totals[name]) for name in ("control", "adapted", "final") if name in totals}


def _best(totals: Counter[Tuned]) -> Tuned:
    best = min(totals, key=totals.__getitem__)
    return best._replace(errors=totals[best])

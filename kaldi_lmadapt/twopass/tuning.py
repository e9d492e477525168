"""Searching the settings of a two-pass run on speech that has references."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass, replace

from kaldi_lmadapt.kaldi.log import progress
from kaldi_lmadapt.scoring.error_rate import count_errors
from kaldi_lmadapt.twopass.group_models import ControlModel, GroupModel
from kaldi_lmadapt.twopass.group_rescoring import GroupStatistics
from kaldi_lmadapt.twopass.methods import chain_of, method_of
from kaldi_lmadapt.twopass.recogniser import by_recording
from kaldi_lmadapt.twopass.run import Run
from kaldi_lmadapt.twopass.searches import second_search
from kaldi_lmadapt.twopass.second_pass import SecondPass
from kaldi_lmadapt.twopass.settings import Settings

BETAS = (None, 0.5, 1.0, 1.5)
_SCALE_STEPS = (1, 0.9, 1.1, 0.8, 1.25, 0.7, 1.4)
_PENALTY_STEPS = (0, -0.5, 0.5, -1, 1)


@dataclass(frozen=True)
class Tuned:
    """The best settings found, and their number of errors."""

    settings: Settings
    errors: int


def _betas(settings: Settings) -> tuple[float | None, ...]:
    chain = chain_of(replace(settings, beta=None))
    if settings.beta is not None or (chain and not chain.uses("beta")):
        return (settings.beta,)
    return BETAS


def tune(run: Run) -> tuple[Tuned, Tuned]:
    """The best for the control and for the adapted model, on a grid around the run's settings.

    The searches and the counts are those of the given settings. Ties go to what is nearest to them.
    """
    settings, sources, references = run.settings, run.sources, run.references or {}
    grid = [
        replace(
            settings,
            acoustic_scale=round(settings.acoustic_scale * factor, 5),
            word_penalty=settings.word_penalty + step,
        )
        for factor, step in itertools.product(_SCALE_STEPS, _PENALTY_STEPS)
    ]
    recogniser, redecoder, _ = second_search(run)
    second = SecondPass(recogniser, sources, settings, redecoder)
    rescorer, recordings = second.rescorer, run.first.recordings
    methods = {beta: method_of(sources, replace(settings, beta=beta)) for beta in _betas(settings)}
    control: Counter[Settings] = Counter()
    adapted: Counter[Settings] = Counter()

    def tally(
        totals: Counter[Settings], beta: float | None, group: GroupStatistics, model: GroupModel
    ) -> None:
        transcripts: dict[Settings, dict[str, list[str]]] = {point: {} for point in grid}
        for key, lattice in zip(group.keys, rescorer.rescore(group, model), strict=True):
            for point in grid:
                transcripts[point][key] = rescorer.transcript(lattice, point)
        for point, words_of in transcripts.items():
            totals[replace(point, beta=beta)] += sum(
                count_errors(references[key], words).errors
                for key, words in by_recording(words_of, recordings).items()
                if key in references
            )

    for name, keys in progress(run.groups.items(), "groups", len(run.groups)):
        lattices, scratch = run.first.lattices(name, keys), run.workspace.temporary("tune")
        plain, last = second.statistics(lattices, keys, scratch / "adapted")
        if run.searches_control:
            plain = second.control_statistics(lattices, keys, scratch / "control")
        tally(control, None, plain, ControlModel(sources.models, plain.control))
        for beta, method in methods.items():
            tally(adapted, beta, last, method(last.hypotheses, last.control)[0])
    return _best(control), _best(adapted)


def _best(totals: Counter[Settings]) -> Tuned:
    return Tuned(*min(totals.items(), key=lambda item: item[1]))

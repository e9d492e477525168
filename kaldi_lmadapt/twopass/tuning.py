"""Searching the settings of a two-pass run on speech that has references."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from kaldi_lmadapt.kaldi.log import progress
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.spool import hold_lattices
from kaldi_lmadapt.neural.settings import NeuralSettings
from kaldi_lmadapt.scoring.error_rate import count_errors
from kaldi_lmadapt.twopass.final_passes import final_passes
from kaldi_lmadapt.twopass.final_tuning import final_trials
from kaldi_lmadapt.twopass.group_models import ControlModel
from kaldi_lmadapt.twopass.methods import chain_of, method_of
from kaldi_lmadapt.twopass.recogniser import by_recording
from kaldi_lmadapt.twopass.run import Run
from kaldi_lmadapt.twopass.searches import second_search
from kaldi_lmadapt.twopass.second_pass import SecondPass
from kaldi_lmadapt.twopass.settings import Settings

BETAS = (None, 0.5, 1.0, 1.5)
_SCALE_STEPS = (1, 0.9, 1.1, 0.8, 1.25, 0.7, 1.4)
_PENALTY_STEPS = (0, -0.5, 0.5, -1, 1)

_Point = tuple[Settings, NeuralSettings | None]


@dataclass(frozen=True)
class Tuned:
    """The best settings found, and their number of errors."""

    settings: Settings
    errors: int
    neural: NeuralSettings | None = None


def _betas(settings: Settings) -> tuple[float | None, ...]:
    chain = chain_of(replace(settings, beta=None))
    if settings.beta is not None or (chain and not chain.uses("beta")):
        return (settings.beta,)
    return BETAS


def tune(run: Run) -> dict[str, Tuned]:
    """The best for "control", "adapted" and any "final" pass, on a grid around the run's settings.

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
    passes = final_passes(run)
    totals: dict[str, Counter[_Point]] = defaultdict(Counter)

    def tally(
        name: str,
        keys: Sequence[str],
        lattices: Iterable[Lattice],
        beta: float | None,
        neural: NeuralSettings | None = None,
    ) -> None:
        transcripts: dict[Settings, dict[str, list[str]]] = {point: {} for point in grid}
        for key, lattice in zip(keys, lattices, strict=True):
            for point in grid:
                transcripts[point][key] = rescorer.transcript(lattice, point)
        for point, words_of in transcripts.items():
            totals[name][replace(point, beta=beta), neural] += sum(
                count_errors(references[key], words).errors
                for key, words in by_recording(words_of, recordings).items()
                if key in references
            )

    for name, keys in progress(run.groups.items(), "groups", len(run.groups)):
        lattices, scratch = run.first.lattices(name, keys), run.workspace.temporary("tune")
        plain, last = second.statistics(lattices, keys, scratch / "adapted")
        if run.searches_control:
            plain = second.control_statistics(lattices, keys, scratch / "control")
        control = ControlModel(sources.models, plain.control)
        tally("control", keys, rescorer.rescore(plain, control), None)
        for beta, method in methods.items():
            model, _ = method(last.hypotheses, last.control)
            rescored = zip(keys, rescorer.rescore(last, model), strict=True)
            adapted = hold_lattices(scratch / "adapted.gz", rescored)
            tally("adapted", keys, (adapted[key] for key in keys), beta)
            # A neural LM is too slow to run for each beta.
            if passes and (beta == settings.beta or not run.final_models.neural):
                group = second.adapted_group(last, model, adapted)
                for neural, final in final_trials(passes, group, scratch):
                    tally("final", keys, final, beta, neural)
    return {name: _best(errors) for name, errors in totals.items()}


def _best(totals: Counter[_Point]) -> Tuned:
    (settings, neural), errors = min(totals.items(), key=lambda item: item[1])
    return Tuned(settings, errors, neural)

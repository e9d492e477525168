"""The final passes' part in `tune`: a group's final lattices for each setting worth trying."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.spool import hold_lattices
from kaldi_lmadapt.neural.settings import NeuralSettings
from kaldi_lmadapt.twopass.final_neural import NeuralPass
from kaldi_lmadapt.twopass.second_pass import AdaptedGroup, FinalPass


def final_trials(
    passes: Sequence[FinalPass], group: AdaptedGroup, scratch: Path
) -> Iterator[tuple[NeuralSettings | None, Iterable[Lattice]]]:
    """The neural LM searches once, with the given weights. Its scores are then weighted anew."""
    for number, final in enumerate(passes):
        if isinstance(final, NeuralPass):
            searched = list(final.search(group))
            for settings in final.settings.grid():
                yield settings, [scored.weighted(settings) for scored in searched]
            return
        lattices = zip(group.keys, final(group), strict=True)
        group = replace(group, lattices=hold_lattices(scratch / f"final.{number}.gz", lattices))
    yield None, (group.lattices[key] for key in group.keys)

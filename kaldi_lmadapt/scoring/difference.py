"""Where two transcripts differ."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from kaldi_lmadapt.scoring.error_rate import align


def differences(old: Sequence[str], new: Sequence[str]) -> Iterator[tuple[slice, slice]]:
    """Each run of words in `old` that changed, and the run in `new` in its place."""
    old_start = new_start = 0
    for steps in re.findall("C+|[^C]+", align(old, new)):
        old_end = old_start + len(steps) - steps.count("I")
        new_end = new_start + len(steps) - steps.count("D")
        if steps[0] != "C":
            yield slice(old_start, old_end), slice(new_start, new_end)
        old_start, new_start = old_end, new_end

"""Where two transcripts differ."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import islice

from kaldi_lmadapt.scoring.error_rate import align


def word_difference(old: Sequence[str], new: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Runs of words, each marked "same", "del" (only in `old`) or "ins" (only in `new`)."""
    old_words, new_words = iter(old), iter(new)
    for steps in re.findall("C+|[^C]+", align(old, new)):
        before = " ".join(islice(old_words, len(steps) - steps.count("I")))
        after = " ".join(islice(new_words, len(steps) - steps.count("D")))
        runs = {"same": before} if steps[0] == "C" else {"del": before, "ins": after}
        yield from ((kind, words) for kind, words in runs.items() if words)

"""Files and folders that are made once and then kept: stages, graphs and posteriors."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError

UNFINISHED = ".unfinished-"


def cached(entry: Path, make: Callable[[Path], object]) -> Path:
    """`entry`, which `make` creates at the path that it is given, unless it exists already.

    An entry gets its name only when it is whole, and never changes afterwards. So runs share a
    cache without locks: of two that make the same entry, the later uses the earlier's.
    """
    if entry.exists():
        return entry
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=entry.parent, prefix=UNFINISHED)
    except OSError as error:
        raise LmAdaptError(
            f"cannot keep results in {entry.parent}: {error.strerror or error}. "
            "Give a folder that is writable and has room."
        ) from error
    with scratch:
        unfinished = Path(scratch.name, entry.name)
        make(unfinished)
        try:
            unfinished.rename(entry)
        except OSError:
            if not entry.exists():
                raise
    return entry

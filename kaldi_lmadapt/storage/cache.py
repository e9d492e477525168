"""Files and folders that are made once and then kept: stages, graphs and posteriors."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log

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


@contextmanager
def kept_for_user(name: str, make: Callable[[Path], object]) -> Iterator[Path]:
    """`cached`, in the user's cache folder. If that cannot be written, the entry is temporary."""
    root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(root, "kaldi-lmadapt")
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.path.exists(folder / name) or os.access(folder, os.W_OK):
        yield cached(folder / name, make)
        return
    log.warning("cannot write to %s, so this is not kept. Set XDG_CACHE_HOME.", folder)
    with tempfile.TemporaryDirectory() as scratch:
        yield cached(Path(scratch, name), make)

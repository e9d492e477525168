"""Graphs kept for other runs, in a folder that the user names."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log


def cached_graph(cache: Path, inputs: str, make: Callable[[Path], object]) -> Path:
    """The folder that `make` fills, or that any earlier run filled from the same inputs.

    A folder gets its name only when it is whole, and never changes afterwards. So runs share the
    cache without locks: of two that build the same graph, the later uses the earlier's.
    """
    folder = cache / f"graph-{inputs[:32]}"
    if folder.is_dir():
        log.info("using the graph in %s", folder)
        return folder
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache, prefix=".unfinished-") as scratch:
            (unfinished := Path(scratch, "graph")).mkdir()
            make(unfinished)
            unfinished.rename(folder)
    except OSError as error:
        if not folder.is_dir():
            raise LmAdaptError(
                f"cannot keep a graph in {cache}: {error.strerror or error}. "
                "Give --graph-cache a folder that is writable and has room."
            ) from error
    return folder

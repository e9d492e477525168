"""The one exception that the package raises for bad input."""

from __future__ import annotations

import importlib
from typing import Any


class LmAdaptError(Exception):
    """Bad input or a failed outside step. The message gives the place, the cause and a remedy."""


def how_to_install(extra: str) -> str:
    """The remedy for a missing optional dependency."""
    return f'In the kaldi-lmadapt source folder, run: pip install ".[{extra}]"'


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise LmAdaptError(
            f"this needs {module}, which is not installed. {how_to_install(extra)}"
        ) from error

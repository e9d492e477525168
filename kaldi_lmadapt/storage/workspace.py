"""The output directory: finished stages that a later run may keep."""

from __future__ import annotations

import fcntl
import hashlib
import re
import shutil
import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log, noted_warnings
from kaldi_lmadapt.kaldi.text import encode, numbered_lines, write_lines
from kaldi_lmadapt.storage.cache import UNFINISHED, cached

WORK_VERSION = 4  # raised whenever a stage's files would come out differently


def fingerprint(*parts: object) -> str:
    """A digest of settings and arrays."""
    stable = [
        zlib.crc32(np.ascontiguousarray(p).data) if isinstance(p, np.ndarray) else p for p in parts
    ]
    return hashlib.sha256(ascii([WORK_VERSION, *stable]).encode()).hexdigest()


def file_fingerprint(path: Path) -> str:
    """For a file too large to read just to see whether it changed."""
    status = path.stat()
    return fingerprint(path.resolve(), status.st_size, status.st_mtime_ns)


def safe_name(name: str) -> str:
    """A file name for a group, distinct for distinct groups, that cannot leave its folder."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,79}", name):
        return name
    readable = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:40]
    return f"_{readable}-{hashlib.sha256(encode(name)).hexdigest()[:12]}"


def _stamp(folder: Path) -> tuple[str, float]:
    """The fingerprint of a stage's inputs, and the seconds that it took."""
    try:
        inputs, seconds = (folder / "stamp").read_text().split()
        return inputs, float(seconds)
    except (OSError, ValueError):
        return "", 0.0


class Workspace:
    """Stages live under `work/`, each in a folder that counts only once it has its stamp."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.seconds: dict[str, float] = defaultdict(float)
        self._used: set[str] = set()
        self._temporary: list[Path] = []

    @classmethod
    @contextmanager
    def open(cls, root: Path) -> Iterator[Workspace]:
        (root / "work").mkdir(parents=True, exist_ok=True)
        with open(root / "work" / "lock", "w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise LmAdaptError(
                    f"another run is using {root}. Wait, or choose another."
                ) from None
            except OSError:
                pass  # some network file systems have no locks
            for pattern in (f"{UNFINISHED}*", f"*/{UNFINISHED}*"):  # those of a killed run
                for folder in (root / "work").glob(pattern):
                    shutil.rmtree(folder, ignore_errors=True)
            workspace = cls(root)
            try:
                yield workspace
            finally:
                for folder in workspace._temporary:
                    shutil.rmtree(folder, ignore_errors=True)

    def temporary(self, name: str) -> Path:
        """An empty folder that goes when the run ends."""
        folder = self.root / "work" / name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        self._temporary.append(folder)
        return folder

    def stage(
        self, name: str, inputs: str, make: Callable[[Path], object], shared: Path | None = None
    ) -> Path:
        """The folder that `make` fills, kept from an earlier run if its `inputs` were the same.

        With `shared`, it lies in that folder, for other runs too. Its time, whenever it was spent,
        goes to `seconds` under the first part of the name, and its warnings are given again.
        """

        def make_with_stamp(folder: Path) -> None:
            started = time.monotonic()
            folder.mkdir()
            with noted_warnings() as warnings:
                make(folder)
            if warnings:
                write_lines(warnings, folder / "warnings")
            write_lines([inputs, f"{time.monotonic() - started:.3f}"], folder / "stamp")

        folder = shared / f"{name}-{inputs[:32]}" if shared else self.root / "work" / name
        if shared and folder.is_dir():
            log.info("using the %s in %s", name, folder)
        if not shared and _stamp(folder)[0] != inputs:
            shutil.rmtree(folder, ignore_errors=True)
        if (folder / "warnings").is_file():
            for _, warning in numbered_lines(folder / "warnings"):
                log.warning("%s", warning)
        cached(folder, make_with_stamp)
        if name not in self._used:
            self._used.add(name)
            self.seconds[name.partition("/")[0]] += _stamp(folder)[1]
        return folder

    def drop_unused(self, *kinds: str) -> None:
        """Remove the stages of these kinds that this run did not ask for, such as old groups."""
        for kind in kinds:
            for folder in (self.root / "work" / kind).glob("*/"):
                if f"{kind}/{folder.name}" not in self._used:
                    shutil.rmtree(folder, ignore_errors=True)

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
from kaldi_lmadapt.kaldi.text import encode, write_lines
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.wfst.fst import Fst

WORK_VERSION = 3  # raised whenever a stage's files would come out differently


def fingerprint(*parts: object) -> str:
    """A digest of settings and arrays."""
    stable = [
        zlib.crc32(np.ascontiguousarray(p).data) if isinstance(p, np.ndarray) else p for p in parts
    ]
    return hashlib.sha256(ascii([WORK_VERSION, *stable]).encode()).hexdigest()


def model_fingerprint(model: BackoffModel | Fst) -> str:
    if isinstance(model, Fst):
        return fingerprint(model.start, model.finals, model.offsets, model.arcs.view(np.uint8))
    trie = model.trie
    return fingerprint(
        model.vocabulary.lines, *trie.words, *trie.first_child, *model.logprob[1:], *model.backoff
    )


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
            workspace = cls(root)
            try:
                yield workspace
            finally:
                for folder in workspace._temporary:
                    shutil.rmtree(folder, ignore_errors=True)

    def scratch(self, name: str) -> Path:
        """An empty folder."""
        folder = self.root / "work" / name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        return folder

    def temporary(self, name: str) -> Path:
        """An empty folder that goes when the run ends."""
        self._temporary.append(self.scratch(name))
        return self._temporary[-1]

    def stage(self, name: str, inputs: str, make: Callable[[Path], object]) -> Path:
        """The folder that `make` fills, kept from an earlier run if its inputs were the same.

        Its time, whenever it was spent, goes to `seconds` under the first part of the name.
        """
        stamp = self.root / "work" / name / "stamp"
        done = stamp.read_text(errors="replace").split() if stamp.is_file() else []
        if len(done) != 2 or done[0] != inputs:
            stamp.unlink(missing_ok=True)
            started = time.monotonic()
            make(self.scratch(name))
            done = [inputs, f"{time.monotonic() - started:.3f}"]
            write_lines(done, stamp)
        if name not in self._used:
            self._used.add(name)
            self.seconds[name.partition("/")[0]] += float(done[1])
        return stamp.parent

    def drop_unused(self, *kinds: str) -> None:
        """Remove the stages of these kinds that this run did not ask for, such as old groups."""
        for kind in kinds:
            for folder in (self.root / "work" / kind).glob("*/"):
                if f"{kind}/{folder.name}" not in self._used:
                    shutil.rmtree(folder, ignore_errors=True)

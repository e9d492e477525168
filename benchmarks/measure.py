"""Time and peak memory of whole processes, and the rows of the table that they go into."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

OURS = "kaldi-lmadapt"
HEADER = "| job | peer | ours | peer's | ours / peer's | target | check |\n" + "|---" * 7 + "|"
# A command's peak memory starts at that of its parent, which must therefore be a small one.
_LAUNCHER = """
import os, sys, time
started = time.perf_counter()
shell = ["bash", "-eo", "pipefail", "-c", sys.argv[1]]
pid = os.posix_spawnp("bash", shell, os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)],
                      setsigdef=[13])  # SIGPIPE, which Python ignores
_, status, usage = os.wait4(pid, 0)
print(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Cost:
    """Wall seconds, CPU seconds, and the peak memory of the largest process."""

    seconds: float
    cpu: float
    megabytes: float


@dataclass(frozen=True)
class Row:
    """`target` is the largest `ours / theirs` that meets it. `check` says how outputs agree."""

    job: str
    peer: str
    ours: float
    theirs: float
    unit: str
    target: float
    check: str = ""

    @classmethod
    def skipped(cls, job: str, why: str) -> Row:
        return cls(job, f"skipped: {why}", 0, 0, "", 0)

    def __str__(self) -> str:
        figures = ["", "", "", ""]
        if self.theirs:
            ratio = self.ours / self.theirs
            figures = [
                *(f"{_rounded(value)} {self.unit}" for value in (self.ours, self.theirs)),
                _fraction(ratio),
                _fraction(self.target) + ("" if ratio <= self.target else ", not met"),
            ]
        return f"| {' | '.join([self.job, self.peer, *figures, self.check])} |"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _fraction(ratio: float) -> str:
    return f"1/{_rounded(1 / ratio)}" if 0 < ratio <= 0.5 else f"{ratio:.3g}"


def absolute(name: str) -> Path:
    """The type of an option that names a path, since the jobs run in the work folder."""
    return Path(name).absolute()


def missing(*programs: str) -> str:
    """Why a row that needs these programs is skipped, or nothing."""
    absent = [program for program in programs if not shutil.which(program)]
    return f"{', '.join(absent)} not on the PATH" if absent else ""


def run(command: str) -> Cost:
    """Run a shell command. Its messages go to the file `log`."""
    with open("log", "a") as log:
        launcher = [sys.executable, "-S", "-c", _LAUNCHER, command]
        result = subprocess.run(launcher, stdout=subprocess.PIPE, stderr=log, check=False)
    if result.returncode:
        raise SystemExit(f"failed: {command}\nSee {Path('log').resolve()}")
    return Cost(*map(float, result.stdout.split()))


def in_child(function: Callable[..., T], *arguments: object) -> T:
    """A call in another process, so that its memory is given back."""
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        return pool.submit(function, *arguments).result()


def megabytes_on_disk(*paths: Path) -> float:
    """The sizes of the files in these folders, each hard link counted once and no link followed."""
    sizes = {}
    for path in paths:
        for folder, _, names in os.walk(path):
            for name in names:
                try:
                    status = os.lstat(os.path.join(folder, name))
                except FileNotFoundError:  # a running job removed it
                    continue
                sizes[status.st_ino] = status.st_size
    return sum(sizes.values()) / 1e6

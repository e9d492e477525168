"""The command that a job ran, from the log that run.pl, queue.pl or slurm.pl wrote."""

import os
import re
from itertools import takewhile
from pathlib import Path

from kaldi_lmadapt.kaldi.text import decode

_IN_HEADER = re.compile(r"# (?!Accounting:|Ended |Finished at )")


class JobLog:
    """A log's command. Programs are named by patterns, which never match a folder's name."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        with open(path or os.devnull, "rb") as stream:
            header = list(takewhile(_IN_HEADER.match, map(decode, stream)))
        # Before the command, queue.pl names the host, and slurm.pl lists its variables too.
        self.command = next((line for line in header[::-1] if "# Started at " not in line), "")

    def ran(self, program: str) -> bool:
        return bool(re.search(rf"(?:{program})\s", self.command))

    def option(self, program: str, name: str) -> str:
        """The value of a program's `--name=value`, or an empty string."""
        found = re.findall(rf"(?:{program})(?=\s)[^|]* --{name}=([^\s\"']+)", self.command)
        return found[-1] if found else ""

"""An output directory in which a run replaces only the files that an earlier run made.

Their names are listed in `.outputs`. See docs/formats.md.
"""

from __future__ import annotations

import glob
import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.text import numbered_lines, write_lines
from kaldi_lmadapt.twopass.workspace import safe_name

MANIFEST, SUMMARY = ".outputs", "summary.json"
_HEADER = "kaldi-lmadapt outputs 1"
_TRANSCRIPTS = ("first_pass.txt", "control.txt", "text")
REPORT_FILES = (*_TRANSCRIPTS, "report.html", SUMMARY)
RUN_FILES = (*REPORT_FILES, "lat.gz", "words.txt")


class OutDir:
    """A directory that has been checked for what a run is about to write there.

    Args:
        root: the directory. It need not exist, and the check writes nothing.
        inputs: everything that the run reads: paths, table specifiers, pipes, or lists of them.
            Other objects, such as None and models in memory, are passed over.
        outputs: the files that the run is sure to write. With none, earlier outputs stay.
        uses_work: whether the run keeps its stages under `work/`.

    Raises:
        LmAdaptError: an input, or a file that no run made, is in the way.
    """

    def __init__(
        self,
        root: Path,
        inputs: Iterable[object],
        outputs: Iterable[str] = RUN_FILES,
        uses_work: bool = True,
    ) -> None:
        self.root = root
        self._inputs = {_identity(path): path for path in _named_files(inputs)}
        if root.exists() and not root.is_dir():
            raise LmAdaptError(f"{root} is a file. Give a directory for the output.")
        if outputs := list(outputs):
            self._check(outputs, self.made())
        if uses_work:
            self._check_work()

    def made(self) -> set[str]:
        """The files that earlier runs wrote, relative to the root."""
        manifest = self.root / MANIFEST
        if not os.path.lexists(manifest):
            return set(_made_without_manifest(self.root))
        lines = [line for _, line in numbered_lines(manifest)]
        paths = map(PurePosixPath, lines[1:])
        if lines[:1] != [_HEADER] or any(p.is_absolute() or ".." in p.parts for p in paths):
            raise LmAdaptError(
                f"{manifest} is not a version 1 list of outputs. Choose another output directory."
            )
        # A link, or a folder, in an output's place is the user's doing.
        return {name for name in lines[1:] if _is_plain_file(self.root / name)}

    def _check(self, outputs: list[str], made: set[str]) -> None:
        for name in (*outputs, *made):
            path = self.root / name
            if path.exists() and (given := self._inputs.get(_identity(path))):
                raise LmAdaptError(
                    f"{given} is an input, and the run would replace it with its own {name}. "
                    "Choose another output directory, or give a copy that lies elsewhere."
                )
        for name in outputs:
            path = self.root / name
            folders = (self.root / parent for parent in PurePosixPath(name).parents)
            blocking = [each for each in folders if os.path.lexists(each) and not each.is_dir()]
            if blocking or (name not in made and os.path.lexists(path)):
                raise _in_the_way(blocking[0] if blocking else path)

    def _check_work(self) -> None:
        work = self.root / "work"
        if not os.path.lexists(work):
            return
        if not work.is_dir() or (not (work / "lock").is_file() and any(work.iterdir())):
            raise _in_the_way(work)
        for path in self._inputs.values():
            if path.resolve().is_relative_to(work.resolve()):
                raise LmAdaptError(
                    f"{path} is an input, and the run may clear anything under {work}. "
                    "Choose another output directory, or give a copy that lies elsewhere."
                )

    def _record(self, names: Iterable[str]) -> None:
        write_lines([_HEADER, *sorted(names)], self.root / MANIFEST)

    @contextmanager
    def replacing(self, outputs: Iterable[str], keep_summary: bool = False) -> Iterator[None]:
        """Make room for these files, which the block writes, and remove earlier runs' others.

        Their folders are made. The old `summary.json` goes first, since it vouches for the rest.
        """
        names, made = list(outputs), self.made()
        self._check(names, made)
        for folder in {(self.root / name).parent for name in names}:
            folder.mkdir(parents=True, exist_ok=True)
        # Listed before they are written, so that a run that is killed still owns its files.
        self._record(made.union(names))
        if SUMMARY in made and not keep_summary:
            (self.root / SUMMARY).unlink()
        for name in made - {SUMMARY, *names}:
            (self.root / name).unlink()
        yield
        for name in made.difference(names):
            for parent in PurePosixPath(name).parents[:-1]:
                with suppress(OSError):  # it still holds something
                    (self.root / parent).rmdir()
        self._record(names)


def _in_the_way(path: Path) -> LmAdaptError:
    return LmAdaptError(
        f"{path} is in the way of an output, and no earlier run made it. "
        "Choose another output directory, or move it."
    )


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _named_files(inputs: Iterable[object]) -> Iterator[Path]:
    """The files among the inputs, with those that a specifier or a pipe's command names."""
    for given in inputs:
        if isinstance(given, list | tuple):
            yield from _named_files(given)
        elif isinstance(given, str | os.PathLike):
            name = re.sub(r"^(\w+,)*(ark|scp)(,\w+)*:", "", os.fspath(given))
            names = [os.fspath(given), name, re.sub(r":\d+$", "", name)]
            if name.rstrip().endswith("|"):
                words = re.split(r"""[\s|<>;'"=()]+|\b(?:ark|scp)[\w,]*:""", name)
                names += [match for word in words for match in glob.glob(word)]
            yield from map(Path, filter(os.path.isfile, names))


def _made_without_manifest(root: Path) -> Iterator[str]:
    """The outputs of a version that kept no list, known by the company that they keep."""
    names, groups = list[str](), set[str]()
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((root / SUMMARY).read_bytes())
        if summary["version"] == 1 and "changed_utterances" in summary:
            groups = set(map(safe_name, summary["groups"]))
            names += REPORT_FILES
    if (root / "work" / "lock").is_file():
        groups |= {path.parent.name for path in root.glob("work/*/*/result.json")}
        if groups and (root / "first_pass.txt").exists():  # killed before the summary
            names += [*_TRANSCRIPTS, "report.html"]
    model_files = ("unigram.arpa", "lm.arpa.gz", "graph.arpa.gz", "G.fst")
    ran_here = (root / "models").is_dir() or (root / "work" / "lock").is_file()
    if groups and ran_here and (root / "lat.gz").exists():
        names += ["lat.gz", "words.txt"]
        names += [f"models/{group}/{file}" for group in groups for file in model_files]
    return (name for name in names if _is_plain_file(root / name))

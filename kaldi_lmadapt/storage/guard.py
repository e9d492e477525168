"""The guard for outputs: none replaces an input, another output, or a file that we did not make.

A file that the user names as an output may be replaced. In an output directory, only the files that
its record lists may be. docs/formats.md has the records' formats.
"""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import combinations
from pathlib import Path, PurePosixPath

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.text import numbered_lines, write_lines

Named = tuple[str, object]  # an option or argument as the help shows it, and its value

RECORD = ".outputs"
_RECORD_HEADER = "kaldi-lmadapt outputs 1"
_TABLE = re.compile(r"(?:\w+, ?)*(?:ark|scp)(?:, ?\w+)*:(.*)", re.DOTALL)
_SHELL_SEPARATORS = re.compile(r"""[\s|<>;'"=()]+|\b(?:ark|scp)[\w,]*:""")
_TEXT_FOLDERS = ("--text", "--collection", "--dev", "--tune", "TEXT", "COLLECTION")
_MODEL_SUFFIXES = (".arpa", ".fst", ".carpa", ".bin", ".store", ".index")
_MODEL_PARTS = ("*.fst", "*.carpa", "words.txt", "graph/*", "rescore/*", "am/*")
_ELSEWHERE = "Choose another output directory, or give a copy that lies elsewhere."


def named_paths(given: object) -> Iterator[Path]:
    """The files and folders behind a path, a table specifier, an input pipe or a list of those."""
    if isinstance(given, list | tuple):
        for each in given:
            yield from named_paths(each)
    elif isinstance(given, str | os.PathLike):
        table = _TABLE.fullmatch(os.fspath(given))
        name = table[1] if table else os.fspath(given)
        names = {name, re.sub(r":\d+$", "", name), *(name.split(",") if table else ())}
        if name.rstrip().endswith("|"):
            words = _SHELL_SEPARATORS.split(name)
            names = {match for word in words for match in glob.glob(word) if os.path.isfile(match)}
        for each in sorted(names):
            is_device = os.path.exists(each) and not (os.path.isfile(each) or os.path.isdir(each))
            if not (each in ("", "-") or each.lstrip().startswith("|") or is_device):
                yield Path(each)


def _is_inside(path: Path, folder: Path) -> bool:
    return path.resolve().is_relative_to(folder.resolve())


def _is_document(path: Path, folder: Path) -> bool:
    return path.is_file() and path.suffix not in _MODEL_SUFFIXES and _is_inside(path, folder)


def _is_part_of_model(path: Path, model: Path) -> bool:
    """Whether a file belongs to a model directory, or is the words.txt of a compiled model."""
    if model.suffix in (".fst", ".carpa"):
        parts = list(model.parent.glob("words.txt"))
    else:
        parts = [part for pattern in _MODEL_PARTS for part in model.glob(pattern)]
    return any(part.exists() and part.samefile(path) for part in parts)


def refuse_clashes(inputs: Iterable[Named], outputs: Iterable[Named]) -> None:
    """Refuse an output that is another output, or is an input, holds one or is part of one."""
    sources = [(label, path) for label, given in inputs for path in named_paths(given)]
    targets = [(label, path) for label, given in outputs for path in named_paths(given)]
    for output, written in targets:
        for source, read in sources:
            if not (os.path.exists(written) and os.path.exists(read)):
                continue
            if written.samefile(read) or (source in _TEXT_FOLDERS and _is_document(written, read)):
                raise LmAdaptError(
                    f"{written}: {output} would replace the input {source}. "
                    "Give the output another name."
                )
            if _is_inside(read, written) or _is_part_of_model(written, read):
                raise LmAdaptError(
                    f"writing {written} would change the input {read}. Give another name."
                )
    for (one, path), (other, other_path) in combinations(targets, 2):
        is_stream = str(path).startswith(("/dev/", "/proc/"))  # these are appended to
        if os.path.realpath(path) == os.path.realpath(other_path) and not is_stream:
            raise LmAdaptError(f"{path} is both {one} and {other}. Give each a name of its own.")


def require_inputs(inputs: Iterable[Named]) -> None:
    """Refuse a name that stands for no file or folder. Pipes show their faults only when run."""
    for label, given in inputs:
        for each in given if isinstance(given, list | tuple) else [given]:
            paths = list(named_paths(each))
            if paths and not any(map(os.path.exists, paths)):
                raise LmAdaptError(
                    f"cannot read {paths[0]}, given as {label}: there is no such file. "
                    "Check the path."
                )


def refuse_overlap(kept: Path, output: Path) -> None:
    """Refuse an output directory that lies in a folder that must not change."""
    if _is_inside(output, kept):
        raise LmAdaptError(
            f"the output {output} would be in {kept}, which must stay as it is. "
            "Name a directory beside it."
        )


def files_below(folder: Path, follow_links: bool = False) -> list[str]:
    """The names of all files under a folder, relative to it. A link to a folder counts as one."""

    def fail(error: OSError) -> None:
        raise error

    found = []
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=follow_links):
        links = [] if follow_links else [n for n in folders if Path(parent, n).is_symlink()]
        found += [Path(parent, name).relative_to(folder).as_posix() for name in names + links]
    return sorted(found)


class OutputDirectory:
    """A directory in which a run replaces only what an earlier run made. It need not exist.

    Args:
        root: the directory. The checks write nothing.
        inputs: everything that the run reads: paths, table specifiers, pipes, or lists of them.
            Other objects, such as None and models in memory, are passed over.
        unrecorded: the files that we made in a directory that has no `.outputs`.
    """

    def __init__(
        self,
        root: Path,
        inputs: Iterable[object] = (),
        unrecorded: Callable[[Path], Iterable[str]] = lambda root: (),
    ) -> None:
        if root.exists() and not root.is_dir():
            raise LmAdaptError(f"{root} is a file. Give a directory for the output.")
        self.root = root
        self._unrecorded = unrecorded
        self._inputs = {
            _identity(path): path for path in named_paths(list(inputs)) if os.path.isfile(path)
        }

    def made(self) -> set[str]:
        """The files that earlier runs wrote, relative to the root."""
        record = self.root / RECORD
        if not os.path.lexists(record):
            return set(self._unrecorded(self.root))
        header, *names = [line for _, line in numbered_lines(record)] or [""]
        paths = map(PurePosixPath, names)
        if header != _RECORD_HEADER or any(p.is_absolute() or ".." in p.parts for p in paths):
            raise LmAdaptError(
                f"{record} is not a version 1 list of outputs. Choose another output directory."
            )
        # A link, or a folder, in an output's place is the user's doing.
        return {name for name in names if is_plain_file(self.root / name)}

    def require_room(self, names: Iterable[str]) -> None:
        """Refuse if writing these files, or removing earlier runs' others, would lose anything."""
        names = list(names)
        made = self.made()
        for name in (*names, *made):
            path = self.root / name
            if path.exists() and (given := self._inputs.get(_identity(path))):
                raise LmAdaptError(
                    f"{given} is an input, and the run would replace it with its own {name}. "
                    + _ELSEWHERE
                )
        for name in names:
            path = self.root / name
            for folder in (self.root / parent for parent in PurePosixPath(name).parents):
                if os.path.lexists(folder) and not folder.is_dir():
                    raise _in_the_way(folder)
            if name not in made and os.path.lexists(path):
                raise _in_the_way(path)

    def require_scratch(self, name: str, marker: str) -> None:
        """Refuse to clear a subfolder that has an input, or has files but not our `marker` file."""
        folder = self.root / name
        if not os.path.lexists(folder):
            return
        if not folder.is_dir() or (not (folder / marker).is_file() and any(folder.iterdir())):
            raise _in_the_way(folder)
        self._require_inputs_outside(folder)

    def require_replaceable(self) -> None:
        """Refuse to replace the whole directory if it has an input, or a file that is not ours."""
        if not self.root.exists():
            return
        if foreign := sorted(set(files_below(self.root)) - self.made()):
            raise LmAdaptError(
                f"{self.root} has files that kaldi-lmadapt did not make, such as {foreign[0]}. "
                "Name a new or empty directory."
            )
        self._require_inputs_outside(self.root)

    def _require_inputs_outside(self, folder: Path) -> None:
        for path in self._inputs.values():
            if _is_inside(path, folder):
                relation = "is a link into" if path.is_symlink() else "is in"
                raise LmAdaptError(
                    f"{path} is an input, and {relation} {folder}, which the run may clear. "
                    + _ELSEWHERE
                )

    def _record(self, names: Iterable[str]) -> None:
        write_lines([_RECORD_HEADER, *sorted(names)], self.root / RECORD)

    @contextmanager
    def replacing(self, outputs: Iterable[str], seal: str | None = None) -> Iterator[None]:
        """Make room for these files, which the block writes, and remove earlier runs' others.

        Their folders are made. `seal` is a file that vouches for the rest, so the old one goes
        first, and the block should write the new one last.
        """
        names = list(outputs)
        self.require_room(names)
        made = self.made()
        for folder in {self.root, *((self.root / name).parent for name in names)}:
            folder.mkdir(parents=True, exist_ok=True)
        # Listed before they are written, so that a run that is killed still owns its files.
        self._record(made.union(names))
        if seal and seal in made:
            (self.root / seal).unlink()
        stale = made.difference(names)
        for name in stale:
            (self.root / name).unlink(missing_ok=True)
        yield
        for name in stale:
            for parent in PurePosixPath(name).parents[:-1]:
                with suppress(OSError):  # it still holds something
                    (self.root / parent).rmdir()
        self._record(names)


def is_plain_file(path: Path) -> bool:
    """Whether a path is a file, and no link."""
    return path.is_file() and not path.is_symlink()


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _in_the_way(path: Path) -> LmAdaptError:
    return LmAdaptError(
        f"{path} is in the way of an output, and no earlier run made it. "
        "Choose another output directory, or move it."
    )

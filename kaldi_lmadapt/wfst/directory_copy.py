"""A copy of a model directory with some files made anew. It appears whole or not at all."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError

RECORD = "lmadapt.json"
_VERSION = 1


def _files(folder: Path, follow_links: bool) -> list[str]:
    def fail(error: OSError) -> None:
        raise error

    found = []
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=follow_links):
        links = [] if follow_links else [n for n in folders if Path(parent, n).is_symlink()]
        found += [Path(parent, name).relative_to(folder).as_posix() for name in names + links]
    return sorted(found)


def _recorded_files(folder: Path) -> set[str]:
    try:
        return {RECORD, *json.loads((folder / RECORD).read_bytes())["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def require_free(source: Path, target: Path) -> None:
    """Refuse a target unless it is new, empty, or only holds the files of an earlier copy."""
    old, new = source.resolve(), target.resolve()
    if old.is_relative_to(new) or new.is_relative_to(old):
        raise LmAdaptError(
            f"{target} overlaps {source}, which must stay as it is. Name a new directory beside it."
        )
    if not new.exists():
        return
    if not new.is_dir():
        raise LmAdaptError(f"{target} is a file, and the output is a directory. Give another name.")
    if foreign := sorted(set(_files(new, follow_links=False)) - _recorded_files(new)):
        raise LmAdaptError(
            f"{target} has files that kaldi-lmadapt did not make, such as {foreign[0]}. "
            "Name a new or empty directory."
        )
    for name in _files(old, follow_links=True):
        if (old / name).resolve().is_relative_to(new):
            raise LmAdaptError(f"{source / name} is a link into {target}. Name a new directory.")


@contextmanager
def changed_copy(
    source: Path, target: Path, *, link: bool = False, leave_out: Collection[str] = ()
) -> Iterator[Path]:
    """An empty folder for the new files. It then gets the rest of `source`, and becomes `target`.

    With `link` the rest are symbolic links. `leave_out` names files and top-level folders.
    """
    require_free(source, target)
    target = target.resolve()
    staging = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.tmp")
    staging.mkdir(parents=True)
    try:
        yield staging
        changed = _files(staging, follow_links=False)
        for name in _files(source, follow_links=True):
            if name in (RECORD, *changed, *leave_out) or name.partition("/")[0] in leave_out:
                continue
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            if link:
                (staging / name).symlink_to((source / name).resolve())
            else:
                shutil.copyfile(source / name, staging / name)
        record = {"version": _VERSION, "changed": changed, "files": _files(staging, False)}
        (staging / RECORD).write_text(json.dumps(record, indent=1) + "\n")
        if target.exists():
            require_free(source, target)
            shutil.rmtree(target)
        staging.rename(target)
    finally:
        shutil.rmtree(staging, ignore_errors=True)

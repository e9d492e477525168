"""A copy of a model directory with some files made anew. It appears whole or not at all."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_lmadapt.storage.guard import OutputDirectory, files_below, refuse_overlap

RECORD = "lmadapt.json"
_VERSION = 1


def _recorded_files(folder: Path) -> set[str]:
    try:
        return {RECORD, *json.loads((folder / RECORD).read_bytes())["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def require_free(source: Path, target: Path) -> None:
    """Refuse a target unless it is new, empty, or only holds the files of an earlier copy."""
    refuse_overlap(source, target)
    inputs = [source / name for name in files_below(source, follow_links=True)]
    OutputDirectory(target, inputs, _recorded_files).require_replaceable()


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
        changed = files_below(staging)
        for name in files_below(source, follow_links=True):
            if name in (RECORD, *changed, *leave_out) or name.partition("/")[0] in leave_out:
                continue
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            if link:
                (staging / name).symlink_to((source / name).resolve())
            else:
                shutil.copyfile(source / name, staging / name)
        record = {"version": _VERSION, "changed": changed, "files": files_below(staging)}
        (staging / RECORD).write_text(json.dumps(record, indent=1) + "\n")
        if target.exists():
            require_free(source, target)
            shutil.rmtree(target)
        staging.rename(target)
    finally:
        shutil.rmtree(staging, ignore_errors=True)

"""The stages' output directories, under the one guard."""

import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.text import numbered_lines
from kaldi_lmadapt.storage.guard import RECORD, OutputDirectory, files_below

SCRATCH = ".scratch"  # marks a folder of temporary files as a stage's
OLD_RECORD = ".made_by_stage"  # the list that release 7a9b6bb kept
# Kaldi's own scripts replace these in a decode directory, whoever made them.
RESULTS = r"lat\.\d+\.gz|[wc]er_\d[^/]*|scoring_kaldi/.*|num_jobs|exact_scores|lattice_info"


class StageOutput(OutputDirectory):
    """A directory that a stage writes. Files that match `results` count as the stage's own.

    So do those that match `unlisted`, in a directory of a release that kept no list.
    """

    def __init__(self, root: str, inputs: Iterable[str], results: str = "", unlisted: str = ""):
        paths = [Path(name) for name in inputs if name]
        for folder in filter(Path.is_dir, paths.copy()):
            if folder.resolve() == Path(root).resolve():
                raise LmAdaptError(f"{root} is both input and output; name a new directory")
            paths += folder.iterdir()
        super().__init__(Path(root), paths)
        self.has_list = (self.root / RECORD).exists() or (self.root / OLD_RECORD).exists()
        self._ours = re.compile(results if self.has_list else f"{results}|{unlisted}")

    def made(self) -> set[str]:
        files = set(files_below(self.root) if self.root.exists() else ()) - {RECORD}
        listed = super().made().union(filter(self._ours.fullmatch, files))
        if OLD_RECORD in files:
            listed |= {OLD_RECORD, *(name for _, name in numbered_lines(self.root / OLD_RECORD))}
        return listed & files

    def clear(self) -> None:
        """Remove the earlier results, so that none outlives a failure of this run."""
        with self.replacing([]):
            pass

    def publish(self, folder: Path) -> None:
        """Move a folder's files here. num_jobs comes last, since it vouches for the lattices."""
        names = sorted(set(files_below(folder)) - {RECORD}, key=lambda name: name == "num_jobs")
        with self.replacing(names):
            for name in names:
                shutil.move(folder / name, self.root / name)

    def start_work(self, work: Path) -> None:
        """Make an empty folder for temporary files, in place of one that a stage left."""
        self.require_scratch(str(work.absolute()), SCRATCH)
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir(parents=True)
        (work / SCRATCH).touch()

"""The copy of a Vosk directory that has a run's new words, from which each group's is made."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.text import numbered_lines, write_lines
from kaldi_lmadapt.lexicon import phonetisaurus
from kaldi_lmadapt.storage.workspace import Workspace, fingerprint
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.lexicon.extend import SOUNDS_LIKE
from kaldi_lmadapt.wfst.new_words import add_words

NEW_WORDS_STAGE = "new_words"


def with_words(
    directory: ModelDirectory, words: Sequence[str], files: str, workspace: Workspace
) -> tuple[ModelDirectory, str]:
    """A directory with as many of the words as can be added, and the remedy for any others.

    `files` is the fingerprint of `directory`, which is itself the result if it gains no word.
    """

    def add(folder: Path) -> None:
        log.info("adding %d words to the graph", len(words))
        new = add_words(directory, words, folder / "model")
        write_lines([new.needs] if new.missing else [], folder / "needs")
        write_lines(new.added, folder / "added")

    inputs = fingerprint(files, sorted(words), phonetisaurus.is_installed())
    try:
        folder = workspace.stage(f"{NEW_WORDS_STAGE}/vosk", inputs, add)
    except LmAdaptError as error:  # Vosk itself has decoded with these files
        log.warning("the graph gains no words: %s", error)
        return directory, f"Adding them failed: {str(error).rstrip('.')}"
    remedy = ""
    for _, needs in numbered_lines(folder / "needs"):
        remedy = f"Adding them takes {needs}"
        if "--" in needs:
            remedy += ". `adapt` and `boost` take that, and write a directory to start from"
    if not (folder / "added").stat().st_size:
        log.info("the graph gains none of %d words. %s.", len(words), remedy)
        return directory, remedy
    log.info("%s shows how the new words sound", folder / "model" / SOUNDS_LIKE)
    return ModelDirectory(folder / "model"), remedy

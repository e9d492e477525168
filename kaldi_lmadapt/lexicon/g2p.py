"""Pronunciations for new words: the user's own first, then grapheme-to-phoneme (G2P) guesses."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError, how_to_install
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.kaldi.text import encode
from kaldi_lmadapt.lexicon import phonetisaurus
from kaldi_lmadapt.lexicon.files import (
    Entries,
    Lexicon,
    Phones,
    add_entry,
    lexicon_lines,
    without_position,
)
from kaldi_lmadapt.text.code_pages import readable

AUTO, NONE = "auto", "none"


@dataclass(frozen=True)
class NewPronunciations:
    """What became of the words that a lexicon lacked. Phones have no position marks."""

    given: Entries
    guessed: Entries
    missing: list[str]

    @property
    def entries(self) -> Entries:
        return self.given | self.guessed


def _checked(place: str, word: str, phones: Phones, lexicon: Lexicon) -> Phones:
    plain = tuple(phone if phone in lexicon.phones else without_position(phone) for phone in phones)
    if unknown := [phone for phone in plain if phone not in lexicon.phones]:
        raise LmAdaptError(
            f"{place}: {word} has the phone {unknown[0]}, which {lexicon.name} lacks. "
            f"Use its phones: {examples(sorted(lexicon.phones), 60)}."
        )
    return plain


def _folded(word: str) -> str:
    return readable(word).casefold()


def _given(words: Sequence[str], name: FileName, lexicon: Lexicon) -> Entries:
    """The file's entries for these words. One in another case serves if there is no other."""
    wanted = {_folded(word) for word in words}
    found: dict[str, list[tuple[str, str, Phones]]] = {}
    for place, word, phones in lexicon_lines(name):
        if _folded(word) in wanted:
            found.setdefault(_folded(word), []).append((place, word, phones))
    entries: Entries = {}
    for word in words:
        alike = found.get(_folded(word), [])
        for place, _, phones in [line for line in alike if line[1] == word] or alike:
            if not phones:
                raise LmAdaptError(f"{place}: {word} has no phones. Write `word phone phone ...`.")
            add_entry(entries, word, _checked(place, word, phones, lexicon))
    return entries


def _from_command(words: Sequence[str], command: str) -> Entries:
    with tempfile.NamedTemporaryFile() as output:
        status = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            input=encode("".join(f"{word}\n" for word in words)),
            stdout=output,
            check=False,
        ).returncode
        if status:
            raise LmAdaptError(
                f"the G2P command `{command}` failed with status {status}. It must read a word "
                "from each line of its input, and print `word phone phone ...` lines."
            )
        entries: Entries = {}
        for _, word, phones in lexicon_lines(Path(output.name)):
            if phones:
                add_entry(entries, word, phones)
    return {word: entries[word] for word in words if word in entries}


def _guessed(words: Sequence[str], lexicon: Lexicon, g2p: str, model: Path | None) -> Entries:
    if not words or g2p == NONE:
        return {}
    if g2p != AUTO:
        source, guesses = f"the output of `{g2p}`", _from_command(words, g2p)
    elif model or phonetisaurus.is_installed():
        source, guesses = str(model or "the G2P model"), phonetisaurus.guess(words, lexicon, model)
    else:
        log.warning("no pronunciation can be guessed without a G2P. %s", how_to_install("g2p"))
        return {}
    return {
        word: [_checked(source, word, phones, lexicon) for phones in variants]
        for word, variants in guesses.items()
    }


def pronounce(
    words: Iterable[str],
    lexicon: Lexicon,
    *,
    pronunciations: FileName | None = None,
    g2p: str = AUTO,
    g2p_model: Path | None = None,
) -> NewPronunciations:
    """Pronunciations, in a lexicon's phones, for those of some words that it lacks.

    Args:
        words: in the order that the result keeps.
        lexicon: from `read_lexicon`.
        pronunciations: `word phone phone ...` lines, which win over guesses.
        g2p: "auto" for Phonetisaurus, trained on `lexicon`; "none"; or a shell command that reads
            a word from each line of its input and prints `word phone phone ...` lines.
        g2p_model: the Phonetisaurus model, trained if the file does not exist. By default it is
            kept in the user's cache folder, under a name made from the lexicon's contents.
    """
    if g2p_model and g2p != AUTO:
        raise LmAdaptError(f"--g2p-model has no use with --g2p={g2p}. Give only one of them.")
    new = [word for word in dict.fromkeys(words) if is_word(word) and word not in lexicon.entries]
    given = _given(new, pronunciations, lexicon) if pronunciations else {}
    rest = [word for word in new if word not in given]
    guessed = _guessed(rest, lexicon, g2p, g2p_model)
    missing = [word for word in rest if word not in guessed]
    log.info("%d new words: %d given, %d guessed", len(new), len(given), len(guessed))
    if missing:
        log.warning(
            "%d words have no pronunciation (%s). Give them with --pronunciations.",
            len(missing),
            examples(missing),
        )
    return NewPronunciations(given, guessed, missing)

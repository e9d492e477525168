"""Pronunciations for new words: the user's own first, then grapheme-to-phoneme (G2P) guesses."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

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
from kaldi_lmadapt.lexicon.sounds_like import joined, known_part, split_line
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
            f"Use its phones ({examples(sorted(lexicon.phones), 60)}), or write "
            "`word = words that it sounds like`."
        )
    return plain


def _folded(word: str) -> str:
    return readable(word).casefold()


class _Given(NamedTuple):
    """A user's pronunciation: phones, or else the words that it sounds like."""

    place: str  # empty if no file has it; a word that cannot be said is then no error
    word: str
    fields: Sequence[str]
    is_words: bool


def _given(words: Sequence[str], name: FileName, lexicon: Lexicon) -> dict[str, list[_Given]]:
    """The file's entries for these words. One in another case serves if there is no other."""
    wanted = {_folded(word) for word in words}
    found: dict[str, list[_Given]] = {}
    for place, word, phones in lexicon_lines(name):
        split = split_line(word, phones, lexicon)
        line = _Given(place, *split, True) if split else _Given(place, word, phones, False)
        if _folded(line.word) in wanted:
            found.setdefault(_folded(line.word), []).append(line)
    return {
        word: [line for line in alike if line.word == word] or alike
        for word in words
        if (alike := found.get(_folded(word)))
    }


def _said(line: _Given, lexicon: Lexicon, guesses: Entries) -> list[Phones]:
    if not line.fields:
        raise LmAdaptError(
            f"{line.place}: {line.word} has no phones. "
            "Write `word phone phone ...`, or `word = words that it sounds like`."
        )
    if not line.is_words:
        return [_checked(line.place, line.word, tuple(line.fields), lexicon)]
    parts = [known_part(part, lexicon) or guesses.get(part, []) for part in line.fields]
    if not all(parts) and line.place:
        raise LmAdaptError(
            f"{line.place}: {line.word} is to sound like {line.fields[parts.index([])]}, which "
            f"{lexicon.name} lacks, and which cannot be guessed. Use words that the model has."
        )
    return joined(parts)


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
    sounds_like: Mapping[str, Sequence[str]] | None = None,
    warn: bool = True,
) -> NewPronunciations:
    """Pronunciations, in a lexicon's phones, for those of some words that it lacks.

    Args:
        words: in the order that the result keeps.
        lexicon: from `read_lexicon`.
        pronunciations: `word phone phone ...` or `word = words that it sounds like` lines, which
            win over guesses.
        g2p: "auto" for Phonetisaurus, trained on `lexicon`; "none"; or a shell command that reads
            a word from each line of its input and prints `word phone phone ...` lines.
        g2p_model: the Phonetisaurus model, trained if the file does not exist. By default it is
            kept in the user's cache folder, under a name made from the lexicon's contents.
        sounds_like: for some words, phrases that they sound like. The file wins over these.
        warn: whether a warning names the words that are left without a pronunciation.
    """
    if g2p_model and g2p != AUTO:
        raise LmAdaptError(f"--g2p-model has no use with --g2p={g2p}. Give only one of them.")
    new = [word for word in dict.fromkeys(words) if is_word(word) and word not in lexicon.entries]
    lines = {
        word: [_Given("", word, phrase.split(), True) for phrase in phrases if phrase]
        for word, phrases in (sounds_like or {}).items()
    }
    lines |= _given(new, pronunciations, lexicon) if pronunciations else {}
    rest = [word for word in new if not lines.get(word)]
    chosen = [(word, line) for word in new for line in lines.get(word, ())]
    parts = (part for _, line in chosen if line.is_words for part in line.fields)
    unknown = [part for part in parts if not known_part(part, lexicon)]
    guesses = _guessed(list(dict.fromkeys(rest + unknown)), lexicon, g2p, g2p_model)
    given: Entries = {}
    for word, line in chosen:
        for phones in _said(line, lexicon, guesses):
            add_entry(given, word, phones)
    guessed = {word: guesses[word] for word in rest if word in guesses}
    missing = [word for word in new if word not in guessed and word not in given]
    log.info("%d new words: %d given, %d guessed", len(new), len(given), len(guessed))
    if missing and warn:
        log.warning(
            "%d words have no pronunciation (%s). Give them with --pronunciations.",
            len(missing),
            examples(missing),
        )
    return NewPronunciations(given, guessed, missing)

"""A joint n-gram model of letters and phones, trained and applied by Phonetisaurus.

Reference: Novak, Minematsu and Hirose (2016). Phonetisaurus aligns and decodes; the n-gram model
over its alignments is ours, since its usual estimator fails on a small lexicon.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import shutil
import struct
import subprocess
import tempfile
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate, takewhile
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError, how_to_install
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.marks import is_tag
from kaldi_lmadapt.kaldi.streams import atomic_path
from kaldi_lmadapt.kaldi.text import decode, encode, write_lines
from kaldi_lmadapt.lexicon.files import Entries, Lexicon, add_entry
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.counts import count_ngrams
from kaldi_lmadapt.lm.files import write_lm
from kaldi_lmadapt.lm.smoothing import estimate
from kaldi_lmadapt.lm.vocabulary import END, START, Vocabulary
from kaldi_lmadapt.storage.cache import kept_for_user

_CACHE_VERSION = 1
_ORDER = 7
_ALIGNMENT_ROUNDS = 5
_MAX_LETTERS = 60
_MAX_PAIRS = 7_000_000  # of a letter and a phone of the same word; aligning takes time for each
_USES_OF_A_LETTER = 20
_VARIANTS = 2
_VARIANT_BEAM = 2.0  # a second guess may cost this much more than the first
# Phonetisaurus reserves three characters and needs UTF-8, so these go to a private-use plane.
_ESCAPES = {code: 0xF0000 + code for code in [*b"_|}", *range(0xDC80, 0xDD00)]}
_UNESCAPES = {escaped: code for code, escaped in _ESCAPES.items()}


def _program(name: str) -> str | None:
    """The extra's own copy, or else one on the PATH, as Kaldi's tools/ installs it."""
    package = importlib.util.find_spec("phonetisaurus")
    folders = [f"{folder}/bin" for folder in (package and package.submodule_search_locations) or ()]
    return shutil.which(name, path=os.pathsep.join([*folders, os.environ.get("PATH", "")]))


def is_installed() -> bool:
    return _program("phonetisaurus-g2pfst") is not None


def _run(name: str, *arguments: str) -> str:
    if (program := _program(name)) is None:
        raise LmAdaptError(f"this needs {name}, which is not installed. {how_to_install('g2p')}")
    done = subprocess.run([program, *arguments], capture_output=True, check=False)
    if done.returncode:
        last_line = decode(done.stderr).strip().rpartition("\n")[2]
        raise LmAdaptError(
            f"{name} failed with status {done.returncode}: {last_line}. Check the lexicon and "
            "the G2P model, or name another program with --g2p."
        )
    return decode(done.stdout)


def _sample(entries: Entries) -> list[str]:
    """As many words as are worth training on, always the same, with a few for each rare letter."""
    shuffled = sorted(entries, key=lambda word: zlib.crc32(encode(word)))
    pairs = accumulate(len(word) * sum(map(len, entries[word])) for word in shuffled)
    chosen = shuffled[: sum(1 for _ in takewhile(lambda total: total <= _MAX_PAIRS, pairs))]
    uses = Counter("".join(chosen))
    common = {letter for letter, count in uses.items() if count >= _USES_OF_A_LETTER}
    for word in shuffled[len(chosen) :]:
        if not common.issuperset(word):
            chosen.append(word)
            uses.update(word)
            common.update(letter for letter in word if uses[letter] >= _USES_OF_A_LETTER)
    return chosen


def _decomposes(letters: set[str], model: Path | None) -> bool:
    """Whether to spell words in their letters' parts, as Hangul's thousands of syllables need."""
    parts = set(unicodedata.normalize("NFD", " ".join(letters)))
    if 2 * len(parts) > len(letters):
        return False
    if not (model and model.exists()):
        return True
    # A model of the user's own lists its letters, each after its length.
    data = model.read_bytes()
    return any(struct.pack("<i", len(part)) + part in data for part in map(encode, parts - letters))


def _train(lines: Sequence[str], model: Path, lexicon_name: str) -> None:
    log.info("training a G2P model on %d pronunciations, which is then kept", len(lines))
    model.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, atomic_path(model) as unfinished:
        write_lines(lines, Path(scratch, "lexicon"))
        # Two letters may give one phone, and one letter two. Syllabic scripts need more: --grow.
        _run(
            "phonetisaurus-align",
            f"--input={scratch}/lexicon",
            f"--ofile={scratch}/aligned",
            f"--iter={_ALIGNMENT_ROUNDS}",
            "--seq1_del=false",
            "--grow=true",
        )
        aligned = [line for line in Path(scratch, "aligned").read_text("utf-8").split("\n") if line]
        if not aligned:
            raise LmAdaptError(
                f"no word of {lexicon_name} could be aligned with its phones. "
                "Give --pronunciations, or name another program with --g2p."
            )
        pairs = sorted({pair for line in aligned for pair in line.split(" ") if pair})
        counts = count_ngrams(
            Corpus.from_sentences(aligned), _ORDER, Vocabulary([START, END, *pairs])
        )
        write_lm(estimate(counts), Path(scratch, "arpa"))
        _run("phonetisaurus-arpa2wfst", f"--lm={scratch}/arpa", f"--ofile={unfinished}")


def _spelling(word: str, letters: set[str]) -> str | None:
    """The word in the lexicon's letters: case, accents and punctuation may go, but no digit."""
    composed = unicodedata.normalize("NFC", word)
    spelled = ""
    for character in word if letters.issuperset(word) else composed:
        bare = unicodedata.normalize("NFKD", character)
        bare = "".join(part for part in bare if not unicodedata.combining(part))
        forms = (form for base in (character, bare) for form in (base, base.lower(), base.upper()))
        known = next((form for form in forms if letters.issuperset(form)), None)
        if known is None and character not in "-‐‑.'’_":
            return None
        spelled += known or ""
    return spelled if 0 < len(spelled) <= _MAX_LETTERS else None


def _apply(model: Path, spellings: Iterable[str]) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        write_lines(dict.fromkeys(spellings), Path(scratch, "words"))
        return _run(
            "phonetisaurus-g2pfst",
            f"--model={model}",
            f"--wordlist={scratch}/words",
            f"--nbest={_VARIANTS}",
            "--beam=500",
        )


def guess(words: Sequence[str], lexicon: Lexicon, model: Path | None = None) -> Entries:
    """Up to two pronunciations of each word that can be spelled in the lexicon's letters.

    `model` is trained on the lexicon if it does not exist. The default is in the user's cache.
    """
    known = [word for word in lexicon.entries if len(word) <= _MAX_LETTERS and not is_tag(word)]
    decomposes = _decomposes(set("".join(known)), model)

    def in_letters(text: str) -> str:
        return unicodedata.normalize("NFD", text) if decomposes else text

    entries = {in_letters(word): lexicon.entries[word] for word in known}
    letters = set("".join(entries))
    spellings = {
        word: spelled.translate(_ESCAPES)
        for word in words
        if not is_tag(word) and (spelled := _spelling(in_letters(word), letters))
    }
    if not spellings:
        return {}
    lines = sorted(
        f"{word}\t{' '.join(phones)}".translate(_ESCAPES)
        for word in _sample(entries)
        for phones in entries[word]
    )
    if model:
        if not model.exists():
            _train(lines, model, lexicon.name)
        output = _apply(model, spellings.values())
    else:
        digest = hashlib.sha256(encode("\n".join(lines))).hexdigest()[:20]
        name = f"g2p-{_CACHE_VERSION}-{digest}.fst"
        with kept_for_user(name, lambda path: _train(lines, path, lexicon.name)) as kept:
            output = _apply(kept, spellings.values())
    guesses: Entries = {}
    best_costs: dict[str, float] = {}
    for line in filter(None, output.split("\n")):
        spelled, cost, phones = line.split("\t")
        if phones and float(cost) <= best_costs.setdefault(spelled, float(cost)) + _VARIANT_BEAM:
            add_entry(guesses, spelled, tuple(phones.translate(_UNESCAPES).split(" ")))
    return {word: guesses[spelled] for word, spelled in spellings.items() if spelled in guesses}

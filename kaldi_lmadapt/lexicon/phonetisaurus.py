"""A joint n-gram model of letters and phones, trained and applied by Phonetisaurus.

Reference: Novak, Minematsu and Hirose (2016). Phonetisaurus aligns and decodes; the n-gram model
over its alignments is ours, since its usual estimator fails on a small lexicon.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import shutil
import subprocess
import tempfile
import unicodedata
from collections.abc import Sequence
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

_CACHE_VERSION = 1
_ORDER = 7
_ALIGNMENT_ROUNDS = 5
_MAX_LETTERS = 60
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


def _training_lines(lexicon: Lexicon) -> list[str]:
    return sorted(
        f"{word}\t{' '.join(phones)}".translate(_ESCAPES)
        for word, variants in lexicon.entries.items()
        if len(word) <= _MAX_LETTERS and not is_tag(word)
        for phones in variants
    )


def _cached_name(lines: Sequence[str]) -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    digest = hashlib.sha256(encode("\n".join(lines))).hexdigest()[:20]
    return Path(root, "kaldi-lmadapt", f"g2p-{_CACHE_VERSION}-{digest}.fst")


def _train(lines: Sequence[str], model: Path, lexicon_name: str) -> None:
    log.info("training a G2P model on %d pronunciations; it is kept as %s", len(lines), model)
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


def guess(words: Sequence[str], lexicon: Lexicon, model: Path | None = None) -> Entries:
    """Up to two pronunciations of each word that can be spelled in the lexicon's letters.

    `model` is trained on the lexicon if it does not exist. The default is in the user's cache.
    """
    lines = _training_lines(lexicon)
    letters = set("".join(line.partition("\t")[0] for line in lines).translate(_UNESCAPES))
    spellings = {
        word: spelled.translate(_ESCAPES)
        for word in words
        if not is_tag(word) and (spelled := _spelling(word, letters))
    }
    if not spellings:
        return {}
    model = model or _cached_name(lines)
    if not model.exists():
        _train(lines, model, lexicon.name)
    with tempfile.TemporaryDirectory() as scratch:
        write_lines(dict.fromkeys(spellings.values()), Path(scratch, "words"))
        output = _run(
            "phonetisaurus-g2pfst",
            f"--model={model}",
            f"--wordlist={scratch}/words",
            f"--nbest={_VARIANTS}",
            "--beam=500",
        )
    guesses: Entries = {}
    best_costs: dict[str, float] = {}
    for line in filter(None, output.split("\n")):
        spelled, cost, phones = line.split("\t")
        if phones and float(cost) <= best_costs.setdefault(spelled, float(cost)) + _VARIANT_BEAM:
            add_entry(guesses, spelled, tuple(phones.translate(_UNESCAPES).split(" ")))
    return {word: guesses[spelled] for word, spelled in spellings.items() if spelled in guesses}

"""What our lattice archives hold, in a file beside them. docs/formats.md has the format."""

from __future__ import annotations

import glob
import json
import os
import re
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.tables import is_specifier, table_file
from kaldi_lmadapt.kaldi.text import encode, read_table, write_lines
from kaldi_lmadapt.lattice.times import Span, Timing
from kaldi_lmadapt.wfst.alphabet import Alphabet

DIRECTORY_INFO = "lattice_info"
_SUFFIX = ".info"
_CHECKED_BYTES = 1 << 16
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_UNPACKING = re.compile(r"\s*(?:gunzip -c|gzip -(?:cd|dc)|zcat|cat) +([^\s|;&<>]+)[^|;&<>]*\|\s*")


def cksum(data: bytes) -> str:
    """What POSIX `cksum` prints, as `crc-size`. Its CRC is zlib's, with the bits reversed."""
    length = len(data).to_bytes((len(data).bit_length() + 7) // 8, "little")
    crc = zlib.crc32((data + length).translate(_REVERSED_BITS), 0xFFFFFFFF)
    return f"{int(f'{crc:032b}'[::-1], 2)}-{len(data)}"


def words_checksum(symbols: SymbolTable, count: int) -> str:
    """A checksum of the first ids only, so that added words do not change it."""
    entries = sorted((label, word) for word, label in symbols.labels.items())[:count]
    return cksum(encode("".join(f"{label} {word}\n" for label, word in entries)))


def _lattices_checksum(archive: Path) -> str:
    with open(archive, "rb") as stream:
        return cksum(stream.read(_CHECKED_BYTES))


def _format_timing(timing: Timing) -> str:
    alphabet = timing.alphabet and timing.alphabet.arguments()
    return json.dumps(
        {"frame_shift": timing.frame_shift, "alphabet": alphabet, "spans": timing.spans}
    )


def _parse_timing(text: str) -> Timing:
    record = json.loads(text)
    spans = {key: Span(*row) for key, row in record["spans"].items()}
    alphabet = record["alphabet"] and Alphabet(name="the lattices' tokens", **record["alphabet"])
    return Timing(float(record["frame_shift"]), spans, alphabet)


_PARSERS: dict[str, Callable[[str], Any]] = {
    "acoustic_scale": float,
    "word_penalty": float,
    "words": int,
    "timing": _parse_timing,
    "written": lambda text: dict(json.loads(text)),
}


@dataclass(frozen=True)
class LatticeInfo:
    """What is known of some lattices. Of others' lattices, nothing is.

    Attributes:
        scores: in the graph costs: those of one model, "exact"; "mixed" ones; or "per_group".
        model, model_checksum: the file name and `cksum` of that one model, in a decode directory.
        acoustic_scale, word_penalty: those that they are to be read with.
        words, words_checksum: the number and the checksum of their symbols.
        timing: how to read times from their alignments.
        written: how some phrases of their words are to be written.
    """

    scores: str | None = None
    model: str | None = None
    model_checksum: str | None = None
    acoustic_scale: float | None = None
    word_penalty: float | None = None
    words: int | None = None
    words_checksum: str | None = None
    timing: Timing | None = None
    written: Mapping[str, str] | None = None

    @property
    def weights(self) -> tuple[float, float]:
        """The acoustic scale and the word penalty. They are Kaldi's usual ones if not known."""
        return 0.1 if self.acoustic_scale is None else self.acoustic_scale, self.word_penalty or 0.0

    def timing_with(self, frame_shift: float | None) -> Timing | None:
        """The timing at the user's frame shift, which also vouches that words are aligned."""
        if frame_shift is None:
            return self.timing
        return replace(self.timing or Timing(frame_shift, {}), frame_shift=frame_shift)

    def of_words(self, symbols: SymbolTable) -> LatticeInfo:
        """The same, for lattices with these symbols."""
        count = len(symbols.labels)
        return replace(self, words=count, words_checksum=words_checksum(symbols, count))

    def fits(self, symbols: SymbolTable) -> bool:
        """Whether the lattices may have these symbols."""
        return self.words is None or words_checksum(symbols, self.words) == self.words_checksum

    def require_words(self, symbols: SymbolTable) -> None:
        if not self.fits(symbols):
            raise LmAdaptError(
                f"{symbols.name} does not belong with these lattices. Give the words.txt that "
                "they were written with; that of two-pass lies beside its lat.gz."
            )

    def has_exact_scores(self, is_given: bool | None) -> bool:
        """Whether an old model is to be taken out exactly, if the user did not say."""
        if self.scores in ("mixed", "per_group"):
            what = "mixed scores" if self.scores == "mixed" else "each group's adapted model"
            log.warning(
                "these lattices hold %s, which no one old model takes out, so some of it stays. "
                "Start from the lattices that they were made from.",
                what,
            )
        return self.scores is not None if is_given is None else is_given

    def write(self, archive: Path, name: str | None = None) -> None:
        """Write it beside a finished archive, as ARCHIVE.info or under another name."""
        record = {"version": 1, **vars(self), "lattices_checksum": _lattices_checksum(archive)}
        record["timing"] = self.timing and _format_timing(self.timing)
        record["written"] = json.dumps(self.written) if self.written else None
        lines = (f"{key} {value}" for key, value in record.items() if value is not None)
        write_lines(lines, archive.with_name(name or archive.name + _SUFFIX))


def _stored(path: Path, archive: Path) -> LatticeInfo | None:
    """The contents of a file, unless it is left over from lattices that were since replaced."""
    if not (path.is_file() and archive.is_file()):
        return None
    record = read_table(path)
    if "lattices_checksum" in record and record.get("version") != "1":
        raise LmAdaptError(f"{path} is of another version. Update kaldi-lmadapt.")
    if record.get("lattices_checksum") != _lattices_checksum(archive):
        return None
    try:
        names = (each.name for each in fields(LatticeInfo) if each.name in record)
        return LatticeInfo(**{name: _PARSERS.get(name, str)(record[name]) for name in names})
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise LmAdaptError(f"{path} is damaged: {error}. Remove it.") from None


def _from_summary(folder: Path) -> LatticeInfo | None:
    """For a run of a version that wrote no info."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        settings = json.loads((folder / "summary.json").read_bytes())["settings"]
        scale, penalty = float(settings["acoustic_scale"]), float(settings["word_penalty"])
        return LatticeInfo("per_group", acoustic_scale=scale, word_penalty=penalty)
    return None


def directory_info(folder: Path) -> LatticeInfo | None:
    """What a decode directory records of its lattices, if anything."""
    return _stored(folder / DIRECTORY_INFO, folder / "lat.1.gz")


def read_info(table: object) -> LatticeInfo:
    """What is known of the archive that an rspecifier names, directly or through `gunzip -c`."""
    if not isinstance(table, str | PathLike):
        return LatticeInfo()
    name = os.fspath(table_file(table))
    if unpacked := _UNPACKING.fullmatch(name):
        name = min(glob.glob(unpacked[1]), default="")
    if not os.path.isfile(name):
        return LatticeInfo()
    archive = Path(name)
    info = _stored(archive.with_name(archive.name + _SUFFIX), archive)
    if not info and re.fullmatch(r"lat\.\d+\.gz", archive.name):
        info = directory_info(archive.parent)
    if not info and archive.name == "lat.gz" and not archive.with_name("lat.gz.info").exists():
        info = _from_summary(archive.parent)
    return info or LatticeInfo()


def write_info(info: LatticeInfo, table: FileName) -> None:
    """Write the info of the archive that a wspecifier names, if that is a file."""
    name = str(table).partition(":")[2] if is_specifier(table) else os.fspath(table)
    archive = Path(name.partition(",")[0] if str(table).startswith(("ark,scp", "scp")) else name)
    if str(table).startswith("scp:") or name.startswith("/dev/") or not archive.is_file():
        return
    path = archive.with_name(archive.name + _SUFFIX)
    if os.path.lexists(path) and not (path.is_file() and b"lattices_checksum" in path.read_bytes()):
        log.warning("%s is in the way, so the scale of the lattices is not noted there", path)
    else:
        info.write(archive)

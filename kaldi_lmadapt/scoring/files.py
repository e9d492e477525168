"""References and hypotheses in any format, as words by utterance."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import PurePath

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName, display_name
from kaldi_lmadapt.kaldi.text import add_rows, numbered_lines, split_fields
from kaldi_lmadapt.scoring import nist
from kaldi_lmadapt.scoring.alternatives import closest_reading
from kaldi_lmadapt.scoring.error_rate import Transcripts, check_keys

_TIME, _DECIMAL = r"-?(\d+\.?\d*|\.\d+)", r"\d\.\d"
_TIMED_LINES = {
    "stm": re.compile(rf"\S+\s+\S+\s+\S+\s+(?P<times>{_TIME}\s+{_TIME})(\s.*)?"),
    "ctm": re.compile(rf"\S+\s+\S+\s+(?P<times>{_TIME}\s+{_TIME})(\s+\S+){{1,4}}"),
}
FORMATS = ("text", "plain", "trn", "stm")
_SAMPLE = 50  # lines that decide the format; a later one that does not fit is an error
_HEAD = 20 * _SAMPLE  # comments included


@dataclass(frozen=True)
class TranscriptFile:
    """The lines of a file, with their places, and its format: one of `FORMATS`, or `ctm`."""

    name: str
    lines: list[tuple[str, str]]
    format: str

    @classmethod
    def read(cls, name: FileName, format: str | None = None) -> TranscriptFile:
        lines, shown = list(numbered_lines(name)), display_name(name)
        return cls(shown, lines, format or _format_of(lines[:_HEAD], shown))

    @property
    def is_nist(self) -> bool:
        return self.format in ("trn", "stm", "ctm")

    def transcripts(self) -> dict[str, list[str]]:
        """The words by utterance. Of an STM or a CTM, each recording is one utterance."""
        if self.format == "trn":
            return nist.read_trn(self.lines)
        if self.format == "plain":
            return {f"line {at.rpartition(':')[2]}": split_fields(line) for at, line in self.lines}
        if self.format == "text":
            table: dict[str, list[str]] = {}
            add_rows(table, self.lines, split_fields)
            return table
        if self.format == "ctm":
            channels = {c: [w for _, w in words] for c, words in nist.read_ctm(self.lines).items()}
        else:
            stm = nist.read_stm(self.lines)
            if any(segment.ignored for segments in stm.values() for segment in segments):
                raise LmAdaptError(
                    f"{self.name} has stretches of time to ignore. Give the hypotheses as a CTM."
                )
            channels = {c: [w for s in segments for w in s.words] for c, segments in stm.items()}
        recordings = {recording: words for (recording, _), words in channels.items()}
        if len(recordings) < len(channels):
            raise LmAdaptError(
                f"{self.name} has several channels of one recording. Score a CTM against an STM."
            )
        return recordings


def _format_of(head: nist.Lines, name: str) -> str:
    lines = [line for _, line in nist.without_comments(head)][:_SAMPLE]
    named = {suffix[1:].lower() for suffix in PurePath(name).suffixes} | {PurePath(name).name}
    for format, pattern in _TIMED_LINES.items():
        times = [match["times"] for line in lines if (match := pattern.fullmatch(line))]
        # Whole numbers alone may be spoken digits.
        if 2 * len(times) > len(lines) and (format in named or re.search(_DECIMAL, str(times))):
            return format
    ids = [match[2] for line in lines if (match := nist.TRN_LINE.fullmatch(line))]
    if 2 * len(set(ids)) > len(lines) and ("trn" in named or re.search(r"\d", str(ids))):
        return "trn"
    return "text"


def _check_ids(file: TranscriptFile) -> None:
    """Notice plain sentences, whose first words would be taken for utterance ids."""
    rows = [split_fields(line) for _, line in file.lines[:_SAMPLE]]
    keys, words = [row[0] for row in rows], " ".join(w for row in rows for w in row[1:])
    if len(keys) < 2 or max(map(len, keys)) < 2 or (words.isupper() != "".join(keys).isupper()):
        return
    if all(key.replace("'", "").rstrip(",.").isalpha() for key in keys):
        message = (
            f"{file.name} seems to be plain sentences without utterance ids: its lines start with "
            f"{examples(keys, 3)}. Give --format=plain to pair the files' lines, or --format=text."
        )
        if keys != sorted(set(keys)):  # Kaldi's tables are sorted
            raise LmAdaptError(message)
        log.warning("%s", message)


def read_references(name: FileName, format: str | None = None) -> TranscriptFile:
    file = TranscriptFile.read(name, format)
    if file.format == "ctm":
        raise LmAdaptError(f"{file.name} is a CTM, as hypotheses are. Give the references first.")
    if format is None and file.format == "text":
        _check_ids(file)
    return file


def kaldi_text_lines(name: FileName) -> Iterator[tuple[str, str]]:
    """The `numbered_lines` of references that must be Kaldi text. NIST's formats are refused."""
    lines, shown = numbered_lines(name), display_name(name)
    head = list(islice(lines, _HEAD))
    if (format := _format_of(head, shown)) != "text":
        raise LmAdaptError(
            f"{shown} is in NIST's {format.upper()} format, which only `score` reads. "
            "Give `utterance words` lines here, or `score` the transcripts afterwards."
        )
    return chain(head, lines)


def read_kaldi_references(name: FileName) -> dict[str, list[str]]:
    """The words of each utterance, from `kaldi_text_lines`."""
    references: dict[str, list[str]] = {}
    add_rows(references, kaldi_text_lines(name), split_fields)
    return references


def _by_segment(stm: TranscriptFile, ctm: TranscriptFile) -> tuple[Transcripts, Transcripts]:
    segments, words = nist.read_stm(stm.lines), nist.read_ctm(ctm.lines)
    if unknown := [" ".join(channel) for channel in words if channel not in segments]:
        raise LmAdaptError(
            f"{ctm.name} has a recording and channel that {stm.name} lacks ({examples(unknown)}). "
            "Name them alike in both files."
        )
    references = {s.key: s.words for channel in segments.values() for s in channel if not s.ignored}
    hypotheses: dict[str, list[str]] = {}
    for channel, timed_words in words.items():
        hypotheses |= nist.words_by_segment(segments[channel], timed_words)
    return references, hypotheses


def paired(
    reference: TranscriptFile, hypothesis: TranscriptFile
) -> tuple[Transcripts, Transcripts]:
    """The words of both files under the same keys.

    With NIST references, letter case is folded and alternatives are chosen, as in `sclite`.
    """
    if (reference.format, hypothesis.format) == ("stm", "ctm"):
        references, hypotheses = _by_segment(reference, hypothesis)
    else:
        references, hypotheses = reference.transcripts(), hypothesis.transcripts()
    check_keys(references, hypotheses, reference.name)
    if not reference.is_nist:
        return references, hypotheses
    hypotheses = {
        key: [nist.fold_case(word) for word in words if word != "@"]
        for key, words in hypotheses.items()
    }
    return {
        key: closest_reading(
            list(map(nist.fold_case, words)), hypotheses.get(key, ()), f"{reference.name}: {key}"
        )
        for key, words in references.items()
    }, hypotheses

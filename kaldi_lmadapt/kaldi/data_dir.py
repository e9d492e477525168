"""Speech as users keep it: a Kaldi data directory, a folder of audio, or one audio file."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.text import read_table, split_fields

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".opus", ".ogg", ".oga", ".mp3", ".aiff", ".aif", ".sph", ".au", ".caf"),
    *(".m4a", ".m4b", ".aac", ".wma", ".amr", ".mka", ".webm", ".mp4", ".mov", ".mkv", ".3gp"),
)
# What lies beside recordings, and is left out without a warning.
_NOTE_SUFFIXES = (".txt", ".lab", ".json", ".csv", ".tsv", ".md", ".srt", ".vtt", ".textgrid")


@dataclass(frozen=True)
class Utterance:
    """A stretch of a recording, in seconds. `audio` is a file, or a pipe as `wav.scp` has them.

    `channel` counts from 0, and None stands for the mean of all channels.
    """

    key: str
    audio: FileName
    speaker: str
    recording: str
    start: float = 0.0
    end: float = math.inf
    channel: int | None = None


def _segment(
    key: str, line: str, recordings: dict[str, str], place: Path
) -> tuple[str, float, float, int | None]:
    try:
        recording, first, last, *rest = split_fields(line)
        start, end = float(first), math.inf if float(last) == -1 else float(last)
        if recording in recordings and 0 <= start < end and len(rest) < 2:
            channel = int(rest[0]) if rest else None
            if (channel or 0) >= 0:
                return recording, start, end, channel
    except ValueError:
        pass
    raise LmAdaptError(
        f"{place}: expected `{key} recording start end`, with a recording of wav.scp, the start "
        f"before the end, and perhaps a channel from 0, but found `{key} {line[:60]}`. "
        "Mend the line."
    )


def _read_data_dir(folder: Path) -> list[Utterance]:
    recordings = read_table(folder / "wav.scp")
    if blank := next((key for key, audio in recordings.items() if not audio), None):
        raise LmAdaptError(f"{folder / 'wav.scp'}: {blank} has no audio. Give it a file or a pipe.")
    speakers = read_table(folder / "utt2spk") if (folder / "utt2spk").exists() else {}
    spans: dict[str, tuple[str, float, float, int | None]]
    spans = {key: (key, 0.0, math.inf, None) for key in recordings}
    if (path := folder / "segments").exists():
        spans = {
            key: _segment(key, line, recordings, path) for key, line in read_table(path).items()
        }
        used = {span[0] for span in spans.values()}
        if unused := [key for key in recordings if key not in used]:
            log.warning(
                "%s has no line for %d recordings (%s)", path, len(unused), examples(unused)
            )
    if speakers and (unlisted := [key for key in spans if key not in speakers]):
        log.warning(
            "%s lacks %d utterances (%s), so each is a speaker of its own",
            *(folder / "utt2spk", len(unlisted), examples(unlisted)),
        )
    return [
        Utterance(
            key, recordings[recording], speakers.get(key, key), recording, start, end, channel
        )
        for key, (recording, start, end, channel) in spans.items()
    ]


def _files(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """The visible files under a folder. Links are followed, but no folder is entered twice."""
    if folder.resolve() in seen:
        log.warning("%s is left out: it leads to a folder that is read already", folder)
        return
    seen.add(folder.resolve())
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise LmAdaptError(f"cannot list {folder}: {error.strerror}. Check its rights.") from None
    for path in sorted(paths, key=lambda path: (path.is_symlink(), path)):
        yield from _files(path, seen) if path.is_dir() else [path]


def _read_folder(folder: Path) -> list[Utterance]:
    """Files in a subfolder are one recording, and the top subfolder is their speaker."""
    files = sorted(_files(folder, set()))
    paths = [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES]
    known = AUDIO_SUFFIXES + _NOTE_SUFFIXES
    if others := [str(p.relative_to(folder)) for p in files if p.suffix.lower() not in known]:
        log.warning(
            "%s: left out %d files that are not named like audio (%s). A wav.scp can list them.",
            *(folder, len(others), examples(others)),
        )
    stems, utterances = Counter(path.stem for path in paths), dict[str, Utterance]()
    for path in paths:
        *parents, name = ("_".join(part.split()) for part in path.relative_to(folder).parts)
        key = Path(name).stem if stems[path.stem] == 1 else "-".join([*parents, name])
        if key in utterances:
            raise LmAdaptError(
                f"{utterances[key].audio} and {path} would both be {key}. Rename one."
            )
        utterances[key] = Utterance(key, path, (parents or [key])[0], "-".join(parents) or key)
    return list(utterances.values())


def read_speech(path: Path) -> list[Utterance]:
    """The utterances of a data directory, of a folder of audio files, or of one such file."""
    if not path.is_dir():
        key = "_".join(path.stem.split())
        return [Utterance(key, path, key, key)]
    utterances = _read_data_dir(path) if (path / "wav.scp").exists() else _read_folder(path)
    if not utterances:
        raise LmAdaptError(
            f"{path} has no speech. Give a Kaldi data directory with a wav.scp, or a folder of "
            "audio files, such as .wav, .flac, .mp3 or .m4a."
        )
    return utterances

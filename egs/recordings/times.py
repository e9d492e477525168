"""Check the times, confidences and subtitles of the chapters that whole.py decoded."""

from __future__ import annotations

import subprocess
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pysubs2
from sets import FRAME_SHIFT, Recording, parser, read_set

from kaldi_lmadapt.kaldi.text import read_transcripts, write_lines
from kaldi_lmadapt.lattice.times import TimedWord
from kaldi_lmadapt.scoring.error_rate import align


def read_ctm(path: Path) -> dict[str, list[TimedWord]]:
    words = defaultdict(list)
    for line in path.read_text().splitlines():
        key, _, start, duration, word, *confidence = line.split()
        end = float(start) + float(duration)
        words[key].append(TimedWord(word, float(start), end, *map(float, confidence or [1])))
    return words


def aligned_words(recording: Recording, aligned: dict[str, list[TimedWord]]) -> list[TimedWord]:
    """The aligner's words, in seconds of the joined recording."""
    return [
        word._replace(start=start + word.start, end=start + word.end)
        for key, start in recording.starts.items()
        for word in aligned[key]
    ]


def offsets(theirs: Sequence[TimedWord], ours: Sequence[TimedWord]) -> Iterator[list[float]]:
    """How much later we have the start and the end of each word that both have."""
    steps = align([each.word for each in theirs], [each.word for each in ours])
    same_theirs = (w for w, s in zip(theirs, steps.replace("I", ""), strict=True) if s == "C")
    same_ours = (w for w, s in zip(ours, steps.replace("D", ""), strict=True) if s == "C")
    for their, our in zip(same_theirs, same_ours, strict=True):
        yield [our.start - their.start, our.end - their.end]


def print_offsets(seconds: np.ndarray) -> None:
    for name, column in zip(("starts", "ends"), 1000 * seconds.T, strict=True):
        median, most = np.percentile(np.abs(column), [50, 90])
        print(
            f"{len(column)} {name}: median error {median:.0f} ms, 90% within {most:.0f} ms, "
            f"median offset {np.median(column):+.0f} ms"
        )


def print_sclite(recordings: Sequence[Recording], out: Path) -> None:
    """sclite's totals, with the normalised cross-entropy of the confidences last."""
    lines = []
    for each in recordings:
        edges = pairwise([*each.starts.values(), FRAME_SHIFT * len(each.joined)])
        for (start, end), words in zip(edges, each.references.values(), strict=True):
            lines.append(f"{each.name} 1 {each.name} {start:.2f} {end:.2f} {' '.join(words)}")
    write_lines(lines, stm := out.with_suffix(".stm"))
    command = ["sctk", "sclite", "-r", stm, "stm", "-h", out / "ctm", "ctm", "-o", "rsum", "stdout"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    print(out.name, *(line for line in printed.splitlines() if "| Sum " in line))


def print_cues(out: Path) -> None:
    cues = []
    for name, words in read_transcripts(out / "text").items():
        for format in ("srt", "vtt"):
            read = pysubs2.load(str(out / f"subtitles/{name}.{format}"))
            assert [word for cue in read for word in cue.plaintext.split()] == words
            assert all(one.start < one.end <= other.start for one, other in pairwise(read))
        cues += read
    seconds = np.percentile([cue.duration / 1000 for cue in cues], [0, 5, 50, 100])
    longest = max(len(line) for cue in cues for line in cue.plaintext.splitlines())
    print(f"{len(cues)} cues; least, 5%, median and most seconds {seconds}; {longest} characters")


def main() -> None:
    args = parser(__doc__).parse_args()
    aligned = read_ctm(args.work / f"{args.half}.ctm")
    for name in (f"{each}_{args.half}" for each in ("libri", "prompts")):
        out = args.work / "whole" / name
        recordings = read_set(args.work, name)
        print_sclite(recordings, out)
        print_cues(out)
        if name.startswith("libri"):
            ours = read_ctm(out / "ctm")
            pairs = (offsets(aligned_words(each, aligned), ours[each.name]) for each in recordings)
            print_offsets(np.array([row for rows in pairs for row in rows]))


if __name__ == "__main__":
    main()

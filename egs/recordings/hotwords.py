"""Hotwords in two-pass and in pyctcdecode, on the same posteriors and language model.

Each chapter has its own lists of rare words. At most 40% of a list's entries are spoken in it. The
others are rare words of the set's other chapters, and then of the model.
"""

from __future__ import annotations

import json
import random
import subprocess
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from sets import Recording, decode, parser, read_set

from kaldi_lmadapt.kaldi.text import read_table, read_transcripts
from kaldi_lmadapt.scoring.error_rate import align

SIZES = (10, 100, 1000)
COMMON_WORDS = 10_000
SPOKEN_SHARE = 0.4
CHAPTER_STEP = 3  # pyctcdecode is slow with long lists

Transcripts = Mapping[str, Sequence[str]]


def word_list(work: Path, half: str, recording: Recording, size: int) -> list[str]:
    ranked = list(read_table(work / "vocab"))
    common = set(ranked[:COMMON_WORDS])
    in_set = read_transcripts(work / f"sets/libri_{half}/text").values()
    rng = random.Random(recording.name)

    def shuffled(words: set[str]) -> list[str]:
        rare = sorted(word for word in words - common if word.isalpha())
        return rng.sample(rare, len(rare))

    said = set(recording.words)
    nearby = {word for words in in_set for word in words}
    spoken = shuffled(said)[: round(SPOKEN_SHARE * size)]
    return [*spoken, *shuffled(nearby - said), *shuffled(set(ranked) - nearby)][:size]


def counts(references: Transcripts, heard: Transcripts, listed: Sequence[str]) -> Counter[str]:
    """The uses of listed words, and all errors but those in which a listed word was spoken."""
    result: Counter[str] = Counter()
    is_listed = set(listed).__contains__
    for key, reference in references.items():
        steps = align(reference, heard[key], as_sclite=True)
        said, written = iter(reference), iter(heard[key])
        for step in steps:
            is_spoken = step != "I" and is_listed(next(said))
            is_written = step != "D" and is_listed(next(written))
            result.update(
                spoken=is_spoken,
                written=is_written,
                right=is_spoken and step == "C",
                other_errors=step != "C" and not is_spoken,
            )
    return result


def row(name: str, size: int, total: Counter[str]) -> str:
    recall = 100 * total["right"] / total["spoken"]
    precision = 100 * total["right"] / total["written"]
    cells = size, total["spoken"], name, f"{recall:.1f}", f"{precision:.1f}", total["other_errors"]
    return "| " + " | ".join(map(str, cells)) + " |"


def ours(work: Path, recording: Recording, listed: Sequence[str]) -> Transcripts:
    options = {"hotwords": listed} if listed else {}
    return decode(work, f"hotwords/{recording.name}", recording.posteriors, **options).text


def peer(work: Path, python: str, recording: Recording, listed: Sequence[str]) -> Transcripts:
    np.savez(posteriors := work / "posteriors.npz", **recording.posteriors)
    columns = read_table(work / "tokens.txt")
    job = {"labels": sorted(columns, key=lambda token: int(columns[token])), "hotwords": listed}
    command = [
        python,
        Path(__file__).with_name("pyctcdecode_peer.py"),
        work / "lm.arpa",
        posteriors,
    ]
    done = subprocess.run(
        command, input=json.dumps(job), capture_output=True, text=True, check=False
    )
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("python", help="one with pyctcdecode and kenlm")
    args = arguments.parse_args()
    systems = {
        "two-pass": partial(ours, args.work),
        "pyctcdecode": partial(peer, args.work, args.python),
    }
    recordings = read_set(args.work, f"libri_{args.half}")[::CHAPTER_STEP]
    print("| entries | uses | system | recall | precision | errors on other words |")
    for name, system in systems.items():
        plain = [system(each, []) for each in recordings]
        for size in SIZES:
            before: Counter[str] = Counter()
            after: Counter[str] = Counter()
            for each, heard in zip(recordings, plain, strict=True):
                listed = word_list(args.work, args.half, each, size)
                before += counts(each.references, heard, listed)
                after += counts(each.references, system(each, listed), listed)
            print(row(f"{name}, no list", size, before))
            print(row(name, size, after), flush=True)


if __name__ == "__main__":
    main()

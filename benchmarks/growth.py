"""How time and memory grow: ten times the corpus or the model, and one very long utterance."""

from __future__ import annotations

import argparse
import random
import re
import shutil
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from measure import OURS, Row, in_child, missing, run

from kaldi_lmadapt import write_lm
from kaldi_lmadapt.kaldi.text import write_transcripts
from kaldi_lmadapt.lm.model import normalized
from kaldi_lmadapt.lm.trie import NgramTrie
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.twopass.output.files import write_outcome
from kaldi_lmadapt.twopass.output.outcome import PASSES, Outcome

UTTERANCE_WORDS, GROUP_UTTERANCES, JOB_GROUPS = 20, 50, 100  # a job is ten hours of speech
LONG_UTTERANCE = 50_000
FLAT = 1.5  # the most that a bounded figure may grow


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report-hours", type=int, default=200, help="of made-up transcripts")


def _book_words() -> Iterator[str]:
    """The books' words, over and over."""
    while True:
        with open("books.txt") as books:
            yield from (word for line in books for word in line.split())


def _misheard(words: list[str], rate: float, rng: random.Random) -> list[str]:
    """With about this share of words substituted, deleted or followed by an insertion."""
    choices = (
        [w] if rng.random() > rate else rng.choices(words, k=rng.randrange(3)) for w in words
    )
    return [word for choice in choices for word in choice]


def _write_jobs(count: int) -> None:
    words, rng = _book_words(), random.Random(0)
    for job in range(count):
        outcome, references = Outcome({"mode": "rescore"}), {}
        for group in (f"{job:04}-{number:03}" for number in range(JOB_GROUPS)):
            keys = (f"{group}-{number:02}" for number in range(GROUP_UTTERANCES))
            said = {key: list(islice(words, UTTERANCE_WORDS)) for key in keys}
            heard = {key: _misheard(sentence, 0.15, rng) for key, sentence in said.items()}
            first = {key: _misheard(sentence, 0.05, rng) for key, sentence in heard.items()}
            outcome.add(group, {}, dict(zip(PASSES, (first, first, heard), strict=True)))
            references |= said
        (folder := Path(f"jobs/{job:04}")).mkdir(parents=True)
        write_outcome(outcome, folder, None)
        write_transcripts(references, folder / "ref")


def _report(hours: int) -> Iterator[Row]:
    shutil.rmtree("jobs", ignore_errors=True)
    many = max(hours // 100, 1) * 10
    in_child(_write_jobs, many)
    costs, pages = [], []
    for count in (many, many // 10):
        jobs = [f"jobs/{job:04}" for job in range(count)]
        run(f"cat {' '.join(job + '/ref' for job in jobs)} > jobs/ref")
        costs.append(run(f"{OURS} report --ref=jobs/ref {' '.join(jobs)} jobs/of{count}"))
        pages.append(Path(f"jobs/of{count}/report.html").stat().st_size / 1e6)
    job = f"`report` of {10 * many:,} hours, peak memory"
    times = " and ".join(f"{cost.seconds:,.0f} s" for cost in costs)
    check = f"{times}; the page has {pages[0]:.1f} MB"
    yield Row(job, "a tenth of the hours", *(cost.megabytes for cost in costs), "MB", FLAT, check)


def _long_utterance() -> Row:
    job = f"`score` of a {LONG_UTTERANCE:,}-word utterance"
    if why := missing("compute-wer"):
        return Row.skipped(job, why)
    words = list(islice(_book_words(), LONG_UTTERANCE))
    for name, line in (("long.ref", words), ("long.hyp", _misheard(words, 0.2, random.Random(0)))):
        Path(name).write_text(f"u1 {' '.join(line)}\n")
    ours = run(f"{OURS} score long.ref long.hyp > ours.wer")
    peer = run("compute-wer --text ark:long.ref ark:long.hyp > peer.wer")
    counts = {re.findall(r"\[.*\]", Path(name).read_text())[0] for name in ("ours.wer", "peer.wer")}
    if len(counts) > 1:
        raise SystemExit(f"the outputs disagree: {counts}")
    check = "counts equal; the target is 1 s"
    return Row(job, "`compute-wer`", ours.seconds, peer.seconds, "s", 1 / peer.seconds, check)


def _long_archive() -> Row:
    rescore = f"{OURS} rescore-lattice --words=data/lattices/words.txt --old-lm=small.bin"
    peaks = (
        run(f"{rescore} --new-lm=small.bin 'ark:cat{' lat.ark' * n} |' ark:/dev/null").megabytes
        for n in (10, 1)
    )
    return Row("`rescore-lattice`, peak memory", "a tenth of the lattices", *peaks, "MB", FLAT)


def _write_model(millions: int) -> None:
    """Each word has 31 scattered successors, and each bigram 3 of those of its last word."""
    rng, size = np.random.default_rng(0), millions * 8000
    trie = NgramTrie.of_words(Vocabulary(["</s>", "<s>", *(f"w{i}" for i in range(2, size))]))
    successors = rng.integers(2, size // 31, (size, 31), np.int32)
    successors += np.arange(31, dtype=np.int32) * (size // 31)
    for words in (successors, successors[:, :30:10][successors.ravel()]):
        offsets = np.arange(len(words) + 1, dtype=np.int32) * words.shape[1]
        trie = trie.with_level(offsets, words.ravel())
    logprobs = [rng.random(len(words), np.float32) - 2.5 for words in trie.words]
    write_lm(normalized(trie, logprobs), "synthetic.bin")


def _large_model() -> Row:
    Path("synthetic.txt").write_text("".join(f"w{i} w{i + 1} w{2 * i}\n" for i in range(2, 5000)))
    costs = []
    for millions in (160, 16):
        in_child(_write_model, millions)
        costs.append(run(f"{OURS} adapt --text=synthetic.txt synthetic.bin adapted.bin"))
        run("rm synthetic.bin adapted.bin")
    return Row(
        "`adapt` a synthetic store of 160M n-grams",
        "a tenth of the n-grams",
        *(cost.seconds for cost in costs),
        "s",
        10 * FLAT,
        "{:,.0f} MB and {:,.0f} MB".format(*(cost.megabytes for cost in costs)),
    )


def rows(args: argparse.Namespace) -> Iterator[Row]:
    yield from _report(args.report_hours)
    yield _long_utterance()
    yield _long_archive()
    yield _large_model()

"""The commands that read and write models, beside SRILM, KenLM and Kaldi."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import checks
from measure import OURS, Cost, Row, in_child, missing, run

ARPA2FST = "arpa2fst --disambig-symbol=#0 --read-symbol-table=words.txt large.arpa G.peer.fst"
LATTICE_WORDS = "--words=data/lattices/words.txt"
SLOW_SECONDS = 5  # a peer that takes longer runs only once


@dataclass(frozen=True)
class Job:
    """Shell commands that write `ours.*` and `peer.*`, and a check that these agree."""

    name: str
    peer_name: str
    speed_up: float
    ours: str
    peer: str
    programs: tuple[str, ...]
    check: tuple  # a function and its arguments
    prepare: str = ""
    compares_memory: bool = False


JOBS = [
    Job(
        "`compile`, ARPA to G.fst",
        "`arpa2fst`",
        20,
        f"{OURS} compile --words=words.txt large.arpa ours.fst",
        ARPA2FST,
        ("arpa2fst",),
        (checks.same_sentence_costs, "ours.fst", "G.peer.fst", "words.txt"),
    ),
    Job(
        "`adapt`, store to G.fst",
        "`arpa2fst`",
        40,
        f"{OURS} adapt --text=adapt.txt --words=words.txt large.bin ours.fst",
        ARPA2FST,
        ("arpa2fst",),
        (checks.same_sentence_costs, "ours.fst", "two-step.fst", "words.txt"),
        f"{OURS} adapt --text=adapt.txt large.bin ours.bin\n"
        f"{OURS} compile --words=words.txt ours.bin two-step.fst",
    ),
    Job(
        "`adapt`, ARPA to ARPA",
        "`ngram`, only reading and writing",
        8,
        f"{OURS} adapt --text=adapt.txt large.arpa ours.arpa",
        "ngram -unk -lm large.arpa -write-lm peer.arpa",
        ("ngram",),
        (checks.adapted_from, "ours.arpa", "large.bin"),
    ),
    Job(
        "`convert`, ARPA to store",
        "`build_binary trie`",
        4,
        f"{OURS} convert large.arpa ours.bin",
        "build_binary -T . trie large.arpa peer.trie",
        ("build_binary", "query"),
        (checks.same_as_query, "ours.bin", "peer.trie", "sample.txt"),
        compares_memory=True,
    ),
    Job(
        "`ppl` of 5M words",
        "`query`, probing",
        1,
        f"{OURS} ppl large.bin 5m.txt",
        "query -v summary large.probing < 5m.txt",
        ("build_binary", "query"),
        (checks.same_as_query, "large.bin", "large.probing", "5m.txt"),
        "[ -f large.probing ] || build_binary probing large.arpa large.probing",
    ),
    Job(
        "`train` on 24M words",
        "`lmplz -S 2G`",
        1,
        f"{OURS} train books.txt ours.arpa",
        "grep . books.txt | lmplz -o 3 -S 2G -T . > peer.arpa",
        ("lmplz",),
        (checks.same_perplexity, "ours.arpa", "peer.arpa", 1e-3),
        compares_memory=True,
    ),
    Job(
        "`mix` three small models",
        "`ngram -mix-lm`",
        5,
        f"{OURS} mix --weights=0.6,0.3,0.1 small.arpa speeches.arpa medical.arpa ours.arpa",
        "ngram -unk -lm small.arpa -lambda 0.6 -mix-lm speeches.arpa -mix-lm2 medical.arpa"
        " -mix-lambda2 0.1 -write-lm peer.arpa",
        ("ngram",),
        (checks.same_perplexity, "ours.arpa", "peer.arpa", 1e-2),
        "for name in speeches medical; do\n"
        f"xz -dc data/text/domains/$name.large.txt.xz | {OURS} train - $name.arpa; done",
        compares_memory=True,
    ),
    Job(
        "`rescore-lattice`",
        "`lattice-lmrescore`, `lattice-lmrescore-const-arpa`",
        20,
        f"{OURS} rescore-lattice {LATTICE_WORDS} --old-lm=small.bin --new-lm=new.bin"
        " ark:lat.ark ark:ours.ark",
        "lattice-lmrescore --lm-scale=-1 ark:lat.ark old.fst ark:- |"
        " lattice-lmrescore-const-arpa ark:- new.carpa ark:peer.ark",
        ("lattice-lmrescore", "lattice-lmrescore-const-arpa", "fstproject"),
        (checks.same_best_costs, "ours.ark", "peer.ark"),
        f"{OURS} adapt --text=adapt.txt small.bin new.bin\n"
        f"{OURS} compile {LATTICE_WORDS} new.bin new.carpa\n"
        f"{OURS} compile {LATTICE_WORDS} small.bin G.fst\n"
        "fstproject --project_type=output G.fst old.fst ||"
        " fstproject --project_output=true G.fst old.fst",
    ),
]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--repeats", type=int, default=3, help="runs of each model tool")


@cache
def _fastest(command: str, side: str, repeats: int) -> Cost:
    costs: list[Cost] = []
    while len(costs) < repeats and not (side == "peer" and costs and costs[0].cpu > SLOW_SECONDS):
        # No run should pay for the output of the one before it.
        for path in Path().glob(f"{side}.*"):
            path.unlink()
        os.sync()
        costs.append(run(command))
    return min(costs, key=lambda cost: cost.seconds)


def rows(args: argparse.Namespace) -> Iterator[Row]:
    for job in JOBS:
        if why := missing(*job.programs):
            yield Row.skipped(job.name, why)
            continue
        run(job.prepare)
        peer = _fastest(job.peer, "peer", args.repeats)
        ours = _fastest(job.ours, "ours", args.repeats)
        check = f"{in_child(*job.check)}; CPU {ours.cpu:.1f} s and {peer.cpu:.1f} s"
        yield Row(job.name, job.peer_name, ours.seconds, peer.seconds, "s", 1 / job.speed_up, check)
        if job.compares_memory:
            yield Row("its peak memory", job.peer_name, ours.megabytes, peer.megabytes, "MB", 1)

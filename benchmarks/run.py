"""Run each job beside whichever peers are on the PATH, and print the ratios as a table.

DATA_DIR is laid out as egs/papers/run.sh describes. The last two jobs also need a Kaldi system,
such as egs/kaldi trains, whose graph and decode come from DATA_DIR/lattices/lm.arpa.xz.
"""

from __future__ import annotations

import argparse
import os
from functools import partial
from pathlib import Path
from shlex import quote

import checks
from measure import Cost, Job, compare, in_child, run

OURS = "kaldi-lmadapt"
ARPA2FST = "arpa2fst --disambig-symbol=#0 --read-symbol-table"
PREPARE = f"""
[ -f ready ] && exit
xz -dc data/text/background-books.*.txt.xz > books.txt
xz -dc data/lattices/lm.arpa.xz > small.arpa
zcat data/lattices/lat.1.gz > lat.ark
cp data/text/domains/speeches.adapt.txt adapt.txt
cp data/text/domains/speeches.test.txt sample.txt
awk '{{ print; words += NF }} words >= 5e6 {{ exit }}' books.txt | grep . > 5m.txt
# KenLM's order of n-grams is the harder one for us to read, so its file is used where possible.
if command -v lmplz; then grep . books.txt | lmplz -o 3 -S 2G -T . > large.arpa
else {OURS} train books.txt large.arpa; fi
{OURS} convert --word-marginal large.arpa large.bin
{OURS} convert --word-marginal small.arpa small.bin
{OURS} compile --write-words=words.txt large.bin /dev/null
touch ready
"""


def model_jobs() -> list[Job]:
    domain_models = "".join(
        f"xz -dc data/text/domains/{name}.large.txt.xz | {OURS} train - {name}.arpa\n"
        for name in ("speeches", "medical")
    )
    return [
        Job(
            "adapt-small",
            300,
            f"{OURS} adapt --text=adapt.txt small.arpa ours.arpa",
            "ngram -unk -lm small.arpa -adapt-marginals unigram.arpa -adapt-marginals-beta 0.5"
            " -rescore-ngram small.arpa -write-lm peer.arpa",
            ("ngram",),
            partial(checks.adapted_from, "ours.arpa", "small.bin"),
            f"{OURS} train --order=1 --vocab=data/lattices/words.txt adapt.txt unigram.arpa",
        ),
        Job(
            "adapt-large",
            8,
            f"{OURS} adapt --text=adapt.txt large.arpa ours.arpa",
            "ngram -unk -lm large.arpa -write-lm peer.arpa",
            ("ngram",),
            partial(checks.adapted_from, "ours.arpa", "large.bin"),
        ),
        Job(
            "compile",
            20,
            f"{OURS} compile --words=words.txt large.arpa ours.fst",
            f"{ARPA2FST}=words.txt large.arpa peer.fst",
            ("arpa2fst",),
            partial(checks.same_sentence_costs, "ours.fst", "peer.fst", "words.txt"),
        ),
        Job(
            "adapt-compile",
            40,
            f"{OURS} adapt --text=adapt.txt --words=words.txt large.bin ours.fst",
            f"{ARPA2FST}=words.txt large.arpa peer.fst",
            ("arpa2fst",),
            partial(checks.same_sentence_costs, "ours.fst", "two-step.fst", "words.txt"),
            f"{OURS} adapt --text=adapt.txt large.bin ours.bin\n"
            f"{OURS} compile --words=words.txt ours.bin two-step.fst",
        ),
        Job(
            "convert",
            4,
            f"{OURS} convert large.arpa ours.bin",
            "build_binary -T . trie large.arpa peer.trie",
            ("build_binary", "query"),
            lambda: (
                run("grep . sample.txt | query -v summary peer.trie > query.txt")
                and checks.same_as_query("ours.bin", "sample.txt", "query.txt")
            ),
        ),
        Job(
            "perplexity",
            1,
            f"{OURS} ppl large.bin 5m.txt",
            "query -v summary large.probing < 5m.txt > query.txt",
            ("build_binary", "query"),
            partial(checks.same_as_query, "large.bin", "5m.txt", "query.txt"),
            "[ -f large.probing ] || build_binary probing large.arpa large.probing",
        ),
        Job(
            "train-kenlm",
            1,
            f"{OURS} train books.txt ours.arpa",
            "grep . books.txt | lmplz -o 3 -S 2G -T . > peer.arpa",
            ("lmplz",),
            partial(checks.same_perplexity, "ours.arpa", "peer.arpa", 1e-3),
        ),
        Job(
            "train-srilm",
            1,
            f"{OURS} train books.txt ours.arpa",
            "ngram-count -unk -kndiscount -interpolate -gt3min 1 -text books.txt -lm peer.arpa",
            ("ngram-count",),
            partial(checks.same_perplexity, "ours.arpa", "peer.arpa", 2e-2),
        ),
        Job(
            "mix",
            5,
            f"{OURS} mix --weights=0.6,0.3,0.1 small.arpa speeches.arpa medical.arpa ours.arpa",
            "ngram -unk -lm small.arpa -lambda 0.6 -mix-lm speeches.arpa -mix-lm2 medical.arpa"
            " -mix-lambda2 0.1 -write-lm peer.arpa",
            ("ngram",),
            partial(checks.same_perplexity, "ours.arpa", "peer.arpa", 1e-2),
            domain_models,
        ),
        Job(
            "rescore",
            20,
            f"{OURS} rescore-lattice --words=data/lattices/words.txt --old-lm=small.bin"
            " --new-lm=new.bin ark:lat.ark ark:ours.ark",
            "lattice-lmrescore --lm-scale=-1 ark:lat.ark old.fst ark:- |"
            " lattice-lmrescore-const-arpa ark:- new.carpa ark:peer.ark",
            ("lattice-lmrescore", "lattice-lmrescore-const-arpa", "fstproject"),
            partial(checks.same_best_costs, "ours.ark", "peer.ark"),
            f"{OURS} adapt --text=adapt.txt small.bin new.bin\n"
            f"{OURS} compile --words=data/lattices/words.txt new.bin new.carpa\n"
            f"{OURS} compile --words=data/lattices/words.txt small.bin G.fst\n"
            "fstproject --project_type=output G.fst old.fst ||"
            " fstproject --project_output=true G.fst old.fst",
        ),
    ]


def recipe_jobs(recipe: Path, lang: str, graph: str, data: str, decode: str) -> list[Job]:
    """Paths are relative to the recipe folder. The peers write beside the graph."""
    model, enter = Path(graph).parent, f"cd {quote(str(recipe))} && . ./path.sh"
    words, hclg, utt2spk = (
        recipe / name for name in (f"{graph}/words.txt", f"{graph}/HCLG.fst", f"{data}/utt2spk")
    )
    lattices = f"ark:cat {quote(str(recipe / decode))}/lat.*.gz |"
    copy = quote(f"{model}/benchmark_lang")
    return [
        Job(
            "two-pass",
            100,
            f"rm -rf two-pass; {OURS} two-pass --lm=small.bin --collection=collection.index"
            f" --words={quote(str(words))}"
            f" --utt2group={quote(str(utt2spk))} {quote(lattices)} two-pass",
            f"{enter} && steps/decode.sh --nj 1 --max-active 4000 --skip-scoring true"
            f" {quote(graph)} {quote(data)} {quote(f'{model}/benchmark_decode')}",
            ("gmm-latgen-faster",),
            partial(checks.same_utterances, "two-pass/text", lattices),
            "[ -f collection.index ] || (cat books.txt; echo; xz -dc data/text/articles.txt.xz) |"
            f" {OURS} index - collection.index",
        ),
        Job(
            "reweight",
            200,
            f"{OURS} reweight --words={quote(str(words))} --lm=small.bin --text=adapt.txt"
            f" {quote(str(hclg))} ours.fst",
            f"work=$PWD; {enter} && rm -rf {copy}\n"
            f"cp -r {quote(lang)} {copy} && rm -rf {copy}/tmp\n"
            f'{ARPA2FST}={copy}/words.txt "$work/small.arpa" {copy}/G.fst\n'
            f"utils/mkgraph.sh {copy} {quote(str(model))} {copy}/graph",
            ("arpa2fst", "fsttablecompose"),
            partial(checks.only_weights_changed, "ours.fst", str(hclg)),
        ),
    ]


def row(job: Job, ours: Cost, single: Cost, peer: Cost) -> str:
    over, ratio = "over " * peer.stopped, peer.seconds / ours.seconds
    verdict = "met" if ratio >= job.target else "not shown" if peer.stopped else "missed"
    cells = (
        job.name,
        f"{ours.seconds:.2f} ({single.seconds:.2f})",
        f"{over}{peer.seconds:.1f}",
        f"{over}{ratio:.1f}× ({peer.seconds / single.seconds:.1f}×)",
        f"{job.target:g}×, {verdict}",
        f"{ours.megabytes:.0f} / "
        + (
            f"{peer.megabytes:.0f} = {ours.megabytes / peer.megabytes:.2f}"
            if peer.megabytes
            else "?"
        ),
        in_child(job.check),
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", help="job names, with commas between")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--peer-limit", type=float, default=3600, help="stop a peer after this many seconds"
    )
    parser.add_argument(
        "--known-peer",
        action="append",
        default=[],
        metavar="JOB=SECONDS",
        help="a slow peer's time from an earlier run",
    )
    parser.add_argument("--kaldi", nargs=5, metavar=("RECIPE", "LANG", "GRAPH", "DATA", "DECODE"))
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("work_dir", type=Path)
    args = parser.parse_args()
    jobs = model_jobs() + (
        recipe_jobs(Path(args.kaldi[0]).resolve(), *args.kaldi[1:]) if args.kaldi else []
    )
    known = {
        name: Cost(float(seconds))
        for name, seconds in (pair.split("=") for pair in args.known_peer)
    }
    args.work_dir.mkdir(parents=True, exist_ok=True)
    if not (args.work_dir / "data").exists():
        (args.work_dir / "data").symlink_to(args.data_dir.resolve())
    os.chdir(args.work_dir)
    run(PREPARE)
    print("| job | ours, s (1 thread) | peer, s | speed-up | target | MB, ours / peer | check |")
    print("|---|---|---|---|---|---|---|")
    slow: dict[str, Cost] = {}
    for job in jobs:
        if args.only and job.name not in args.only.split(","):
            continue
        if job.missing():
            print(f"| {job.name} | skipped: {', '.join(job.missing())} not on the PATH | | | | | |")
            continue
        costs = compare(
            job, args.repeats, args.peer_limit, known.get(job.name) or slow.get(job.peer)
        )
        slow[job.peer] = costs[2]
        print(row(job, *costs), flush=True)
    print(f"\n--help: {min(run(f'{OURS} --help').seconds for _ in range(5)):.3f} s")


if __name__ == "__main__":
    main()

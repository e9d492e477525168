"""What adapting costs in time and on disk, beside a Kaldi chain system's own decode."""

from __future__ import annotations

import argparse
import json
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from shlex import quote

from measure import OURS, Row, megabytes_on_disk, missing, run

JOB = "retrieve, adapt and rescore with the collection, CPU"
DECODE_OPTIONS = "--acwt 1.0 --post-decode-acwt 10.0 --nj 1 --skip-scoring true"
KILOBYTES_FOR_A_GROUP = 50
WORK_JOBS = {
    "the stage's `work/` at its largest, with a store as `--lm` and `--keep-models false`": (
        '--lm "$here/lm.bin" --keep-models false'
    ),
    "the same by default, with the converted model and `models/`": "",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--chain",
        nargs=5,
        metavar=("RECIPE", "LANG", "MODEL", "GRAPH", "DATA"),
        help="a recipe such as egs/kaldi, and folders within it, which are only read",
    )
    parser.set_defaults(start=Path.cwd())


def _peak_megabytes(command: str, folder: Path) -> float:
    """The largest size of a folder, looked at 20 times a second while a command runs."""
    with ThreadPoolExecutor(1) as pool:
        running, peak = pool.submit(run, command), 0.0
        while not wait([running], 0.05).done:
            peak = max(peak, megabytes_on_disk(folder))
        running.result()
    return peak


def _kilobytes_besides_lattices(out: Path) -> float:
    files = (path for name in ("models", "work") for path in (out / name).rglob("*"))
    others = (
        path for path in files if path.is_file() and not path.name.endswith((".ark", "lat.gz"))
    )
    return sum(path.stat().st_size for path in others) / 1e3


def rows(args: argparse.Namespace) -> Iterator[Row]:
    if not args.chain:
        yield Row.skipped(JOB, "no --chain")
        return
    if why := missing("nnet3-latgen-faster"):
        yield Row.skipped(JOB, why)
        return
    recipe = args.start / args.chain[0]
    lang, model, graph, data = (quote(str(recipe / name)) for name in args.chain[1:])
    shutil.rmtree("chain", ignore_errors=True)
    enter = f'here=$PWD/chain; cd {quote(str(recipe))}; . ./path.sh; data="$here/data"\n'
    run(
        f"mkdir -p chain/data; find {data}/ -maxdepth 1 -type f -exec cp {{}} chain/data \\;\n"
        f"for name in final.mdl tree cmvn_opts frame_subsampling_factor; do\n"
        f"  ln -s {model}/$name chain/; done\n"
        f"{OURS} convert --word-marginal {lang} chain/lm.bin\n"
        "[ -f collection.index ] || (cat books.txt; echo; xz -dc data/text/articles.txt.xz) |"
        f" {OURS} index - collection.index"
    )
    decode = run(f'{enter}steps/nnet3/decode.sh {DECODE_OPTIONS} {graph} "$data" "$here/first"')
    ours = run(
        f"{OURS} two-pass --mode=rescore --lm=chain/lm.bin --collection=collection.index"
        f" --words={graph}/words.txt --utt2group=chain/data/utt2spk --ref=chain/data/text"
        " --keep-models=false ark:chain/first/lat.1.gz chain/out"
    )
    summary = json.loads(Path("chain/out/summary.json").read_text())
    groups, wer = len(summary["groups"]), summary["wer"]
    check = (
        f"{summary['reference_words']:,} words in {groups} groups; "
        f"WER {wer['first_pass']:.1f} to {wer['final']:.1f}"
    )
    yield Row(JOB, "the chain system's decode", ours.cpu, decode.cpu, "s", 0.05, check)
    yield Row(
        "disk for each group besides lattices, with `--keep-models=false`",
        "the limit",
        _kilobytes_besides_lattices(Path("chain/out")) / groups,
        KILOBYTES_FOR_A_GROUP,
        "kB",
        1,
    )
    lattices = Path("chain/first/lat.1.gz").stat().st_size / 1e6
    for job, options in WORK_JOBS.items():
        stage = (
            f'{enter}"$({OURS} recipes)/decode_two_pass.sh" {DECODE_OPTIONS} --mode rescore'
            f' --decode-script steps/nnet3/decode.sh --first-pass-dir "$here/first" {options}'
            f' --collection "$here/../collection.index" {lang} {graph} "$data" "$here/second"'
        )
        work = _peak_megabytes(stage, Path("chain/second/work"))
        written = Path("chain/second/lat.1.gz").stat().st_size / 1e6
        check = f"the new lattices take {written:.2g} MB"
        yield Row(job, "the gzipped lattices", work, lattices, "MB", 3, check)

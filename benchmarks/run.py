"""Measure each job beside its peer, and print the table of docs/performance.md.

DATA_DIR is laid out as docs/results.md describes. A row whose peer or input is missing says so.
"""

from __future__ import annotations

import argparse
import importlib
import os
import platform
from pathlib import Path

from measure import HEADER, OURS, absolute, in_child, run

PARTS = ("model_tools", "vosk_models", "chain_system", "embedded", "growth", "recordings")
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


def print_rows(part: str, args: argparse.Namespace) -> None:
    for row in importlib.import_module(part).rows(args):
        print(row, flush=True)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return f"{os.cpu_count()} cores ({next(names, platform.machine())}) and {memory:.0f} GB"


def main() -> None:
    # The idle threads of these libraries spin, which doubles the CPU seconds of Kaldi's decode.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS, help="may be repeated")
    parser.add_argument("data_dir", type=absolute)
    parser.add_argument("work_dir", type=absolute)
    for part in PARTS:
        importlib.import_module(part).configure(parser)
    args = parser.parse_args()
    args.work_dir.mkdir(parents=True, exist_ok=True)
    os.chdir(args.work_dir)
    if not Path("data").exists():
        Path("data").symlink_to(args.data_dir)
    run(PREPARE)
    print(f"Measured on {hardware()}.\n\n{HEADER}", flush=True)
    failed = []
    for part in args.only or PARTS:
        try:
            in_child(print_rows, part, args)
        except SystemExit as error:  # the other parts are still worth having
            failed.append(f"{part}: {error}")
    if failed:
        raise SystemExit("\n".join(failed))


if __name__ == "__main__":
    main()

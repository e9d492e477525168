"""The command line and the Markdown of every table."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from kaldi_lmadapt.kaldi.log import log, log_to_stderr
from kaldi_lmadapt.scoring.error_rate import Errors
from kaldi_lmadapt.scoring.significance import compare


def folders(description: str | None) -> tuple[Path, Path]:
    """DATA_DIR and WORK_DIR from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("work_dir", type=Path)
    parser.add_argument("--verbose", action="store_true", help="show each tuned weight")
    args = parser.parse_args()
    log_to_stderr(parser.prog)
    log.setLevel(logging.INFO if args.verbose else logging.ERROR)
    return args.data_dir, args.work_dir


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print Markdown, each row as soon as it is there."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def named_rows(rows: Mapping[str, Sequence[str]]) -> list[list[str]]:
    return [[name, *cells] for name, cells in rows.items()]


def gain_cell(baseline: Sequence[Errors], errors: Sequence[Errors]) -> str:
    comparison = compare(baseline, errors)
    low, high = comparison.gain_interval
    return f"{comparison.gain:.1f}% ({low:.1f} to {high:.1f})"


def with_gain(value: float, baseline: float) -> str:
    return f"{value:.1f}" + ("" if value == baseline else f" ({1 - value / baseline:.1%})")

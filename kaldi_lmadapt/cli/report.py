"""Join the outputs of two-pass jobs, or score one again: transcripts, summary.json, report.html."""

from __future__ import annotations

from pathlib import Path

from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.twopass.output.joining import join_jobs


def configure(parser: Parser) -> None:
    parser.option("--ref", "Kaldi text file of references")
    parser.flag("--normalize-text", "score written references as spoken words", True)
    parser.positional("job_dir", "an output directory of two-pass", nargs="+", type=Path)
    parser.positional("out_dir", "where the joined files go", type=Path)


def run(args: Arguments) -> None:
    print(*join_jobs(args.job_dir, args.out_dir, args.ref or None, args.normalize_text), sep="\n")

"""Decode, adapt the model to each group's hypotheses, and rescore or decode again.

OUT_DIR gets the transcripts (text, control.txt, first_pass.txt), lat.gz, words.txt, models/,
summary.json and report.html. A rerun keeps every stage whose inputs are unchanged.
"""

from __future__ import annotations

from pathlib import Path

from kaldi_lmadapt.cli.options import Arguments, Parser, number
from kaldi_lmadapt.cli.speech import add_speech, read_inputs, settings_of
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.files import read_lm
from kaldi_lmadapt.twopass.adapter import Adapter
from kaldi_lmadapt.twopass.pipeline import run_two_pass
from kaldi_lmadapt.twopass.settings import MODES
from kaldi_lmadapt.twopass.summary import headline
from kaldi_lmadapt.twopass.workspace import Workspace


def configure(parser: Parser) -> None:
    parser.option("--mode", "the second pass", "rescore", choices=MODES)
    parser.option(
        "--beta", "strength of the marginals (default: chosen from the data)", type=number(0, 2)
    )
    parser.option(
        "--method", "a chain, as in `adapt`, in place of the built-in adaptation", metavar="CHAIN"
    )
    parser.option(
        "--mix-lm",
        "a further model to interpolate with; may be repeated",
        action="append",
        metavar="LM",
    )
    parser.flag("--write-models", "write each group's whole model as ARPA")
    parser.option("--graph", "lattice input, to reweight: HCLG.fst", type=Path)
    parser.option(
        "--decoder", "lattice input, to redecode: a program, given a folder", metavar="COMMAND"
    )
    add_speech(parser)


def run(args: Arguments) -> None:
    settings = settings_of(args)
    with Workspace.open(args.out_dir) as workspace:
        others = [read_lm(name) for name in args.mix_lm or ()]
        inputs = read_inputs(args, settings, workspace)
        adapter = Adapter(inputs.model, inputs.collection, others, settings)
        outcome = run_two_pass(inputs.first, inputs.groups, adapter, settings, workspace)
        summary = outcome.write(args.out_dir, inputs.references)
    print(*headline(summary), sep="\n")
    log.info("the report is %s", args.out_dir / "report.html")

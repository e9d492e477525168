"""Search beta, the acoustic scale, the word penalty and any neural weights, with references.

Prints the best as a file for `two-pass --config`. The search is around the values given.
"""

from __future__ import annotations

from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.cli.speech import add_speech, options_of, speech_of
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.twopass.run import open_run
from kaldi_lmadapt.twopass.tuning import tune


def configure(parser: Parser) -> None:
    add_speech(parser)


def run(args: Arguments) -> None:
    if not args.ref:
        raise LmAdaptError("tuning needs references. Give them with --ref.")
    with open_run(speech_of(args), args.lm, args.out_dir, options_of(args), outputs=()) as opened:
        passes = tune(opened)
    references, first = opened.references or {}, opened.first
    keys = set(first.recordings.values() if first.recordings else first.keys)
    words = max(sum(len(references.get(key, ())) for key in keys), 1)
    for name, tuned in passes.items():
        scale, penalty = tuned.settings.acoustic_scale, tuned.settings.word_penalty
        wer = 100 * tuned.errors / words
        print(f"# {name}: WER {wer:.2f} at scale {scale:g}, penalty {penalty:g}")
    last = passes.get("final", passes["adapted"])
    best = last.settings
    print(f"--acoustic-scale={best.acoustic_scale:g}\n--word-ins-penalty={best.word_penalty:g}")
    print("# beta is best chosen from the data" if best.beta is None else f"--beta={best.beta:g}")
    if last.neural:
        print(f"--neural-weight={last.neural.weight:g}")
        print(f"--neural-graph-weight={last.neural.graph_weight:g}")

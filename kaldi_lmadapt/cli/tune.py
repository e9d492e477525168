"""Search beta, the acoustic scale, the word penalty and any neural weights, with references.

Prints the best as a file for `two-pass --config`. The search is around the values given.
"""

from __future__ import annotations

from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.cli.speech import add_speech, keywords_of, speech_of
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.options import declared, flag_of
from kaldi_lmadapt.twopass.options import OUTPUTS, Options
from kaldi_lmadapt.twopass.run import open_run
from kaldi_lmadapt.twopass.tuning import tune


def configure(parser: Parser) -> None:
    outputs = [name for name, known in declared(Options).items() if known.heading == OUTPUTS]
    add_speech(parser, without=outputs)


def run(args: Arguments) -> None:
    if not args.ref:
        raise LmAdaptError("tuning needs references. Give them with --ref.")
    with open_run(speech_of(args), args.lm, args.out_dir, keywords_of(args), outputs=()) as opened:
        passes = tune(opened)
    references = opened.references or {}
    keys = set(opened.first.utterances.values())
    words = max(sum(len(references.get(key, ())) for key in keys), 1)
    for name, tuned in passes.items():
        if name != "control" or opened.searches_control or not opened.control_differs:
            print(
                f"# {name}: WER {100 * tuned.errors / words:.2f} at scale "
                f"{tuned.acoustic_scale:g}, penalty {tuned.word_penalty:g}"
            )
    last = passes.get("final", passes["adapted"])
    print(f"--acoustic-scale={last.acoustic_scale:g}\n--word-ins-penalty={last.word_penalty:g}")
    print("# beta is best chosen from the data" if last.beta is None else f"--beta={last.beta:g}")
    for name, value in last.final_options:
        print(f"{flag_of(name)}={value:g}")

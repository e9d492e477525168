"""Decode, adapt the model to each group's hypotheses, and rescore or decode again.

OUT_DIR gets the transcripts (text, control.txt, first_pass.txt), lat.gz, words.txt, models/,
summary.json and report.html. A rerun keeps every stage whose inputs are unchanged.
"""

from __future__ import annotations

from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.cli.speech import add_speech, keywords_of, speech_of
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.scratch import large_arrays_on_disk
from kaldi_lmadapt.twopass.api import two_pass
from kaldi_lmadapt.twopass.new_words import NEW_WORDS_FILE, write_new_words
from kaldi_lmadapt.twopass.options import OUTPUTS
from kaldi_lmadapt.twopass.output.summary import headline
from kaldi_lmadapt.twopass.run import open_run


def configure(parser: Parser) -> None:
    add_speech(parser)
    with parser.group(OUTPUTS):
        parser.flag(
            "--only-new-words",
            f"write only {NEW_WORDS_FILE}, the words worth adding to the lexicon, and stop",
        )


def _list_new_words(args: Arguments) -> None:
    if args.mode not in (None, "lookahead", "rebuild"):
        raise LmAdaptError(f"--mode={args.mode} takes no new words. Give --mode=lookahead.")
    keywords = keywords_of(args) | {"mode": args.mode or "lookahead"}
    with open_run(
        speech_of(args), args.lm, args.out_dir, keywords, [NEW_WORDS_FILE], searches=False
    ) as opened:
        log.info("wrote %d words to %s", write_new_words(opened), args.out_dir / NEW_WORDS_FILE)


def run(args: Arguments) -> None:
    if args.only_new_words:
        _list_new_words(args)
        return
    with large_arrays_on_disk():
        result = two_pass(speech_of(args), args.lm, args.out_dir, **keywords_of(args))
    print(*headline(result.summary), sep="\n")
    log.info("the report is %s", args.out_dir / "report.html")

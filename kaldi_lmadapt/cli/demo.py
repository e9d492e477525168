"""Train a small model, decode synthesised speech, adapt to it, and decode again.

This is a demonstration, not a benchmark: the text and the sentences were written for it.
"""

from __future__ import annotations

import tempfile
from importlib.resources import files
from pathlib import Path

from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.corpus import read_text
from kaldi_lmadapt.lm.files import read_lm, write_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.smoothing import train
from kaldi_lmadapt.scoring.difference import differences
from kaldi_lmadapt.twopass.api import two_pass
from kaldi_lmadapt.twopass.output.summary import headline
from kaldi_lmadapt.twopass.speech import Posteriors

EXAMPLE = Path(str(files("kaldi_lmadapt.twopass") / "example"))


def configure(parser: Parser) -> None:
    parser.positional(
        "out_dir", "keep the results here (default: a new temporary folder)", nargs="?"
    )


def _holds(path: Path, model: BackoffModel) -> bool:
    try:
        return read_lm(path).vocabulary == model.vocabulary
    except LmAdaptError:
        return False


def run(args: Arguments) -> None:
    out = Path(args.out_dir or tempfile.mkdtemp(prefix="kaldi-lmadapt-demo-")).absolute()
    model = train(read_text(EXAMPLE / "collection.txt"))
    print("A demonstration on synthesised speech, not a benchmark.\n")
    background = out / "background.arpa"
    if background.exists() and not _holds(background, model):
        raise LmAdaptError(f"{background} is in the way. Choose another output directory.")
    result = two_pass(
        Posteriors(EXAMPLE / "posteriors.ark.xz", EXAMPLE / "tokens.txt"),
        model,
        out,
        mode="rebuild",
        acoustic_scale=1,  # the synthetic voice is hard to hear, so the LM gets more say
        spelled_words=False,
        collection=EXAMPLE / "collection.txt",
        utt2group=EXAMPLE / "utt2group",
        ref=EXAMPLE / "text",
    )
    write_lm(model, background)
    print(*headline(result.summary), sep="\n")
    log.info("the report is %s", out / "report.html")
    print("\nWords that changed, [-before-] {+after+}:")
    before = result.transcripts["first_pass"]
    for key, after in result.text.items():
        if after != before[key]:
            words = list(after)
            for was, run in reversed(list(differences(before[key], after))):
                marked = {"[-%s-]": before[key][was], "{+%s+}": after[run]}
                words[run] = [mark % " ".join(each) for mark, each in marked.items() if each]
            print(f"  {key}:", *words)

"""The steps of adapt_lang.sh. Nothing reaches the new directory until all is made, in work/lang."""

import re
import shutil
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.stages import lexicon
from kaldi_lmadapt.stages.decode_dir import DecodeDirectory
from kaldi_lmadapt.stages.outputs import StageOutput
from kaldi_lmadapt.stages.stage import (
    UNMADE,
    Stage,
    as_text,
    lang_words,
    require_files,
    split_options,
)
from kaldi_lmadapt.storage.guard import files_below


def _output(stage: Stage) -> StageOutput:
    unlisted = []
    if Path(stage.new_lang, "missing_words.txt").exists():
        unlisted = [r"G\.fst|missing_words\.txt|log/.*\.log"]
        unlisted += map(re.escape, files_below(Path(stage.lang), follow_links=True))
    return StageOutput(stage.new_lang, stage.inputs, unlisted="|".join(unlisted))


def require_room(stage: Stage) -> None:
    """Refuse a `new_lang` that holds anything but an earlier result."""
    output = _output(stage)
    if any(output.root.glob("*")) and not output.made() & {"missing_words.txt", "L_disambig.fst"}:
        raise LmAdaptError(f"{output.root} was not made by this script; give another name")
    output.require_room([])


def start_work(stage: Stage) -> None:
    _output(stage).start_work(Path(stage.work))
    lexicon.copy_lang(Path(stage.lang), Path(stage.work, "lang"))


def prepare(stage: Stage) -> None:
    """Check the inputs, and set the `grammars` to make and the command `adapt` that makes them.

    For a decode directory, set its number of archives, `nj`, and its `scale`.
    """
    old, source = Path(stage.lang), Path(stage.source)
    stage.inputs = [stage.lang, stage.source, stage.lm, stage.pronunciations, stage.lexiconp]
    require_files(*stage.inputs)
    lang_words(stage.lang)
    lexicon.check(stage)
    stage.grammars = [name for name in ("G.fst", "G.carpa") if (old / name).exists()]
    if not (stage.grammars or stage.lm):
        raise LmAdaptError(f"{old} has neither G.fst nor G.carpa; give the model with --lm")
    stage.grammars = stage.grammars or ["G.fst"]

    stage.nj = 0
    if (source / "num_jobs").exists() or (source / "lat.1.gz").exists():
        if stage.boost == "true":
            raise LmAdaptError(f"--boost needs a list of phrases, and {source} has lattices")
        decode = DecodeDirectory(source)
        stage.nj = len(decode.archives())
        decode.require_words(stage.lang)
        stage.scale = decode.scale(stage.acwt, stage.post_decode_acwt)
        adapt = ["adapt", f"--counts={stage.work}/counts"]
    else:
        if stage.acwt or stage.post_decode_acwt:
            log.warning("the acoustic weights have no effect on a text")
        adapt = ["adapt", f"--text={source}", "--method=best"]
    if stage.boost == "true":
        adapt = ["boost", stage.source]
    adapt += split_options(stage.adapt_opts)
    stage.adapt = list(map(as_text, adapt))
    arguments = [word.replace(f"={stage.work}/", f"={UNMADE}/") for word in adapt[1:]]
    stage.inputs += stage.rehearse(adapt[0], [*arguments, f"{UNMADE}/lm", "-"]).input_files

    require_room(stage)
    start_work(stage)


def publish(stage: Stage) -> None:
    _output(stage).publish(Path(stage.work, "lang"))
    shutil.rmtree(stage.work)

"""The `kaldi-lmadapt two-pass` command that the jobs of decode_two_pass.sh run on each batch."""

import re
import shlex
import subprocess
from argparse import Namespace
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.stages.stage import UNMADE, Stage, as_text, split_options


def _own_options(stage: Stage, lang: str, work: str) -> dict[str, str]:
    values = {
        "num-threads": "1",
        "mode": stage.mode,
        "words": f"{lang}/words.txt",
        "lm": f"{work}/lm.bin",
        "old-lm": stage.old_lm if stage.old_lm.endswith("G.fst") else f"{work}/old_lm.bin",
        "old-scores": stage.old_scores != "auto" and stage.old_scores,
        "acoustic-scale": stage.scale,
        "text": stage.text,
        "hotwords": stage.hotwords,
        "collection": stage.collection and f"{work}/index",
        "keep-models": stage.keep_models == "false" and "false",
        "prune-lattices": stage.prune_lattices,
        "search-control": stage.mode != "rescore" and stage.search_control,
        "graph": stage.mode == "reweight" and f"{stage.graph}/HCLG.fst",
        "relabel": stage.mode == "lookahead" and f"{work}/graph/relabel",
    }
    return {f"--{name}": value for name, value in values.items() if value}


def options(stage: Stage, lang: str, work: str) -> list[str]:
    """The command's options, given the lattices' lang directory. The user's come last, and win."""
    return list(map("=".join, _own_options(stage, lang, work).items())) + stage.user_options


def run(arguments: list[str], out_dir: Path) -> None:
    """Run the command in a process of its own, which gives its memory back."""
    command = ["kaldi-lmadapt", "two-pass", *arguments, str(out_dir)]
    print(shlex.join(command), flush=True)
    if status := subprocess.run(command, check=False).returncode:
        raise LmAdaptError(f"two-pass ended with status {status} on {out_dir.parent}")


def read_user_options(stage: Stage) -> Namespace:
    """Take what bears on the stage from the options for two-pass, or a --config among them."""
    stage.user_options = stage.final_options + split_options(stage.two_pass_opts)
    given = stage.parse("two-pass", [*stage.user_options, "-", "-"])
    stage.scale = str(given.acoustic_scale or "")
    has_references = Path(stage.data, "text").exists()
    usual = given.search_control if "--search-control" in given.given_options else has_references
    stage.search_control = stage.search_control or str(usual)
    has_text = stage.text or given.text
    sources = [has_text, stage.hotwords, given.hotwords, stage.collection, given.collection]
    wants_counts = given.beta != 0 if given.neural_counts is None else given.neural_counts
    stage.has_neural_counts = bool(given.neural_lm and wants_counts)
    stage.brings_words = any([*sources, stage.lm, given.mix_lm, stage.has_neural_counts])
    # The collection is indexed ahead of two-pass, and is read as two-pass would read it.
    reading = "language|normalize_text" + ("" if has_text else "|text_(format|field|encoding)")
    chosen = {name: value for name, value in vars(given).items() if re.fullmatch(reading, name)}
    flags = [f"--{name}={value}" for name, value in chosen.items() if value is not None]
    stage.index_args = list(map(as_text, [*flags, stage.collection]))
    return given


def rehearse(stage: Stage, given: Namespace) -> None:
    """Try the command, so that a mistake in it shows before any long step."""
    arguments = options(stage, stage.lang, UNMADE)
    if stage.mode != "rescore":
        arguments.append("--decoder=true")
    if Path(stage.data, "text").exists() and not given.ref:
        arguments.append(f"--ref={stage.data}/text")
    used = stage.rehearse("two-pass", [*arguments, f"ark:{UNMADE}/lat.gz", f"{UNMADE}/out"])
    if used.mode != stage.mode:
        raise LmAdaptError("--two-pass-opts cannot change the mode; give the stage's own --mode")
    direct = {word.partition("=")[0].replace("_", "-") for word in stage.user_options}
    configured = given.given_options - direct - {"--acoustic-scale", "--search-control"}
    for option in sorted(configured & _own_options(stage, stage.lang, UNMADE).keys()):
        log.warning(f"the {option} in two-pass's --config has no effect, since the stage sets that")

"""The steps of decode_two_pass.sh, in their order."""

import os
import re
import shlex
import shutil
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.stages import batches, decode_script
from kaldi_lmadapt.stages.decode_dir import DecodeDirectory, write_record
from kaldi_lmadapt.stages.outputs import RESULTS, SCRATCH, StageOutput
from kaldi_lmadapt.stages.stage import Stage, as_text, lang_words, require_files, require_same_ids
from kaldi_lmadapt.storage.workspace import file_fingerprint, fingerprint

_REPORT_FILES = ("text", "control.txt", "first_pass.txt", "summary.json", "report.html")
_MODEL_FILES = r"models/[^/]+/(G\.fst|unigram\.arpa|(lm|graph)\.arpa\.gz)"


def _output(stage: Stage) -> StageOutput:
    finished = all(Path(stage.dir, name).exists() for name in ("num_jobs", "summary.json"))
    unlisted = "|".join([*_REPORT_FILES, _MODEL_FILES]) if finished else ""
    return StageOutput(stage.dir, [stage.first, *stage.inputs], rf"{RESULTS}|trans\.\d+", unlisted)


def _command(stage: Stage, lang: str) -> list[str]:
    """The options of `kaldi-lmadapt two-pass`. The user's come last, so they win."""
    has_references = str(Path(stage.data, "text").exists())
    options = {
        "num-threads": "1",
        "mode": stage.mode,
        "words": f"{lang}/words.txt",
        "lm": f"{stage.work}/lm.bin",
        "old-lm": stage.old_lm if stage.old_lm.endswith("/G.fst") else f"{stage.work}/old_lm.bin",
        "old-scores": stage.old_scores,
        "acoustic-scale": stage.scale,
        "text": stage.text,
        "collection": stage.collection and f"{stage.work}/index",
        "keep-models": stage.keep_models,
        "prune-lattices": stage.prune_lattices,
        "search-control": stage.mode != "rescore" and (stage.search_control or has_references),
        "graph": stage.mode == "reweight" and f"{stage.graph}/HCLG.fst",
        "relabel": stage.mode == "lookahead" and f"{stage.work}/graph/relabel",
    }
    return [f"--{name}={value}" for name, value in options.items() if value] + stage.user_options


def check(stage: Stage) -> None:
    """Check the options and inputs, and fill in the defaults. Nothing is written."""
    decode_script.choose(stage)
    stage.user_options = stage.final_options + shlex.split(stage.two_pass_opts)
    given = stage.parse("two-pass", [*stage.user_options, "-", "-"])
    stage.inputs = [stage.lang, stage.graph, stage.data, stage.lm, stage.text, stage.collection]
    stage.inputs += [stage.utt2group, stage.pronunciations, stage.lexiconp, *given.input_files]
    require_files(*stage.inputs, f"{stage.data}/utt2spk")
    stage.scale = str(given.acoustic_scale or "")
    has_text = stage.text or given.text
    stage.brings_words = any([has_text, stage.collection, given.collection, stage.lm, given.mix_lm])
    # The collection is indexed ahead of two-pass, and is read as two-pass would read it.
    reading = "language|normalize_text" + ("" if has_text else "|text_(format|field|encoding)")
    chosen = {name: value for name, value in vars(given).items() if re.fullmatch(reading, name)}
    options = [f"--{name}={value}" for name, value in chosen.items() if value is not None]
    stage.index_args = list(map(as_text, [*options, stage.collection]))

    # A lookahead graph that was made from an ARPA file has the same words under ids of its own.
    graph_words, words = lang_words(stage.graph, check=False), lang_words(stage.lang)
    stage.permuted = not graph_words.items() <= words.items()
    may_permute = Path(stage.graph, "HCLr.fst").exists() and stage.mode != "reweight"
    if stage.permuted and not (may_permute and graph_words.keys() <= words.keys()):
        require_same_ids(stage.graph, stage.lang)
    _output(stage).require_room(_REPORT_FILES)
    _output(stage).require_scratch("work", SCRATCH)


def clear_first_pass(stage: Stage) -> None:
    first = StageOutput(stage.first, stage.inputs, RESULTS)
    is_ours = first.has_list or Path(stage.dir, "summary.json").exists()
    if any(first.root.glob("*")) and not is_ours:
        raise LmAdaptError(f"{first.root} was not made by this script; give it as --first-pass-dir")
    first.clear()


def read_first_pass(stage: Stage) -> None:
    """Set the model and the scale of the first pass's lattices, and the second search's options."""
    first = DecodeDirectory(stage.first)
    stage.archives = len(first.archives())
    first.require_words(stage.graph if stage.permuted else stage.lang)
    needs_gr = stage.permuted or not Path(stage.lang, "G.fst").exists()
    folder = stage.graph if needs_gr and Path(stage.graph, "Gr.fst").exists() else stage.lang
    stage.old_lm, stage.old_scores = first.old_model(folder, stage.old_scores)
    if stage.mode != "rescore" and stage.old_scores != "cheapest":
        fault = f"{stage.first} is rescored, and --mode {stage.mode} needs a graph's lattices"
        raise LmAdaptError(f"{fault}; give the larger model with --lm")
    stage.scale = stage.scale or decode_script.first_scale(stage, first)
    decode_script.search_as_in(stage, first)
    if stage.mode == "rescore" and stage.first_pass_dir:
        for name in stage.decode_options.keys() - {"config", "acwt", "post-decode-acwt"}:
            log.warning(f"nothing is decoded, so --{name} has no effect")


def prepare(stage: Stage) -> None:
    """Remove the old results, and plan the batches."""
    _output(stage).start_work(Path(stage.work))
    _output(stage).clear()
    batches.plan(stage)
    stage.command = _command(stage, stage.lang)


def _stamp(settings: object, inputs: list[str]) -> str:
    """A digest of some settings, and of the sizes and times of some files and folders."""
    files = (file for name in inputs if name for file in (Path(name), *Path(name).rglob("*")))
    return fingerprint(settings, *map(file_fingerprint, sorted(filter(Path.is_file, files))))[:32]


def start_adapting(stage: Stage) -> None:
    """Refuse to resume work that was prepared for other inputs, and set what the jobs need."""
    settings = [stage.mode, stage.group_by, stage.mkgraph_opts, stage.g2p, stage.sil_prob]
    settings += stage.index_args if stage.collection else []
    inputs = [*map(str, DecodeDirectory(stage.first).archives()), f"{stage.lang}/words.txt"]
    inputs += [stage.old_lm, stage.lm, stage.collection, stage.utt2group, stage.pronunciations]
    inputs += [stage.lexiconp, stage.text if stage.adds_words == "true" else ""]
    prepared = Path(stage.work, f"prepared-{_stamp(settings, inputs)}")
    if int(stage.stage) <= 1:
        prepared.touch()
    if not prepared.exists():
        raise LmAdaptError(f"{stage.work} is unprepared, or for other inputs; run with --stage 1")
    batches.deal(stage)
    stage.command = _command(stage, stage.search_lang)
    search = [stage.data, stage.second_script, stage.search_opts]
    files = stage.parse("two-pass", [*stage.command, "-", "-"]).input_files
    stage.stamp = f"done-{_stamp([stage.command, search], files)}"


def publish(stage: Stage) -> None:
    """Add the models, lexicon and transforms to the joined lattices, and move all into place."""
    work, out = Path(stage.work), Path(stage.work, "out")
    for folder in *work.glob("batches/*/out/models"), *work.glob("lang"):
        shutil.copytree(folder, out / folder.name, copy_function=os.link, dirs_exist_ok=True)
    for transforms in Path(stage.first).glob("trans.[0-9]*"):
        shutil.copy(transforms, out)
    write_record(out, "per_group", stage.search_lang, stage.scale)
    _output(stage).publish(out)
    shutil.rmtree(work)

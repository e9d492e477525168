"""The steps of decode_two_pass.sh, in their order."""

import os
import shutil
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.stages import batches, decode_script, kept_lang, lexicon, times, two_pass_command
from kaldi_lmadapt.stages.decode_dir import DecodeDirectory, model_in, write_record
from kaldi_lmadapt.stages.outputs import RESULTS, SCRATCH, StageOutput
from kaldi_lmadapt.stages.stage import Stage, lang_words, require_files, require_same_ids
from kaldi_lmadapt.storage.workspace import file_fingerprint, fingerprint

_REPORT_FILES = ("text", "control.txt", "first_pass.txt", "summary.json", "report.html")
_MODEL_FILES = r"models/[^/]+/(G\.fst|unigram\.arpa|(lm|graph)\.arpa\.gz)"


def _output(stage: Stage) -> StageOutput:
    finished = all(Path(stage.dir, name).exists() for name in ("num_jobs", "summary.json"))
    unlisted = "|".join([*_REPORT_FILES, _MODEL_FILES]) if finished else ""
    return StageOutput(stage.dir, [stage.first, *stage.inputs], rf"{RESULTS}|trans\.\d+", unlisted)


def _first_output(stage: Stage) -> StageOutput:
    first = StageOutput(stage.first, stage.inputs, RESULTS)
    is_ours = first.has_list or Path(stage.dir, "summary.json").exists()
    if any(first.root.glob("*")) and not is_ours:
        raise LmAdaptError(f"{first.root} was not made by this script; give it as --first-pass-dir")
    return first


def _check_words(stage: Stage) -> None:
    """A lookahead graph that was made from an ARPA file has the same words under ids of its own."""
    graph_words, words = lang_words(stage.graph, check=False), lang_words(stage.lang)
    stage.permuted = not graph_words.items() <= words.items()
    may_permute = Path(stage.graph, "HCLr.fst").exists() and stage.mode != "reweight"
    if stage.permuted and not (may_permute and graph_words.keys() <= words.keys()):
        require_same_ids(stage.graph, stage.lang)
    needs_gr = stage.permuted or not Path(stage.lang, "G.fst").exists()
    stage.lm_dir = stage.graph if needs_gr and Path(stage.graph, "Gr.fst").exists() else stage.lang


def check(stage: Stage) -> None:
    """Check the options and inputs, and fill in the defaults. Nothing is written."""
    given = two_pass_command.read_user_options(stage)
    stage.inputs = [stage.lang, stage.graph, stage.data, stage.lm, stage.text, stage.collection]
    stage.inputs += [stage.hotwords, stage.utt2group, stage.pronunciations, stage.lexiconp]
    stage.inputs += given.input_files
    require_files(*stage.inputs, f"{stage.data}/utt2spk")
    decode_script.choose(stage)
    _check_words(stage)
    kept_lang.check(stage, given)
    if int(stage.stage) > 2:
        return
    _output(stage).require_room([*_REPORT_FILES, *["ctm"] * (stage.ctm == "true")])
    _output(stage).require_scratch("work", SCRATCH)
    decode_script.check(stage)
    times.check(stage, given)
    if stage.adds_words == "true" or stage.write_lang:
        lexicon.check(stage)
    if stage.decodes_first == "true":
        _first_output(stage).require_room([])
        stage.old_lm = str(model_in(stage.lm_dir) or f"{stage.lm_dir}/G.fst")
        require_files(stage.old_lm)
    else:
        read_first_pass(stage)
    two_pass_command.rehearse(stage, given)


def clear_first_pass(stage: Stage) -> None:
    _first_output(stage).clear()


def read_first_pass(stage: Stage) -> None:
    """Set the model and the scale of the first pass's lattices, and the second search's options."""
    first = DecodeDirectory(stage.first)
    stage.archives = len(first.archives())
    first.require_words(stage.graph if stage.permuted else stage.lang)
    stage.old_lm, stage.old_scores = first.old_model(stage.lm_dir, stage.old_scores)
    if stage.mode != "rescore" and stage.old_scores != "cheapest":
        fault = f"{stage.first} is rescored, and --mode {stage.mode} needs a graph's lattices"
        raise LmAdaptError(f"{fault}; give the larger model with --lm")
    stage.scale = stage.scale or decode_script.first_scale(stage, first)
    decode_script.search_as_in(stage, first)
    if stage.mode == "rescore" and stage.first_pass_dir:
        for name in stage.decode_options.keys() - {"config", "acwt", "post-decode-acwt"}:
            log.warning(f"nothing is decoded, so --{name} has no effect")


def prepare(stage: Stage) -> None:
    _output(stage).start_work(Path(stage.work))
    batches.plan(stage)


def start_finding_words(stage: Stage) -> None:
    batches.deal(stage)
    options = two_pass_command.options(stage, stage.lang, stage.work)
    # HCLr.fst is built only once the words are known.
    stage.command = [option for option in options if not option.startswith("--relabel=")]


def _stamp(settings: object, inputs: list[str]) -> str:
    """A digest of some settings, and of the sizes and times of some files and folders."""
    files = (file for name in inputs if name for file in (Path(name), *Path(name).rglob("*")))
    return fingerprint(settings, *map(file_fingerprint, sorted(filter(Path.is_file, files))))[:32]


def start_adapting(stage: Stage) -> None:
    """Refuse to resume work that was prepared for other inputs, and set what the jobs need."""
    settings = [stage.mode, stage.group_by, stage.mkgraph_opts, stage.g2p]
    settings += stage.index_args if stage.collection else []
    inputs = [*map(str, DecodeDirectory(stage.first).archives()), f"{stage.lang}/words.txt"]
    inputs += [stage.old_lm, stage.lm, stage.collection, stage.utt2group, stage.pronunciations]
    inputs.append(stage.lexiconp)
    inputs += [stage.text, stage.hotwords] if stage.adds_words == "true" else []
    prepared = Path(stage.work, f"prepared-{_stamp(settings, inputs)}")
    if int(stage.stage) <= 1:
        _output(stage).clear()
        prepared.touch()
    if not prepared.exists():
        raise LmAdaptError(f"{stage.work} is unprepared, or for other inputs; run with --stage 1")
    batches.deal(stage)
    stage.command = two_pass_command.options(stage, stage.search_lang, stage.work)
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
    write_record(out, "per_group", stage.search_lang, stage.scale, source=batches.any_output(stage))
    times.join(stage)
    _output(stage).publish(out)
    shutil.rmtree(work)

"""The steps that lmrescore.sh, lmrescore_const_arpa.sh and lmrescore_nbest.sh share."""

from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.groups import read_utt2group
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.stages.decode_dir import DecodeDirectory, lattices_in, write_record
from kaldi_lmadapt.stages.outputs import RESULTS, StageOutput
from kaldi_lmadapt.stages.stage import Stage, as_text, require_files, require_same_ids

_NBEST_FILES = r"archives\.\d+/(ali|words|text|(old_lm|lm|ac)_cost)"


def _output(stage: Stage) -> StageOutput:
    unlisted = _NBEST_FILES if Path(stage.out_dir, "num_jobs").exists() else ""
    return StageOutput(stage.out_dir, stage.inputs, RESULTS, unlisted)


def _warn_of_cut_groups(utt2group: str, archives: list[Path]) -> None:
    """Each job has one archive, so a group must not lie in two. Kaldi keeps speakers whole."""
    groups = read_utt2group(Path(utt2group))
    parts = [{groups.get(key, key) for key, _ in lattices_in(archive)} for archive in archives]
    if sum(map(len, parts)) > len(set().union(*parts)):
        log.warning(f"some groups of {utt2group} lie in several archives; each part is read alone")


def prepare(stage: Stage) -> None:
    """Check the inputs, and set `nj`, `old_lm`, `scale` and the jobs' options, `rescoring`."""
    given = stage.parse("rescore-lattice", ["--words=-", *stage.final_options, "-", "-"])
    stage.inputs = [stage.in_dir, stage.old_lang, stage.new_lang, stage.utt2group]
    require_files(stage.new_lm, *stage.inputs, *given.input_files)
    stage.inputs += [stage.data, *given.input_files]
    output = _output(stage)
    output.require_room([])
    require_same_ids(stage.old_lang, stage.new_lang)
    source = DecodeDirectory(stage.in_dir)
    stage.nj = len(source.archives())
    stage.old_lm, scores = source.old_model(stage.old_lang, stage.old_scores)
    source.require_words(stage.new_lang)
    stage.scale = source.known_scale()

    options = ["--num-threads=1", f"--words={stage.new_lang}/words.txt", f"--old-scores={scores}"]
    if given.neural_lm or given.cache or given.topics:
        options.append(f"--utt2group={stage.utt2group or f'{stage.data}/utt2spk'}")
        if stage.utt2group:
            _warn_of_cut_groups(stage.utt2group, source.archives())
    elif stage.utt2group:
        raise LmAdaptError("--utt2group has no effect without --cache, --topics or --neural-lm")
    stage.rescoring = [as_text(option) for option in options + stage.final_options]
    output.start_work(Path(stage.work))
    output.clear()


def publish(stage: Stage) -> None:
    """Note what the new lattices hold, for a further rescoring, and move them into place."""
    is_mixed = stage.final_options or float(vars(stage).get("new_weight", 1)) != 1
    out = Path(stage.work, "out")
    write_record(out, "mixed" if is_mixed else "exact", stage.new_lang, stage.scale, stage.new_lm)
    _output(stage).publish(out)

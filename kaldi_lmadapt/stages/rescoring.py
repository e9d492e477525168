"""The steps that lmrescore.sh, lmrescore_const_arpa.sh and lmrescore_nbest.sh share."""

from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.groups import read_utt2group
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.stages.decode_dir import DecodeDirectory, lattices_in, write_record
from kaldi_lmadapt.stages.outputs import RESULTS, StageOutput
from kaldi_lmadapt.stages.stage import UNMADE, Stage, as_text, require_files, require_same_ids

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
    stage.inputs = [stage.in_dir, stage.old_lang, stage.new_lang, stage.utt2group]
    require_files(stage.new_lm, *stage.inputs)
    require_same_ids(stage.old_lang, stage.new_lang)
    source = DecodeDirectory(stage.in_dir)
    stage.nj = len(source.archives())
    stage.old_lm, scores = source.old_model(stage.old_lang, stage.old_scores)
    source.require_words(stage.new_lang)
    stage.scale = source.known_scale()

    options = ["--num-threads=1", f"--words={stage.new_lang}/words.txt", f"--old-scores={scores}"]
    options += stage.final_options
    options.append(f"--acoustic-scale={vars(stage).get('acoustic_scale') or stage.scale or 0.1}")
    names = {option.partition("=")[0] for option in stage.final_options}
    if names & {"--neural-lm", "--cache", "--topics"}:
        options.append(f"--utt2group={stage.utt2group or f'{stage.data}/utt2spk'}")
        if stage.utt2group:
            _warn_of_cut_groups(stage.utt2group, source.archives())
    elif stage.utt2group:
        raise LmAdaptError("--utt2group has no effect without --cache, --topics or --neural-lm")
    if "new_weight" in stage:
        options.append(f"--new-weight={stage.new_weight}")
    stage.rescoring = list(map(as_text, options))

    command = "rescore-nbest" if "new_weight" in stage else "rescore-lattice"
    unmade = [f"--old-lm={UNMADE}/old", f"--new-lm={UNMADE}/new", f"{UNMADE}/in", "-"]
    stage.inputs += [stage.data, *stage.rehearse(command, options + unmade).input_files]
    _output(stage).require_room([])
    _output(stage).start_work(Path(stage.work))


def clear(stage: Stage) -> None:
    _output(stage).clear()


def publish(stage: Stage) -> None:
    """Note what the new lattices hold, for a further rescoring, and move them into place."""
    is_mixed = stage.final_options or float(vars(stage).get("new_weight", 1)) != 1
    out = Path(stage.work, "out")
    write_record(out, "mixed" if is_mixed else "exact", stage.new_lang, stage.scale, stage.new_lm)
    _output(stage).publish(out)

"""The ctm of decode_two_pass.sh, from lattices whose words Kaldi has aligned."""

import math
import shlex
import shutil
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.data_dir import read_speech
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import decode, encode, numbered_lines, read_table, write_lines
from kaldi_lmadapt.lattice.archive import read_lattices
from kaldi_lmadapt.lattice.info import read_info
from kaldi_lmadapt.lattice.times import Span, Timing
from kaldi_lmadapt.stages import batches
from kaldi_lmadapt.stages.stage import Stage, require_files
from kaldi_lmadapt.twopass.output.timed import CTM, ctm_lines, timed_transcripts
from kaldi_lmadapt.wfst.compiled import oov_beside

_ALIGNERS = {
    "phones/word_boundary.int": "lattice-align-words",
    "phones/align_lexicon.int": "lattice-align-words-lexicon",
}


def _aligner(lang: str) -> list[str]:
    """Kaldi's program, and the file of a lang directory that it reads."""
    for name, program in _ALIGNERS.items():
        if Path(lang, name).is_file():
            return [program, f"{lang}/{name}"]
    raise LmAdaptError(
        f"--ctm needs {' or '.join(_ALIGNERS)} in {lang}; prepare_lang.sh makes them"
    )


def _number_in(path: Path, default: float) -> float:
    try:
        number = float(decode(path.read_bytes())) if path.exists() else default
    except ValueError:
        number = 0
    if not 0 < number < math.inf:
        raise LmAdaptError(f"{path} does not hold a positive number; mend it")
    return number


def _timing(stage: Stage) -> Timing:
    shift = _number_in(Path(stage.data, "frame_shift"), 0.01)
    shift *= _number_in(Path(stage.model_dir, "frame_subsampling_factor"), 1)
    segments = read_speech(Path(stage.data)) if Path(stage.data, "segments").exists() else []
    spans = {
        each.key: Span(each.key, each.recording, 1 + (each.channel or 0), each.start, each.end)
        for each in segments
    }
    return Timing(shift, spans)


def check(stage: Stage, given: Namespace) -> None:
    """`given` has the user's options of two-pass."""
    if given.frame_shift or given.subtitles:
        raise LmAdaptError("the stage's lattices are not word-aligned; for times, give --ctm true")
    if stage.ctm == "true":
        require_files(f"{stage.model_dir}/final.mdl")
        if not shutil.which(program := _aligner(stage.lang)[0]):
            raise LmAdaptError(f"{program} is not on the PATH; add it in path.sh")
        _timing(stage)


def align(stage: Stage) -> None:
    """A job: write the timed words of one of the new archives to work/ctm.N."""
    work = Path(stage.work)
    words = Path(stage.search_lang, "words.txt")
    info = replace(read_info(batches.any_output(stage)), timing=_timing(stage))
    keys = read_table(work / f"keys.{stage.job}")
    archive = shlex.quote(f"{work}/out/lat.{stage.job}.gz")
    aligner = shlex.join([*_aligner(stage.search_lang), f"{stage.model_dir}/final.mdl"])
    aligned = read_lattices(f"ark:gunzip -c {archive} | {aligner} ark:- ark:- |") if keys else ()
    timed = list(timed_transcripts(aligned, SymbolTable.read(words), info, oov_beside(words)))
    if lost := sorted(keys.keys() - {span.utterance for span, _ in timed}):
        log.warning(
            f"ctm lacks {len(lost)} utterances that Kaldi could not align ({examples(lost)})"
        )
    lines = (ctm_lines({(span.recording, span.channel): each}) for span, each in timed)
    write_lines((line for part in lines for line in part), work / f"{CTM}.{stage.job}")


def join(stage: Stage) -> None:
    """Gather the jobs' words in work/out/ctm, in sclite's order."""
    if stage.ctm != "true":
        log.info("the words have no times; --ctm true aligns them, and writes a ctm")
        return

    def place(line: str) -> tuple[bytes, int, float]:
        recording, channel, start, _ = line.split(" ", 3)
        return encode(recording), int(channel), float(start)

    parts = (Path(stage.work, f"{CTM}.{job + 1}") for job in range(stage.archives))
    lines = (line for part in parts for _, line in numbered_lines(part))
    write_lines(sorted(lines, key=place), Path(stage.work, "out", CTM))

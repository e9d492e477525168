"""`--write-lang` of decode_two_pass.sh. No batch has seen all the speech, so one more run does."""

from argparse import Namespace
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.archive import write_lattices
from kaldi_lmadapt.lattice.info import read_info
from kaldi_lmadapt.lattice.nbest import Hypothesis, as_lattice, without_ranks
from kaldi_lmadapt.lm.files import read_lm
from kaldi_lmadapt.recognisers.settings import SearchSettings
from kaldi_lmadapt.stages import adapt_lang, batches, two_pass_command
from kaldi_lmadapt.stages.decode_dir import lattices_in, model_in
from kaldi_lmadapt.stages.stage import Stage


def check(stage: Stage, given: Namespace) -> None:
    """`given` has the user's options of two-pass."""
    if given.write_lm:
        raise LmAdaptError("each batch would write --write-lm anew; give the stage --write-lang")
    if not stage.write_lang:
        return
    if int(stage.stage) > 2:
        raise LmAdaptError("--write-lang needs the run's models; run from --stage 1")
    target = Path(stage.write_lang).resolve()
    for name in stage.dir, stage.first:
        folder = Path(name).resolve()
        if target.is_relative_to(folder) or folder.is_relative_to(target):
            raise LmAdaptError(f"--write-lang overlaps {name}; name a directory apart from it")
    stage.new_lang = stage.write_lang
    stage.has_graph_size = given.graph_ngrams is not None
    adapt_lang.require_room(stage)


def start(stage: Stage) -> None:
    """Move `work` to a folder of its own, and set what adapt_lang.sh would have set."""
    stage.last_output = str(batches.any_output(stage))
    stage.run_work = stage.work
    stage.work = f"{stage.run_work}/kept"
    stage.logs = f"{stage.work}/log"
    stage.grammars = ["G.fst"]
    adapt_lang.start_work(stage)


def _write_best_paths(stage: Stage, archive: Path) -> None:
    """The final transcripts as lattices, which unlike `text` have the words as they are spoken."""
    symbols = SymbolTable.read(Path(stage.search_lang, "words.txt"))
    weights = read_info(stage.last_output).weights
    with write_lattices(archive) as write:
        for job in range(stage.archives):
            for key, lattice in lattices_in(Path(stage.run_work, f"out/lat.{job + 1}.gz")):
                words = [] if lattice.is_empty else symbols.spell(lattice.best_path(*weights))
                write(key, without_ranks(as_lattice([Hypothesis("", words, 0.0, 0.0)], symbols)))


def learn(stage: Stage) -> None:
    """A job: write work/G.fst.bin, the kept model of two-pass on all the final transcripts."""
    work = Path(stage.work)
    _write_best_paths(stage, work / "best.ark")
    rescoring = Stage(**vars(stage) | {"mode": "rescore"})
    arguments = two_pass_command.options(rescoring, stage.search_lang, stage.run_work)
    arguments.append(f"--write-lm={work}/G.fst.bin")
    if stage.has_neural_counts:
        arguments.append("--neural-rescore=false")
    # --lm may be far too large for a graph.
    if stage.lm and not stage.has_graph_size and (graph_model := model_in(stage.lm_dir)):
        size = sum(read_lm(graph_model).sizes[1:])
        arguments.append(f"--graph-ngrams={max(size, SearchSettings.graph_ngrams)}")
    two_pass_command.run([*arguments, f"ark:{work}/best.ark"], work / "out")

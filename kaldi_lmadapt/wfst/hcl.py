"""Building HCLr.fst, the lexicon half of a lookahead graph, with Kaldi's programs.

The steps are those of `utils/mkgraph_lookahead.sh`, but they need no lang directory.
"""

from __future__ import annotations

import math
import os
import re
import shutil
import subprocess
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.wfst.formats.fst import Fst, make_arcs, write_vector_fst

PROGRAMS = (
    "tree-info",
    "fstdeterminizestar",
    "fstcomposecontext",
    "make-h-transducer",
    "add-self-loops",
    "fstarcsort",
    "fstcompose",
    "fstconvert",
)
_SILENCE_PROBABILITY = 0.5
_START, _BETWEEN_WORDS, _BEFORE_SILENCE = 0, 1, 2

Pronunciation = tuple[int, tuple[int, ...]]  # a word's label and its phones' labels


@dataclass(frozen=True)
class AcousticSide:
    """What HCLr.fst is built for. `phone_count` is one more than the largest phone label."""

    model: Path
    tree: Path
    phone_count: int
    optional_silence: int
    self_loop_scale: float


def missing_programs() -> list[str]:
    return [program for program in PROGRAMS if not shutil.which(program)]


def _disambiguated(sequences: Sequence[tuple[int, ...]], first_mark: int) -> list[tuple[int, ...]]:
    """With a mark after each sequence that equals or begins another, so that L determinizes."""
    uses, marks = Counter(sequences), Counter[tuple[int, ...]]()
    distinct = sorted(uses)
    prefixes = {a for a, b in pairwise(distinct) if b[: len(a)] == a}
    marked = []
    for phones in sequences:
        ambiguous = uses[phones] > 1 or phones in prefixes
        marked.append((*phones, first_mark + marks[phones]) if ambiguous else phones)
        marks[phones] += 1
    return marked


def lexicon_fst(entries: Sequence[Pronunciation], backoff: int, side: AcousticSide) -> Fst:
    """L_disambig.fst, with optional silence. Input labels from `phone_count` on are marks."""
    sequences = [(side.optional_silence,), *(phones for _, phones in entries)]
    sequences = _disambiguated(sequences, side.phone_count + 1)
    sizes = np.fromiter(map(len, sequences), np.int64, len(sequences))
    inputs, lasts = np.fromiter(chain.from_iterable(sequences), np.int32), np.cumsum(sizes) - 1
    firsts, inner = lasts - sizes + 1, np.ones(len(inputs), bool)
    inner[lasts] = False
    targets = np.where(inner, _BEFORE_SILENCE + np.cumsum(inner), _BETWEEN_WORDS)
    sources = np.roll(targets, 1)
    sources[0] = _BEFORE_SILENCE
    arcs = make_arcs(inputs, 0, 0, targets)
    arcs["olabel"][firsts[1:]] = [word for word, _ in entries]

    # A word's last arc, like the start, leads on with or without a silence.
    ways_on = np.append(arcs[lasts[1:]], make_arcs(0, 0, 0, np.full(1, _BETWEEN_WORDS)))
    ways_on["weight"] = -math.log(1 - _SILENCE_PROBABILITY)
    arcs[lasts[1:]], start = ways_on[:-1], ways_on[-1:].copy()
    ways_on["weight"], ways_on["target"] = -math.log(_SILENCE_PROBABILITY), _BEFORE_SILENCE
    loop = make_arcs(side.phone_count, backoff, 0, np.full(1, _BETWEEN_WORDS))
    finals = np.full(_BEFORE_SILENCE + 1 + np.count_nonzero(inner), np.inf)
    finals[_BETWEEN_WORDS] = 0
    return Fst.from_arcs(
        finals,
        np.concatenate([sources, sources[lasts[1:]], [_START, _START, _BETWEEN_WORDS]]),
        np.concatenate([arcs, ways_on, start, loop]),
    )


def _run(folder: Path, *command: str | Path) -> str:
    # OpenFst loads the lookahead types from lib/fst, which is seldom on the search path.
    plugins = Path(shutil.which("fstconvert") or "").resolve().parent.parent / "lib" / "fst"
    paths = os.pathsep.join(filter(None, [os.environ.get("LD_LIBRARY_PATH"), str(plugins)]))
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"LD_LIBRARY_PATH": paths},
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        lines = done.stderr.splitlines() or [f"status {done.returncode}"]
        cause = next((line for line in lines if re.match("ERROR|FATAL|ASSERT", line)), lines[-1])
        raise LmAdaptError(
            f"Kaldi's {command[0]} failed while building HCLr.fst: {cause[:300]}. Check that "
            "the tree and phones.txt are those of this acoustic model."
        )
    return done.stdout


def build_hcl(
    entries: Sequence[Pronunciation], backoff: int, side: AcousticSide, folder: Path
) -> None:
    """Write HCLr.fst, disambig_tid.int and relabel. `backoff` is the word label of `#0`."""
    lexicon = lexicon_fst(entries, backoff, side)
    model, tree = side.model.absolute(), side.tree.absolute()
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
        work = Path(scratch)
        run = partial(_run, work)
        write_vector_fst(lexicon, work / "L.fst")
        marks = range(side.phone_count, lexicon.arcs["ilabel"].max() + 1)
        write_lines(map(str, marks), work / "marks.int")
        context = dict(line.split() for line in run("tree-info", tree).splitlines())
        run("fstdeterminizestar", "L.fst", "L_det.fst")
        run(
            "fstcomposecontext",
            f"--context-size={context['context-width']}",
            f"--central-position={context['central-position']}",
            *("--read-disambig-syms=marks.int", "ilabels", "L_det.fst", "CL.fst"),
        )
        run("fstarcsort", "--sort_type=ilabel", "CL.fst", "CL_sorted.fst")
        options = "--disambig-syms-out=disambig_tid.int", "--transition-scale=1.0"
        run("make-h-transducer", *options, "ilabels", tree, model, "H.fst")
        run("fstcompose", "H.fst", "CL_sorted.fst", "HCL.fst")
        run("fstdeterminizestar", "HCL.fst", "HCL_det.fst")
        options = "--disambig-syms=disambig_tid.int", f"--self-loop-scale={side.self_loop_scale}"
        run("add-self-loops", *options, "--reorder=true", model, "HCL_det.fst", "HCL.fst")
        run("fstarcsort", "--sort_type=olabel", "HCL.fst", "HCL_sorted.fst")
        options = "--fst_type=olabel_lookahead", "--save_relabel_opairs=relabel"
        run("fstconvert", *options, "HCL_sorted.fst", "HCLr.fst")
        for name in "HCLr.fst", "disambig_tid.int", "relabel":
            (work / name).rename(folder / name)

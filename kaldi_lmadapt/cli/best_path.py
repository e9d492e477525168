"""Write the best transcript of each lattice, as a Kaldi text file of words.

An output named .ctm, .srt, .vtt or .json gets the words' times. The lattices of two-pass have them.
Kaldi's need lattice-align-words first, and --frame-shift.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from kaldi_lmadapt.cli.common import (
    add_acoustic_scale,
    add_word_penalty,
    add_words,
    lattice_info,
    oov_symbol,
)
from kaldi_lmadapt.cli.options import Arguments, Parser, number, refuse_unused
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.tables import table_file
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lattice.archive import read_lattices
from kaldi_lmadapt.lattice.batch import map_lattices
from kaldi_lmadapt.lattice.info import LatticeInfo
from kaldi_lmadapt.lattice.times import NOT_ALIGNED
from kaldi_lmadapt.twopass.output.timed import (
    WrittenForms,
    by_channel,
    ctm_lines,
    subtitle_lines,
    timed_transcripts,
)

_TIMED_NAME = re.compile(r"(?:^|/)(ctm)$|\.(ctm|srt|vtt|json)(?:\.gz|\.xz)?$", re.IGNORECASE)


def configure(parser: Parser) -> None:
    add_words(parser)
    add_acoustic_scale(parser)
    add_word_penalty(parser)
    parser.option(
        "--frame-shift",
        "seconds between the frames of word-aligned lattices",
        type=number(0.001, 1),
    )
    parser.positional("lattice_rspec", "such as ark:lat.1.gz")
    parser.positional("text_out", "`utterance words` lines, or by its suffix a timed transcript")


def _text_lines(args: Arguments, symbols: SymbolTable, info: LatticeInfo) -> Iterator[str]:
    """A line for each utterance, also where two-pass cut it into several lattices."""
    forms = WrittenForms(info.written or {})
    paths = map_lattices(
        lambda lattice: forms.words(symbols.spell(lattice.best_path(*info.weights))),
        read_lattices(args.lattice_rspec),
    )
    spans = info.timing.spans if info.timing else {}
    by_utterance = groupby(
        paths, lambda path: spans[path[0]].utterance if path[0] in spans else path[0]
    )
    for utterance, pieces in by_utterance:
        yield " ".join([utterance, *(word for _, words in pieces for word in words)])


def _timed_lines(
    args: Arguments, symbols: SymbolTable, info: LatticeInfo, format: str
) -> Iterator[str]:
    if not (timing := info.timing_with(args.frame_shift)):
        raise LmAdaptError(f"{args.text_out} needs the words' times. {NOT_ALIGNED}.")
    lattices = read_lattices(args.lattice_rspec)
    channels = by_channel(
        timed_transcripts(lattices, symbols, replace(info, timing=timing), oov_symbol(args))
    )
    recordings = dict.fromkeys(recording for recording, _ in channels)
    if format in ("srt", "vtt") and len(recordings) > 1:
        raise LmAdaptError(
            f"subtitles are for one recording, and the lattices have {len(recordings)} "
            f"({examples(recordings, 3)}). Write .ctm or .json, or use `two-pass --subtitles`."
        )
    return ctm_lines(channels) if format == "ctm" else subtitle_lines(channels, format)


def run(args: Arguments) -> None:
    symbols = SymbolTable.read(args.words)
    info = lattice_info(args.lattice_rspec, args, symbols)
    output = table_file(args.text_out)
    if timed := _TIMED_NAME.search(str(output)):
        lines = _timed_lines(args, symbols, info, (timed[1] or timed[2]).lower())
    else:
        refuse_unused(
            args, "--frame-shift", because="unless the output is .ctm, .srt, .vtt or .json"
        )
        lines = _text_lines(args, symbols, info)
    write_lines(lines, output)

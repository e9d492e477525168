"""The options that `two-pass` and `tune` share, and the library's arguments that they stand for."""

from __future__ import annotations

import re
from pathlib import Path
from typing import cast

from kaldi_lmadapt.cli.common import MODEL_HELP
from kaldi_lmadapt.cli.dynamic import add_final_dynamic
from kaldi_lmadapt.cli.neural_options import add_neural
from kaldi_lmadapt.cli.options import Arguments, Parser, count, number, refuse_unused
from kaldi_lmadapt.cli.text_options import add_text_options
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.tables import is_specifier
from kaldi_lmadapt.recognisers.ctc.acoustic import DEFAULT_MODEL
from kaldi_lmadapt.twopass.options import Options
from kaldi_lmadapt.twopass.settings import CTC_DEFAULTS, DEFAULT_METHOD, LATTICE_DEFAULTS, MODES
from kaldi_lmadapt.twopass.speech import Audio, Lattices, Posteriors, Speech

_MODES = """\
  rescore    new scores in the first-pass lattices. The cheapest, but no new word can come out
  lookahead  decode again. The words' part of the graph is built once, with the new words, and
             each group costs little more than its decode
  reweight   decode again with the first graph, in which each word's cost is changed
  rebuild    decode again with a whole new graph for each group
The default is rescore for lattices, and lookahead for posteriors and audio."""
_ARCHIVE = re.compile(r"lat(\.\d+)?\.gz|.+\.ark(\.[gx]z)?")
_LATTICE_OPTIONS = ("--old-lm", "--old-scores", "--decoder", "--graph", "--relabel")
_AUDIO_OPTIONS = ("--acoustic-model", "--posterior-cache", "--quantize")


def _add_sources(parser: Parser) -> None:
    with parser.group("what to adapt, and to what"):
        parser.option(
            "--lm", f"the background model: {MODEL_HELP} (default: Vosk's own)", metavar="LM"
        )
        parser.option("--text", "in-domain text, from twenty sentences up: a file or a folder")
        parser.option("--collection", "general text, or its index, to retrieve passages from")
        parser.option(
            "--mix-lm",
            "a further model to interpolate with; may be repeated",
            action="append",
            metavar="LM",
        )
        parser.option("--utt2group", "`utterance group` lines; each group is adapted to separately")
        parser.option("--ref", "Kaldi text file of references, used only for scoring")


def _add_second_pass(parser: Parser) -> None:
    kaldi, ctc = LATTICE_DEFAULTS, CTC_DEFAULTS
    with parser.group("the second pass", _MODES):
        parser.option("--mode", "one of the above", choices=MODES)
        parser.option(
            "--method",
            f"a chain of methods, as in `adapt` (default: {DEFAULT_METHOD})",
            metavar="CHAIN",
        )
        parser.option(
            "--beta", "strength of the marginals (default: chosen from the data)", type=number(0, 2)
        )
        parser.option(
            "--acoustic-scale",
            f"1 / the LM weight (default: {kaldi.acoustic_scale} for lattices, "
            f"1/0.9 for Vosk, else {ctc.acoustic_scale})",
            type=number(1e-3, 100),
        )
        parser.option(
            "--word-ins-penalty",
            f"cost of each word (default: {kaldi.word_penalty} for lattices and Vosk, "
            f"else {ctc.word_penalty})",
            type=number(),
            dest="word_penalty",
        )
        parser.option(
            "--graph-ngrams",
            f"prune to this many n-grams, besides words, for a graph (default: {ctc.graph_ngrams}, "
            "or for lattices the size of their graph's model)",
            type=count,
        )
        parser.option(
            "--max-new-words",
            f"the most words that the second search gains (default: {ctc.max_new_words})",
            type=int,
        )
        parser.flag(
            "--spelled-words",
            "let words that a CTC model spells out, and that no text has, enter the second search "
            "(default: true unless --beta=0)",
            None,
        )
        parser.flag(
            "--search-control",
            "decode again for the control too, for a fair comparison (default: true with --ref)",
            None,
        )
        parser.flag(
            "--prune-lattices",
            "drop unlikely paths from large lattices, which exact rescoring makes much larger "
            "(default: true without --neural-lm)",
            None,
        )


def _add_kinds(parser: Parser) -> None:
    with parser.group("if SPEECH is lattices"):
        parser.option("--words", "the graph's words.txt")
        parser.option("--old-lm", "the graph's model or G.fst (default: --lm)", metavar="LM")
        parser.option(
            "--old-scores", "as in rescore-lattice", "cheapest", choices=("cheapest", "exact")
        )
        parser.option("--decoder", "to decode again: a program, given a folder", metavar="COMMAND")
        parser.option("--graph", "to reweight: HCLG.fst", type=Path, metavar="FILE")
        parser.option("--relabel", "for lookahead: the `relabel` file beside HCLr.fst")
    with parser.group("if SPEECH is CTC log-posteriors or audio"):
        parser.option("--tokens", "posteriors: `token column` lines, or vocab.json")
        parser.option("--blank", "the blank's token or column (default: found)", metavar="TOKEN")
        parser.option(
            "--acoustic-model",
            "audio: a Vosk model directory, or a wav2vec2 CTC model",
            DEFAULT_MODEL,
            metavar="NAME",
        )
        parser.option(
            "--group-by",
            "audio: the groups (default: each recording for Vosk, else set)",
            choices=("set", "speaker", "recording"),
        )
        parser.option(
            "--posterior-cache",
            "audio: keep posteriors here (default: in OUT_DIR)",
            type=Path,
            metavar="DIR",
        )
        parser.flag("--quantize", "audio: on a CPU, run wav2vec2 in 8-bit integers", False)
        parser.option(
            "--graph-cache",
            "keep graphs here, for other runs too (default: in OUT_DIR)",
            type=Path,
            metavar="DIR",
        )
        beam, lattice_beam = CTC_DEFAULTS.beam, CTC_DEFAULTS.lattice_beam
        parser.option("--beam", f"search beam (default: {beam})", type=number(1, 100))
        parser.option("--lattice-beam", f"(default: {lattice_beam})", type=number(1, 100))


def add_speech(parser: Parser) -> None:
    _add_sources(parser)
    add_text_options(parser)
    _add_second_pass(parser)
    add_final_dynamic(parser)
    add_neural(parser)
    _add_kinds(parser)
    parser.positional(
        "speech",
        "lattices (with --words), log-posteriors (with --tokens), or a data directory or audio",
    )
    parser.positional("out_dir", "results, and finished stages that a rerun keeps", type=Path)


def speech_of(args: Arguments) -> Speech:
    """The kind of speech that the options name, with those of its options that were given."""
    is_table = bool(args.words or args.tokens)
    looks_like_table = is_specifier(args.speech) or _ARCHIVE.fullmatch(Path(args.speech).name)
    if (args.words and args.tokens) or (looks_like_table and not is_table):
        raise LmAdaptError("for a table, give either --words (lattices) or --tokens (posteriors).")
    if not args.words:
        refuse_unused(args, *_LATTICE_OPTIONS, because="without lattices")
    if not is_table:
        audio = args.speech, args.acoustic_model, args.group_by, args.posterior_cache
        return Audio(*audio, args.blank, args.graph_cache, args.quantize)
    refuse_unused(args, *_AUDIO_OPTIONS, because="without audio")
    if args.group_by not in (None, "set"):
        raise LmAdaptError("--group-by needs audio input. Give utt2spk or segments as --utt2group.")
    if args.tokens:
        return Posteriors(args.speech, args.tokens, args.blank, args.graph_cache)
    refuse_unused(args, "--blank", "--graph-cache", because="with lattices")
    search = args.decoder, args.graph, args.relabel
    return Lattices(args.speech, args.words, args.old_lm, args.old_scores == "exact", *search)


def options_of(args: Arguments) -> Options:
    return cast(Options, {name: getattr(args, name, None) for name in Options.__annotations__})

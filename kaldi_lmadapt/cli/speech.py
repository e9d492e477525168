"""The options that `two-pass` and `tune` share, and the library's arguments that they stand for."""

from __future__ import annotations

from collections.abc import Container
from pathlib import Path
from typing import Any

from kaldi_lmadapt.cli.common import MODEL_HELP
from kaldi_lmadapt.cli.options import Arguments, Parser, refuse_unused
from kaldi_lmadapt.cli.text_options import add_text_options
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.neural.request import NEURAL
from kaldi_lmadapt.options import declared, flag_of
from kaldi_lmadapt.recognisers.registry import RECOGNISERS
from kaldi_lmadapt.recognisers.settings import CTC_OR_AUDIO, LATTICES
from kaldi_lmadapt.twopass.options import KEYWORDS, OUTPUTS, SOURCES, Options

_SPEECH_TYPES = list(dict.fromkeys(kind.speech_type for kind in RECOGNISERS))


def add_speech(parser: Parser, without: Container[str] = ()) -> None:
    """Add a run's options and arguments. The help has them under headings, everyday ones first."""
    with parser.group(SOURCES):
        parser.option(
            "--lm", f"the background model: {MODEL_HELP} (default: Vosk's own)", metavar="LM"
        )
    for heading in (OUTPUTS, NEURAL, CTC_OR_AUDIO, LATTICES):
        with parser.group(heading):
            pass
    parser.declare(*_SPEECH_TYPES, Options, without=without)
    add_text_options(parser)
    parser.positional(
        "speech",
        "audio or a data directory; lattices (with --words); log-posteriors in a table, .npy or "
        ".npz (with --tokens); or N-best lists (.json, .jsonl, or with --ac-cost)",
    )
    parser.positional("out_dir", "results, and finished stages that a rerun keeps", type=Path)


def speech_of(args: Arguments) -> Any:
    """The kind of speech that the options name, with those of its options that were given."""
    given = {name: value for name, value in vars(args).items() if value is not None}
    if given.get("group_by") == "set" and ("words" in given or "tokens" in given):
        del given["group_by"]  # a table's default
    named = [kind for kind in RECOGNISERS if kind.is_named(args.speech, given)]
    if not named or ("words" in given and "tokens" in given):
        raise LmAdaptError("for a table, give either --words (lattices) or --tokens (posteriors).")
    own = declared(named[0].speech_type)
    for other in _SPEECH_TYPES:
        flags = (
            flag_of(name, other) for name in declared(other).keys() & given.keys() - own.keys()
        )
        refuse_unused(args, *sorted(flags), because=f"with {named[0].name}")
    values = {
        name: known.parse(given[name]) if known.parse else given[name]
        for name, known in own.items()
        if name in given
    }
    return named[0].speech_type(args.speech, **values)


def keywords_of(args: Arguments) -> dict[str, Any]:
    """The keyword arguments of `two_pass`."""
    return {name: getattr(args, name, None) for name in KEYWORDS}

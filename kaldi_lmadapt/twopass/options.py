"""The options of a run. Each field is a keyword of `two_pass`, and an option of the command."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from os import PathLike
from typing import Any

from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.adapt.support.constants import TUNED
from kaldi_lmadapt.adapt.support.dynamic_options import (
    CLASS_WEIGHT,
    DYNAMIC,
    WORD_CACHES,
    DynamicOptions,
)
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.neural.request import NEURAL, NeuralOptions
from kaldi_lmadapt.options import check_options, declared, flag_of, option
from kaldi_lmadapt.recognisers.interface import Recogniser
from kaldi_lmadapt.recognisers.settings import SECOND_PASS, SearchSettings
from kaldi_lmadapt.text.options import TextOptions
from kaldi_lmadapt.twopass.estimate.methods import DEFAULT_METHOD, chain_of
from kaldi_lmadapt.twopass.output.timed import SUBTITLE_FORMATS

SOURCES = "what to adapt, and to what"
OUTPUTS = "outputs"
_RECORDED = (
    "beta",
    "search_control",
    "write_models",
    "keep_models",
    "prune_lattices",
    "neural_counts",
)
_TEXT_OPTIONS = ("language", "text_format", "text_field", "text_encoding")

Text = FileName | Corpus | Iterable[str]


@dataclass(frozen=True, eq=False)
class Options(NeuralOptions, DynamicOptions, SearchSettings):
    """All that a run is told besides its speech, model and directory.

    Attributes:
        given: the names of those that the user set.
    """

    text: Text | None = option(
        "in-domain text, from twenty sentences up: a file or a folder", SOURCES
    )
    hotwords: FileName | Iterable[str] | Mapping[str, float] | None = option(
        "names and phrases to expect, in any list that `boost` takes", SOURCES
    )
    collection: Text | Collection | None = option(
        "general text, or its index, to retrieve passages from", SOURCES
    )
    mix_lm: Sequence[FileName | BackoffModel] = option(
        "a further model to interpolate with; may be repeated", SOURCES, (), kind=list, metavar="LM"
    )
    utt2group: FileName | Mapping[str, str] | None = option(
        "`utterance group` lines; each group is adapted to separately", SOURCES
    )
    ref: FileName | Mapping[str, str | Sequence[str]] | None = option(
        "Kaldi text file of references, used only for scoring", SOURCES
    )

    method: str = option(
        "a chain of methods, as in `adapt`", SECOND_PASS, DEFAULT_METHOD, metavar="CHAIN"
    )
    beta: float | None = option(
        "strength of the marginals (default: chosen from the data)",
        SECOND_PASS,
        kind=float,
        bounds=(0, 2),
    )
    search_control: bool = option(
        "decode again for the control too, for a fair comparison (default: true with --ref)",
        SECOND_PASS,
        False,
        kind=bool,
    )
    prune_lattices: bool = option(
        "drop unlikely paths from large lattices, which exact rescoring makes much larger "
        "(default: true without --neural-lm)",
        SECOND_PASS,
        True,
        kind=bool,
    )

    neural_counts: bool = option(
        "adapt to the words that it expects in the speech (default: true unless --beta=0)",
        NEURAL,
        False,
        kind=bool,
        needs=["neural_lm"],
    )
    neural_rescore: bool = option(
        "rescore with it last", NEURAL, True, kind=bool, needs=["neural_lm"]
    )

    # The marginals are adapted already, and the collection has classes of its own.
    cache: str | None = option(
        "interpolate with the recent words or pairs", DYNAMIC, choices=WORD_CACHES
    )
    class_weight: float | None = option(
        "weight of the collection's class model, or 0 for none (default: 0 for CTC, else fitted "
        f"to each group), or of --class-lm (default: {CLASS_WEIGHT})",
        DYNAMIC,
        kind=float,
        bounds=(0, 1),
        needs=("class_lm", "collection"),
    )

    write_lm: FileName | None = option(
        "write one model from all that the run learnt, in any form that `adapt` writes",
        OUTPUTS,
        metavar="LM_OUT",
    )
    subtitles: Sequence[str] = option(
        "write subtitles/ for each recording in srt, vtt or json; may be repeated",
        OUTPUTS,
        (),
        kind=list,
        metavar="FORMAT",
    )
    write_models: bool = option("write each group's whole model as ARPA", OUTPUTS, False, kind=bool)
    keep_models: bool = option(
        "write models/, with a folder for each group", OUTPUTS, True, kind=bool
    )

    # Every command that reads text has these. `TextOptions` checks them.
    normalize_text: bool = True
    language: str | None = None
    text_format: str | None = None
    text_field: str | None = None
    text_encoding: str | None = None
    write_text: FileName | None = None

    given: frozenset[str] = frozenset()

    @property
    def reading(self) -> TextOptions:
        """How the text is read, or the collection if there is no text."""
        return TextOptions(self.normalize_text, *(getattr(self, name) for name in _TEXT_OPTIONS))

    def recorded(self, unused: Iterable[str] = ()) -> dict[str, Any]:
        """The settings for `summary.json`, with None for those that the run had no use for."""
        names = [*declared(SearchSettings), *_RECORDED]
        is_default = self.method == DEFAULT_METHOD
        return {
            **{name: None if name in unused else getattr(self, name) for name in names},
            "method": None if is_default else self.method,
            "method_name": self.method,
            "constants": asdict(TUNED) if is_default else None,
        }


KEYWORDS = [each.name for each in fields(Options) if each.name != "given"]


def _check_effects(recogniser: Recogniser, options: Options) -> None:
    """Refuse what can have no effect. One script may serve several modes, so those only warn."""
    speech = recogniser.speech
    given = {name: getattr(options, name) for name in options.given}
    for each in fields(speech)[1:]:
        if getattr(speech, each.name) != each.default:
            given[each.name] = getattr(speech, each.name)
    for name in sorted(given.keys() & recogniser.refused.keys()):
        raise LmAdaptError(
            f"{flag_of(name)} has no effect with {recogniser.name}. {recogniser.refused[name]}. "
            "Leave it out."
        )
    for name in (*_TEXT_OPTIONS, "write_text"):
        is_used = "text" in given or (name != "write_text" and "collection" in given)
        is_used |= name in ("language", "text_encoding") and "hotwords" in given
        if name in given and not is_used:
            raise LmAdaptError(f"{flag_of(name)} has no effect without --text. Leave it out.")
    if options.neural_lm and not (options.neural_counts or options.neural_rescore):
        raise LmAdaptError(
            "--neural-lm has no effect with neither its counts nor its rescoring. "
            "Give --neural-counts=true or --neural-rescore=true."
        )
    if options.write_models and not options.keep_models:
        raise LmAdaptError("--write-models needs models/. Leave out --keep-models=false.")
    if given.get("group_by", "set") != "set" and "utt2group" in given:
        raise LmAdaptError("--group-by and --utt2group both name the groups. Give one.")
    for unknown in sorted({*options.subtitles} - {*SUBTITLE_FORMATS}):
        raise LmAdaptError(
            f"unknown subtitles `{unknown}`. Choose from {', '.join(SUBTITLE_FORMATS)}."
        )
    if options.subtitles and (cause := recogniser.why_no_times()):
        raise LmAdaptError(f"--subtitles needs the words' times. {cause}.")
    idle = recogniser.idle_options(options)
    if options.write_lm:
        idle -= {"graph_ngrams", "max_new_words"}
    if not options.searches_again:
        idle.add("search_control")
    for name in sorted(idle):
        if given.get(name, False) is not False:
            log.warning("%s has no effect with --mode=%s", flag_of(name), options.mode)
    if chain := chain_of(options.method, options.beta):
        inputs = {"text": True, "collection": "collection" in given, "models": options.mix_lm}
        chain.require([name for name, is_given in inputs.items() if is_given])


def options_for(recogniser: Recogniser, keywords: Mapping[str, Any]) -> Options:
    """The recogniser's defaults, with whatever the user set, checked. None asks for the default."""
    if unknown := keywords.keys() - set(KEYWORDS):
        raise TypeError(f"two_pass() got an unexpected keyword argument {min(unknown)!r}")
    given = {name: value for name, value in keywords.items() if value is not None}
    if isinstance(given.get("mix_lm"), str | PathLike | BackoffModel):
        given["mix_lm"] = [given["mix_lm"]]
    if "subtitles" in given:
        asked = given["subtitles"]
        given["subtitles"] = (asked if isinstance(asked, str) else ",".join(asked)).split(",")
    check_options(Options, given)
    if given.get("normalize_text", True) not in (True, False):
        raise LmAdaptError(f"normalize_text is {given['normalize_text']!r}. Give True or False.")
    implied: dict[str, Any] = {
        # With β = 0 the user asks that nothing be learnt from the speech.
        "spelled_words": given.get("beta") != 0,
        "neural_counts": "neural_lm" in given and given.get("beta") != 0,
        # A neural LM can raise a path from far behind, and does its own pruning.
        "prune_lattices": "neural_lm" not in given or not given.get("neural_rescore", True),
        "search_control": "ref" in given,
    }
    if not (recogniser.takes_classes or "class_lm" in given):
        implied["class_weight"] = 0
    options = Options(**{**recogniser.defaults(given), **implied, **given}, given=frozenset(given))
    _check_effects(recogniser, options)
    return replace(options, search_control=options.search_control and options.searches_again)

"""The keyword arguments of `two_pass`, and the settings that follow from them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, Literal

from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.text.options import TextOptions
from kaldi_lmadapt.twopass.final_options import FinalOptions
from kaldi_lmadapt.twopass.methods import chain_of
from kaldi_lmadapt.twopass.settings import MODES, Settings
from kaldi_lmadapt.twopass.speech import Audio, Lattices, Speech

_BOUNDS = {
    "acoustic_scale": (1e-3, 100),
    "word_penalty": (-math.inf, math.inf),
    "beam": (1, 100),
    "lattice_beam": (1, 100),
    "graph_ngrams": (1, math.inf),
    "max_new_words": (0, math.inf),
    "beta": (0, 2),
}
_FLAGS = {
    "normalize_text",
    "spelled_words",
    "search_control",
    "write_models",
    "keep_models",
    "prune_lattices",
}


class Options(FinalOptions, total=False):
    """Each is the option of the `two-pass` command of the same name. None asks for the default."""

    text: FileName | Corpus | Iterable[str] | None
    collection: FileName | Collection | Corpus | Iterable[str] | None
    normalize_text: bool | None
    language: str | None
    text_format: str | None
    text_field: str | None
    text_encoding: str | None
    write_text: FileName | None
    mix_lm: Sequence[FileName | BackoffModel] | None
    utt2group: FileName | Mapping[str, str] | None
    ref: FileName | Mapping[str, str | Sequence[str]] | None
    mode: Literal["rescore", "lookahead", "reweight", "rebuild"] | None
    method: str | None
    beta: float | None
    acoustic_scale: float | None
    word_penalty: float | None
    beam: float | None
    lattice_beam: float | None
    graph_ngrams: int | None
    max_new_words: int | None
    spelled_words: bool | None
    search_control: bool | None
    write_models: bool | None
    keep_models: bool | None
    prune_lattices: bool | None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_values(given: Mapping[str, Any]) -> None:
    for name, (least, most) in _BOUNDS.items():
        value = given.get(name, max(least, 0))
        if not (math.isfinite(value) and least <= value <= most):
            raise LmAdaptError(f"{name} is {value}. Give a number from {least} to {most}.")
    for name in given.keys() & _FLAGS:
        if given[name] not in (True, False):
            raise LmAdaptError(f"{name} is {given[name]!r}. Give True or False.")
    if given.get("mode", MODES[0]) not in MODES:
        raise LmAdaptError(f"unknown mode `{given['mode']}`. Choose from {', '.join(MODES)}.")


def _check_for_vosk(speech: Audio, settings: Settings, given: Mapping[str, Any]) -> None:
    if settings.mode not in ("rescore", "lookahead"):
        raise LmAdaptError(
            f"--mode={settings.mode} is not for a Vosk model. Leave it out to decode again with "
            "each group's model, or give --mode=rescore."
        )
    for name in ("beam", "lattice_beam"):
        if name in given:
            raise LmAdaptError(
                f"Vosk takes its beams from its directory. Set {_flag(name)} in conf/model.conf."
            )
    for_ctc = [
        field.name
        for field in fields(speech)
        if field.name not in ("path", "acoustic_model", "group_by")
        and getattr(speech, field.name) != field.default
    ]
    for name in (*for_ctc, *(given.keys() & {"max_new_words", "spelled_words"})):
        raise LmAdaptError(f"{_flag(name)} has no effect with a Vosk model. Leave it out.")


def _check_effects(speech: Speech, settings: Settings, given: Mapping[str, Any]) -> None:
    """Refuse what can have no effect. One script may serve several modes, so those only warn."""
    has_lattices = isinstance(speech, Lattices)
    if isinstance(speech, Audio) and speech._is_for_vosk:
        _check_for_vosk(speech, settings, given)
    for name in ("beam", "lattice_beam", "spelled_words") if has_lattices else ():
        if name in given:
            raise LmAdaptError(
                f"{_flag(name)} is for the embedded decoder, and has no effect on lattices. "
                "Leave it out."
            )
    if settings.write_models and not settings.keep_models:
        raise LmAdaptError("--write-models needs models/. Leave out --keep-models=false.")
    if isinstance(speech, Audio) and speech.group_by not in (None, "set") and "utt2group" in given:
        raise LmAdaptError("--group-by and --utt2group both name the groups. Give one.")
    is_used = {
        "graph_ngrams": settings.takes_new_words or not has_lattices,
        "max_new_words": settings.takes_new_words,
        "spelled_words": settings.takes_new_words or not given.get("spelled_words"),
        "search_control": settings.searches_again or not given.get("search_control"),
        "decoder": settings.searches_again,
        "graph": settings.mode == "reweight",
        "relabel": settings.mode == "lookahead",
    }
    for name, used in is_used.items():
        if not used and (name in given or getattr(speech, name, None)):
            log.warning("%s has no effect with --mode=%s", _flag(name), settings.mode)


def text_options_of(options: Options) -> TextOptions:
    """How the text is read, or the collection if there is no text."""
    named = ("language", "text_format", "text_field", "text_encoding")
    has_text = options.get("text") is not None
    for name in (*named, "write_text"):
        is_used = has_text or (name != "write_text" and options.get("collection") is not None)
        if options.get(name) is not None and not is_used:
            raise LmAdaptError(f"{_flag(name)} has no effect without --text. Leave it out.")
    values: list[Any] = [options.get(name) for name in named]
    return TextOptions(options.get("normalize_text") is not False, *values)


def settings_of(speech: Speech, options: Options) -> Settings:
    """The defaults for this kind of speech, with whatever the user set."""
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"two_pass() got an unexpected keyword argument {min(unknown)!r}")
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    _check_values(given)
    chosen = {field.name: given[field.name] for field in fields(Settings) if field.name in given}
    settings = replace(speech._defaults(), **chosen)
    _check_effects(speech, settings, given)
    if chain := chain_of(settings):
        inputs = {"text": True, "collection": "collection" in given, "models": given.get("mix_lm")}
        chain.require([name for name, is_given in inputs.items() if is_given])
    # With β = 0 the user asks that nothing be learnt from the speech.
    settings = replace(settings, spelled_words=given.get("spelled_words", settings.beta != 0))
    # A neural LM can raise a path from far behind, and does its own pruning.
    prunes = given.get("prune_lattices", "neural_lm" not in given)
    wanted = given.get("search_control", "ref" in given)
    return replace(
        settings, prune_lattices=prunes, search_control=wanted and settings.searches_again
    )

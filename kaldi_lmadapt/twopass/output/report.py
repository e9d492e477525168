"""`report.html`: one page, with no scripts. `report.html.j2` has its text."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import jinja2

from kaldi_lmadapt.kaldi.text import encode
from kaldi_lmadapt.scoring.difference import differences
from kaldi_lmadapt.scoring.significance import FEWEST_UTTERANCES, TOO_FEW_UTTERANCES
from kaldi_lmadapt.twopass.output.outcome import Outcome
from kaldi_lmadapt.twopass.output.summary import (
    HOW_WER_IS_COUNTED,
    Scorer,
    fewer_errors,
    is_for_kaldi,
)

# These keep the page to a few megabytes, whatever the size of the corpus.
_MAX_GROUPS = 500
_MAX_CHANGES = 2000
_MAX_PLAYERS = 300
_CONTEXT_WORDS = 6
_MAX_RUN_WORDS = 24
_LEAD_SECONDS = 0.3
_PLAYABLE = (
    ".wav",
    ".flac",
    ".opus",
    ".ogg",
    ".oga",
    ".mp3",
    ".m4a",
    ".m4b",
    ".aac",
    ".webm",
    ".mp4",
)


class _Change(NamedTuple):
    """Words of the first pass, the final words in their place, and some words on either side.

    Attributes:
        cause: a value of `Outcome.word_sources`, or the pass that first had the new words.
        start: the second of its recording, if words have times.
        audio: the address of that stretch of the recording, if it can be played.
    """

    key: str
    before: Sequence[str]
    old: Sequence[str]
    new: Sequence[str]
    after: Sequence[str]
    cause: str
    more_errors: int
    start: float | None
    audio: str | None


def _shortened(words: Sequence[str]) -> Sequence[str]:
    half = _MAX_RUN_WORDS // 2
    return words if len(words) <= _MAX_RUN_WORDS else [*words[:half], "…", *words[-half:]]


def _places(run: slice) -> range:
    """The places of a run of new words. An empty run has that of the next word."""
    return range(run.start, max(run.stop, run.start + 1))


def _differing(old: Sequence[str], new: Sequence[str]) -> set[int]:
    return {place for _, run in differences(old, new) for place in _places(run)}


def _utterance_changes(
    key: str, outcome: Outcome, scorer: Scorer | None, folder: Path
) -> Iterator[_Change]:
    passes = {name: table[key] for name, table in outcome.transcripts.items()}
    old, new = passes["first_pass"], outcome.final[key]
    if old == new:
        return
    fair = ["control"] if outcome.is_control_fair else []
    still_differs = {name: _differing(passes[name], new) for name in (*fair, "adapted")}
    times = outcome.times.get(key)
    runs = list(differences(old, new))
    more_errors = 0
    if scorer and key in scorer.references and len(runs) == 1:
        more_errors = scorer.errors(key, new).errors - scorer.errors(key, old).errors
    for was, run in runs:
        sources = filter(None, map(outcome.word_sources.get, new[run]))
        settled = (
            name for name, differing in still_differs.items() if differing.isdisjoint(_places(run))
        )
        shown = slice(max(run.start - _CONTEXT_WORDS, 0), run.stop + _CONTEXT_WORDS)
        start = audio = None
        if times:
            start = max(times[shown][0].start - _LEAD_SECONDS, 0)
            if (path := outcome.audio.get(key)) and path.suffix.lower() in _PLAYABLE:
                address = quote(os.fsencode(os.path.relpath(path.absolute(), folder.resolve())))
                audio = f"{address}#t={start:.2f},{times[shown][-1].end + _LEAD_SECONDS:.2f}"
        yield _Change(
            key=key,
            before=new[shown.start : run.start],
            old=_shortened(old[was]),
            new=_shortened(new[run]),
            after=new[run.stop : shown.stop],
            cause=next(chain(sources, settled), "final"),
            more_errors=more_errors,
            start=start,
            audio=audio,
        )


def _with_bar(name: str, group: Mapping[str, Any]) -> dict[str, Any]:
    """A group with its bar's length: its fall in WER, or else the percentage of words changed."""
    if errors := group.get("errors"):
        bar = (errors["first_pass"] - errors["final"]) / max(errors["words"], 1)
    else:
        bar = group["final_changed_words"] / max(group["words"], 1)
    return {**group, "name": name, "bar": 100 * bar}


def render_report(
    summary: Mapping[str, Any], outcome: Outcome, scorer: Scorer | None, folder: Path
) -> str:
    """The page, which is to lie in `folder`. Whatever it shows of the user's text is escaped."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    changes = (
        each for key in outcome.final for each in _utterance_changes(key, outcome, scorer, folder)
    )
    page = templates.get_template("report.html.j2").render(
        run=summary,
        groups=[_with_bar(*entry) for entry in islice(summary["groups"].items(), _MAX_GROUPS)],
        changes=list(islice(changes, _MAX_CHANGES)),
        has_more_changes=bool(next(changes, None)),
        max_players=_MAX_PLAYERS,
        word_sources=outcome.word_sources,
        fewer_errors=fewer_errors,
        how_wer_is_counted=HOW_WER_IS_COUNTED if is_for_kaldi(summary) else "",
        too_few=TOO_FEW_UTTERANCES if summary["utterances"] < FEWEST_UTTERANCES else None,
    )
    return encode(page).decode(errors="replace")  # words need not be UTF-8

"""`report.html`: one page with no scripts and nothing to fetch. `report.html.j2` has its text."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import jinja2

from kaldi_lmadapt.kaldi.text import encode
from kaldi_lmadapt.scoring.difference import word_difference
from kaldi_lmadapt.scoring.significance import FEWEST_UTTERANCES, TOO_FEW_UTTERANCES
from kaldi_lmadapt.twopass.output.outcome import Outcome
from kaldi_lmadapt.twopass.output.summary import HOW_WER_IS_COUNTED, Scorer, fewer_errors

# These keep the page to a few megabytes, whatever the size of the corpus.
_MAX_GROUPS = 500
_MAX_CHANGES = 2000
_MAX_RUNS = 60
_MAX_RUN_WORDS = 24


class _Change(NamedTuple):
    """A changed utterance. `runs` are its stretches of "same", "del" and "ins" words."""

    key: str
    more_errors: int
    runs: list[tuple[str, str]]
    is_cut: bool


def _shortened(run: str) -> str:
    words = run.split(" ")
    half = _MAX_RUN_WORDS // 2
    return run if len(words) <= _MAX_RUN_WORDS else " ".join([*words[:half], "…", *words[-half:]])


def _changes(outcome: Outcome, scorer: Scorer | None) -> Iterator[_Change]:
    for key, new in outcome.final.items():
        if new == (old := outcome.transcripts["first_pass"][key]):
            continue
        more_errors = 0
        if scorer and key in scorer.references:
            more_errors = scorer.errors(key, new).errors - scorer.errors(key, old).errors
        runs = word_difference(old, new)
        shown = [(kind, _shortened(words)) for kind, words in islice(runs, _MAX_RUNS)]
        yield _Change(key, more_errors, shown, is_cut=bool(next(runs, None)))


def _with_bar(name: str, group: Mapping[str, Any]) -> dict[str, Any]:
    """A group with its bar's length: its fall in WER, or else the percentage of words changed."""
    if errors := group.get("errors"):
        bar = (errors["first_pass"] - errors["final"]) / max(errors["words"], 1)
    else:
        bar = group["final_changed_words"] / max(group["words"], 1)
    return {**group, "name": name, "bar": 100 * bar}


def render_report(summary: Mapping[str, Any], outcome: Outcome, scorer: Scorer | None) -> str:
    """The page. Whatever it shows of the user's text is escaped."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("report.html.j2").render(
        run=summary,
        groups=[_with_bar(*entry) for entry in islice(summary["groups"].items(), _MAX_GROUPS)],
        changes=list(islice(_changes(outcome, scorer), _MAX_CHANGES)),
        fewer_errors=fewer_errors,
        how_wer_is_counted=HOW_WER_IS_COUNTED,
        too_few=TOO_FEW_UTTERANCES if summary["utterances"] < FEWEST_UTTERANCES else None,
    )
    return encode(page).decode(errors="replace")  # words need not be UTF-8

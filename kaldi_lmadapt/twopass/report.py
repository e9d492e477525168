"""`report.html`: one page with no scripts and nothing to fetch."""

from __future__ import annotations

import html
from collections.abc import Collection, Iterable, Mapping, Sequence
from importlib.resources import files
from itertools import islice
from typing import Any

from kaldi_lmadapt.kaldi.text import encode
from kaldi_lmadapt.scoring.difference import word_difference
from kaldi_lmadapt.scoring.error_rate import Transcripts, count_errors
from kaldi_lmadapt.scoring.significance import FEWEST_UTTERANCES, TOO_FEW_UTTERANCES
from kaldi_lmadapt.twopass.summary import HOW_WER_IS_COUNTED, fewer_errors

# These keep the page to a few megabytes, whatever the size of the corpus.
_MAX_GROUPS, _MAX_CHANGES, _MAX_LISTED, _MAX_RUNS, _MAX_RUN_WORDS = 500, 2000, 100, 60, 24
_PASS_NAMES = {
    "first_pass": "First pass",
    "control": "Control",
    "adapted": "Adapted",
    "final": "Final rescoring",
}
_CONTROL = (
    "The control is a second pass with the same text, mixed with weights fitted to each group. "
    "It has no retrieved passages and no word factors."
)
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


class _Markup(str):
    """HTML that this module built. Any other string is a user's text, and is escaped."""


def _join(parts: Iterable[object]) -> _Markup:
    return _Markup(
        "".join(
            part
            if isinstance(part, _Markup)
            else html.escape(encode(str(part)).decode(errors="replace"))
            for part in parts
        )
    )


def _tag(name: str, *children: object, **attributes: object) -> _Markup:
    pairs = "".join(f' {key.rstrip("_")}="{_join([value])}"' for key, value in attributes.items())
    return _Markup(f"<{name}{pairs}>{_join(children)}</{name}>")


def _table(heads: Iterable[str], rows: Iterable[Iterable[object]], **attributes: object) -> _Markup:
    head = _tag("tr", *(_tag("th", text) for text in heads))
    return _tag(
        "table",
        head,
        *(_tag("tr", *(_tag("td", cell) for cell in row)) for row in rows),
        **attributes,
    )


def _listed(words: Collection[str]) -> str:
    more = len(words) - _MAX_LISTED
    return ", ".join(islice(words, _MAX_LISTED)) + (f" and {more:,} more" if more > 0 else "")


def _gain(comparison: Mapping[str, Any]) -> str:
    low, high = comparison["gain_interval"]
    return (
        f"{fewer_errors(comparison)} (95% interval of the gain: {low:.1f}% to {high:.1f}%; "
        f"p = {comparison['t_test_p']:.2g})"
        + ("." if comparison["t_test_p"] < 0.05 else ", which may be chance.")
    )


def _error_rates(summary: Mapping[str, Any]) -> Iterable[_Markup]:
    wer = summary["wer"]
    yield _tag(
        "p",
        "WER went from ",
        _tag("b", f"{wer['first_pass']:.2f}%"),
        " in the first pass to ",
        _tag("b", f"{wer['final']:.2f}%"),
        f": {_gain(summary['against_first_pass'])}",
        class_="verdict",
    )
    rows = (
        (
            _PASS_NAMES[name],
            f"{wer[name]:.2f}",
            "{:.2f} to {:.2f}".format(*summary["wer_interval"][name]),
            summary["errors"][name],
        )
        for name in summary["passes"]
    )
    yield _table(("Pass", "WER %", "95% interval", "Errors"), rows, id="wer")
    if summary["utterances"] < FEWEST_UTTERANCES:
        yield _tag("p", TOO_FEW_UTTERANCES, class_="note")
    yield _tag("p", HOW_WER_IS_COUNTED, class_="note")
    yield _tag(
        "p", f"Against the control, the adapted pass made {_gain(summary['against_control'])}"
    )


def _overview(summary: Mapping[str, Any]) -> Iterable[_Markup]:
    if "wer" in summary:
        yield from _error_rates(summary)
    else:
        yield _tag(
            "p",
            f"{summary['final_changed_words']:,} words differ from the first pass, in "
            f"{summary['final_changed_utterances']:,} of {summary['utterances']:,} utterances. "
            "Without references, the effect on errors is unknown.",
            class_="verdict",
        )
    yield _tag(
        "p",
        f"{_CONTROL} The adapted pass differs from it by {summary['changed_words']:,} words, in "
        f"{summary['changed_utterances']:,} of {summary['utterances']:,} utterances.",
        class_="note",
    )
    if ppl := summary["held_out_ppl"]:
        yield _tag(
            "p",
            f"Perplexity of the hypotheses, each held out from the counts: {ppl['control']:.1f} "
            f"for the control, {ppl['adapted']:.1f} adapted.",
            class_="note",
        )
    if new_words := summary["new_words"]:
        yield _tag("h2", "New words that came out")
        yield _tag("p", _listed([f"{word} ({n:,})" for word, n in new_words.items()]), id="new")


def _bar(value: float, largest: float, signed: bool) -> _Markup:
    zero = 50 if signed else 0
    width = (100 - zero) * abs(value) / (largest or 1)
    left, kind = (zero, "better") if value >= 0 else (zero - width, "worse")
    bar = _tag("rect", x=f"{left:.1f}%", y=2, width=f"{width:.1f}%", height=10, class_=kind)
    return _tag(
        "svg", bar, _tag("line", x1=f"{zero}%", x2=f"{zero}%", y1=0, y2=14), role="presentation"
    )


def _plot(groups: Mapping[str, Any], scored: bool) -> _Markup:
    rows: list[tuple[Any, ...]] = []
    for name, group in groups.items():
        if scored:
            words = max(group["errors"]["words"], 1)
            first, control, final = (
                100 * group["errors"][step] / words for step in ("first_pass", "control", "final")
            )
            rows.append((first - final, name, f"{first:.2f}", f"{control:.2f}", f"{final:.2f}"))
        else:
            changed, words = group["final_changed_words"], group["words"]
            rows.append((100 * changed / max(words, 1), name, words, changed))
    largest = max((abs(row[0]) for row in rows), default=0)
    heads = (
        ("First pass", "Control", "Final", "Gain", "← worse | better →")
        if scored
        else ("Words", "Changed", "%", "")
    )
    cells = (
        (*rest, f"{value:.2f}", _bar(value, largest, scored))
        for value, *rest in sorted(rows, reverse=True)
    )
    return _table(("Group", *heads), cells, class_="plot")


def _evidence(name: str, group: Mapping[str, Any]) -> _Markup:
    words = [f"{word} ×{factor:g}" for word, factor, _ in group.get("boosted", ())]
    parts = [_tag("summary", _tag("b", name), " ", _tag("small", ", ".join(words[:5])))]
    parts.append(_tag("p", ", ".join(words) or "No word was boosted."))
    if group.get("new_words"):
        parts.append(_tag("p", "New words: ", _listed(group["new_words"])))
    if group.get("kept_first_pass"):
        parts.append(_tag("p", "Kept from the first pass: ", _listed(group["kept_first_pass"])))
    for passage in group.get("passages", ()):
        source = f"document {passage['document']}, similarity {passage['similarity']:.2f}"
        parts.append(_tag("blockquote", _tag("small", source), " ", passage["start"], " …"))
    return _tag("details", *parts)


def _shortened(run: str) -> str:
    words, half = run.split(" "), _MAX_RUN_WORDS // 2
    return run if len(words) <= _MAX_RUN_WORDS else " ".join([*words[:half], "…", *words[-half:]])


def _change(
    key: str, old: Sequence[str], new: Sequence[str], references: Transcripts | None
) -> _Markup:
    parts: list[object] = [_tag("small", key), " "]
    if references is not None and key in references:
        change = (
            count_errors(references[key], new).errors - count_errors(references[key], old).errors
        )
        parts += (
            [_tag("b", f"{change:+d}", class_="worse" if change > 0 else "better"), " "]
            if change
            else []
        )
    runs = word_difference(old, new)
    for kind, words in islice(runs, _MAX_RUNS):
        parts += [_shortened(words) if kind == "same" else _tag(kind, _shortened(words)), " "]
    if next(runs, None):
        parts.append(_tag("small", "(and further changes)"))
    return _tag("p", *parts, class_="change")


def _first(shown: int, count: int) -> str:
    return f" (the first {shown:,} of {count:,})" if count > shown else ""


def render_report(
    summary: Mapping[str, Any],
    first_pass: Transcripts,
    final: Transcripts,
    references: Transcripts | None,
) -> str:
    groups = dict(islice(summary["groups"].items(), _MAX_GROUPS))
    changed = islice((key for key in final if final[key] != first_pass[key]), _MAX_CHANGES)
    body = _tag(
        "body",
        _tag("h1", "Two-pass adaptation"),
        _tag(
            "p",
            f"Mode {summary['settings']['mode']}, {len(summary['groups']):,} groups",
            class_="note",
        ),
        *_overview(summary),
        _tag("h2", "By group", _first(_MAX_GROUPS, len(summary["groups"]))),
        _plot(groups, "wer" in summary),
        _tag("h2", "Words boosted most, and passages retrieved"),
        *(_evidence(name, group) for name, group in groups.items()),
        _tag("h2", "Changed utterances", _first(_MAX_CHANGES, summary["final_changed_utterances"])),
        _tag(
            "p",
            _tag("del", "First pass"),
            " ",
            _tag("ins", "final"),
            "; a signed number is the change in errors.",
            class_="note",
        ),
        *(_change(key, first_pass[key], final[key], references) for key in changed),
    )
    style = (files(__package__) / "report.css").read_text()
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>Two-pass adaptation</title><style>{style}</style></head>{body}</html>"
    )

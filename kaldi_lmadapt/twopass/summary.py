"""The figures of a run: `summary.json`, and the lines that it prints. See docs/formats.md."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from kaldi_lmadapt.kaldi.log import examples
from kaldi_lmadapt.scoring.error_rate import Transcripts, count_errors
from kaldi_lmadapt.scoring.significance import compare_pairs, rate_interval

if TYPE_CHECKING:
    from kaldi_lmadapt.twopass.outcome import Outcome

SUMMARY_VERSION = 1
HOW_WER_IS_COUNTED = (
    "Errors are counted at one LM weight, with <unk> removed; local/score.sh searches for the "
    "best weight, so its figure may differ."
)
_SCORED = ("first_pass", "control", "adapted", "final")


class _ErrorTally:
    """How many utterances had each length and number of errors: all that the statistics need."""

    def __init__(self) -> None:
        self._by_length: dict[str, Counter[tuple[int, int]]] = {name: Counter() for name in _SCORED}
        self._against_control: Counter[tuple[int, int]] = Counter()
        self._against_first_pass: Counter[tuple[int, int]] = Counter()

    def add(self, words: int, errors: Mapping[str, int]) -> None:
        for name in _SCORED:
            self._by_length[name][errors[name], words] += 1
        self._against_control[errors["control"], errors["adapted"]] += 1
        self._against_first_pass[errors["first_pass"], errors["final"]] += 1

    def figures(self) -> dict[str, Any]:
        words = sum(length * n for (_, length), n in self._by_length["final"].items())
        totals = {
            name: sum(errors * n for (errors, _), n in pairs.items())
            for name, pairs in self._by_length.items()
        }
        return {
            "wer": {name: 100 * errors / max(words, 1) for name, errors in totals.items()},
            "wer_interval": {name: rate_interval(pairs) for name, pairs in self._by_length.items()},
            "errors": totals,
            "reference_words": words,
            "against_first_pass": asdict(compare_pairs(self._against_first_pass)),
            "against_control": asdict(compare_pairs(self._against_control)),
        }


def summarise(outcome: Outcome, references: Transcripts | None) -> dict[str, Any]:
    """The summary of an outcome, from one utterance at a time."""
    tally, groups = _ErrorTally(), outcome.new_table()
    totals: Counter[str] = Counter()
    new_words: Counter[str] = Counter()
    for name, group in outcome.groups.items():
        counts: Counter[str] = Counter()
        came_out: Counter[str] = Counter()
        group_errors = Counter(dict.fromkeys([*_SCORED, "words"], 0))
        for key in group["utterances"]:
            passes = {step: table[key] for step, table in outcome.transcripts.items()}
            passes.setdefault("final", passes["adapted"])
            _count_changes(passes, counts)
            came_out.update(filter(outcome.new_words.__contains__, passes["final"]))
            if references is not None and (reference := references.get(key)) is not None:
                errors = {step: count_errors(reference, passes[step]).errors for step in _SCORED}
                tally.add(len(reference), errors)
                group_errors.update(errors, words=len(reference))
        groups[name] = (
            group
            | {key: counts[key] for key in ("words", "changed_words", "final_changed_words")}
            | {"new_words": [word for word, _ in came_out.most_common()]}
            | ({} if references is None else {"errors": dict(group_errors)})
        )
        totals.update(counts)
        new_words.update(came_out)
    changes = "changed_utterances", "changed_words"
    summary: dict[str, Any] = {
        "version": SUMMARY_VERSION,
        "settings": outcome.settings,
        "passes": [step for step in _SCORED if step in outcome.transcripts],
        "utterances": len(outcome.final),
        **{prefix + key: totals[prefix + key] for prefix in ("", "final_") for key in changes},
        "new_words": dict(new_words.most_common()),
        "held_out_ppl": _held_out_perplexity(outcome.groups.values()),
        "seconds": {stage: round(seconds, 2) for stage, seconds in outcome.seconds.items()},
    }
    if references is not None:
        for key in references:
            if key not in outcome.final:
                tally.add(len(references[key]), dict.fromkeys(_SCORED, len(references[key])))
        summary |= tally.figures()
    return summary | {"groups": groups}


def _count_changes(passes: Transcripts, counts: Counter[str]) -> None:
    counts["words"] += len(passes["adapted"])
    for prefix, old, new in (("", "control", "adapted"), ("final_", "first_pass", "final")):
        changed = count_errors(passes[old], passes[new]).errors
        counts[f"{prefix}changed_words"] += changed
        counts[f"{prefix}changed_utterances"] += changed > 0


def _held_out_perplexity(groups: Iterable[Mapping[str, Any]]) -> dict[str, float] | None:
    """Of the hypotheses, each scored without its own counts, where the method reports that."""
    sums = dict.fromkeys(("words", "control", "adapted"), 0.0)
    for group in groups:
        for name in sums:
            sums[name] += group.get("held_out", {}).get(name, 0)
    if not sums["words"]:
        return None
    return {name: 10 ** (-sums[name] / sums["words"]) for name in ("control", "adapted")}


def fewer_errors(comparison: Mapping[str, Any]) -> str:
    """A comparison's gain in words, such as `12.5% fewer errors`."""
    return f"{abs(comparison['gain']):.1f}% {'fewer' if comparison['gain'] >= 0 else 'more'} errors"


def headline(summary: Mapping[str, Any]) -> list[str]:
    """The lines that a run prints."""
    utterances, lines = summary["utterances"], []
    if wer := summary.get("wer"):
        overall, adaptation = summary["against_first_pass"], summary["against_control"]
        lines = [
            f"first pass {wer['first_pass']:.2f} -> final {wer['final']:.2f}: "
            f"{fewer_errors(overall)} (p = {overall['t_test_p']:.2g})",
            *(
                f"%WER {wer[name]:.2f} [ {summary['errors'][name]} / "
                f"{summary['reference_words']} ] {name.replace('_', ' ')}"
                for name in summary["passes"]
            ),
            f"relative gain over the control: {adaptation['gain']:.1f}% "
            f"(p = {adaptation['t_test_p']:.2g})",
            f"adaptation changed {summary['changed_words']} words in "
            f"{summary['changed_utterances']} of {utterances} utterances",
        ]
    else:
        lines = [
            f"first pass -> final: {summary['final_changed_words']} words differ, in "
            f"{summary['final_changed_utterances']} of {utterances} utterances",
            f"adaptation changed {summary['changed_words']} words in "
            f"{summary['changed_utterances']} of {utterances} utterances, against the control",
        ]
    if new_words := summary["new_words"]:
        lines.append(f"new words that came out: {len(new_words)} ({examples(new_words, 8)})")
    return [*lines, HOW_WER_IS_COUNTED] if wer else lines

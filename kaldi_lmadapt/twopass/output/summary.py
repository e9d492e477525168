"""The figures of a run: `summary.json`, and the lines that it prints. See docs/formats.md."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from kaldi_lmadapt.kaldi.log import examples, log, noted_warnings
from kaldi_lmadapt.scoring.error_rate import Errors, Transcripts, check_keys, count_errors
from kaldi_lmadapt.scoring.significance import compare_pairs, rate_interval
from kaldi_lmadapt.scoring.spelling import (
    as_spoken,
    speller_for_references,
    words_of,
    written_words,
)
from kaldi_lmadapt.twopass.output.outcome import Outcome

SUMMARY_VERSION = 1
HOW_WER_IS_COUNTED = (
    "Errors are counted at one LM weight, with <unk> removed; local/score.sh searches for the "
    "best weight, so its figure may differ."
)
_COMPARED = {
    "": ("control", "adapted"),
    "final_": ("first_pass", "final"),
    "control_": ("first_pass", "control"),
    "rescoring_": ("adapted", "final"),
}
_SCORED = ("first_pass", "control", "adapted", "final")


class Scorer:
    """Counts errors against references, and keeps the `warnings` that bear on the figures."""

    def __init__(self, references: Transcripts, outcome: Outcome, normalize: bool) -> None:
        self.references = references
        self._speller = None
        spoken = dict.fromkeys(sorted(words_of(*outcome.transcripts.values())))
        with noted_warnings() as self.warnings:
            check_keys(references, outcome.final, "--ref")
            if normalize:
                self._speller = speller_for_references(references, spoken, outcome.conventions)
            elif written := written_words(references, spoken):
                log.warning(
                    "the references have capitals, marks or digits that the recogniser does not "
                    "write (%s), which count as errors with --normalize-text=false",
                    examples(written),
                )

    def errors(self, key: str, words: Sequence[str]) -> Errors:
        """The errors of an utterance that has a reference."""
        reference = as_spoken(self.references[key], self._speller)
        return count_errors(reference, as_spoken(words, self._speller))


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


def summarise(outcome: Outcome, scorer: Scorer | None) -> dict[str, Any]:
    """The summary of an outcome, from one utterance at a time."""
    tally = _ErrorTally()
    groups = outcome.new_table()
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
            if scorer and key in scorer.references:
                scored = {step: scorer.errors(key, passes[step]) for step in _SCORED}
                errors = {step: each.errors for step, each in scored.items()}
                tally.add(scored["final"].words, errors)
                group_errors.update(errors, words=scored["final"].words)
        groups[name] = (
            group
            | {key: counts[key] for key in ("words", "changed_words", "final_changed_words")}
            | {"new_words": [word for word, _ in came_out.most_common()]}
            | ({"errors": dict(group_errors)} if scorer else {})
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
        "word_sources": {
            w: outcome.word_sources[w] for w in new_words if w in outcome.word_sources
        },
        "changed_by": {step: totals[f"{step}_changed_words"] for step in ("control", "rescoring")},
        "inputs": dict(outcome.inputs),
        "control_is_fair": outcome.is_control_fair,
        "warnings": outcome.warnings,
        "held_out_ppl": _held_out_perplexity(outcome.groups.values()),
        "seconds": {stage: round(seconds, 2) for stage, seconds in outcome.seconds.items()},
    }
    if scorer:
        for key in scorer.references:
            if key not in outcome.final:
                deleted = scorer.errors(key, ()).errors
                tally.add(deleted, dict.fromkeys(_SCORED, deleted))
        summary |= tally.figures() | {"scoring_warnings": scorer.warnings}
    return summary | {"groups": groups}


def _count_changes(passes: Transcripts, counts: Counter[str]) -> None:
    counts["words"] += len(passes["adapted"])
    for prefix, (old, new) in _COMPARED.items():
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


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def is_for_kaldi(summary: Mapping[str, Any]) -> bool:
    """Whether a run's speech was lattices, as far as its settings tell."""
    settings = summary["settings"]
    return settings.get("speech", "lattices") == "lattices"


def fewer_errors(comparison: Mapping[str, Any]) -> str:
    """A comparison's gain in words, such as `12.5% fewer errors`."""
    return f"{abs(comparison['gain']):.1f}% {'fewer' if comparison['gain'] >= 0 else 'more'} errors"


def _chance(summary: Mapping[str, Any], comparison: Mapping[str, Any]) -> str:
    """The p-value in brackets. One utterance, such as a whole recording, has none."""
    return f" (p = {comparison['t_test_p']:.2g})" if summary["utterances"] > 1 else ""


def headline(summary: Mapping[str, Any]) -> list[str]:
    """The lines that a run prints. Nothing is compared with a control that lacked a search."""
    utterances = counted(summary["utterances"], "utterance")
    is_fair = summary["control_is_fair"]
    changed = (
        f"adaptation changed {summary['changed_words']} words in "
        f"{summary['changed_utterances']} of {utterances}"
    )
    if wer := summary.get("wer"):
        overall = summary["against_first_pass"]
        lines = [
            f"first pass {wer['first_pass']:.2f} -> final {wer['final']:.2f}: "
            f"{fewer_errors(overall)}{_chance(summary, overall)}"
        ]
        for name in summary["passes"]:
            counts = f"{summary['errors'][name]} / {summary['reference_words']}"
            remark = ", with no second search" if name == "control" and not is_fair else ""
            lines.append(f"%WER {wer[name]:.2f} [ {counts} ] {name.replace('_', ' ')}{remark}")
        if is_fair:
            against = summary["against_control"]
            gain = f"relative gain over the control: {against['gain']:.1f}%"
            lines += [gain + _chance(summary, against), changed]
    else:
        lines = [
            f"first pass -> final: {summary['final_changed_words']} words differ, in "
            f"{summary['final_changed_utterances']} of {utterances}"
        ]
        if is_fair:
            lines.append(f"{changed}, against the control")
    if new_words := summary["new_words"]:
        lines.append(f"new words that came out: {len(new_words)} ({examples(new_words, 8)})")
    return [*lines, HOW_WER_IS_COUNTED] if wer and is_for_kaldi(summary) else lines

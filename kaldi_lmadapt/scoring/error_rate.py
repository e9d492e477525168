"""Word and character error rates."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log

Transcripts = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Errors:
    """Edit counts against `words` reference words. They add up with `+`."""

    words: int = 0
    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0

    def __add__(self, other: Errors) -> Errors:
        return Errors(
            self.words + other.words,
            self.insertions + other.insertions,
            self.deletions + other.deletions,
            self.substitutions + other.substitutions,
        )

    @property
    def errors(self) -> int:
        """Insertions, deletions and substitutions together."""
        return self.insertions + self.deletions + self.substitutions

    @property
    def wer(self) -> float:
        """The error rate in percent."""
        return 100 * self.errors / max(self.words, 1)

    def line(self, measure: str = "WER") -> str:
        """The line that Kaldi's `compute-wer` prints."""
        return (
            f"%{measure} {self.wer:.2f} [ {self.errors} / {self.words}, {self.insertions} ins, "
            f"{self.deletions} del, {self.substitutions} sub ]"
        )


def align(reference: Sequence[str], hypothesis: Sequence[str], as_sclite: bool = False) -> str:
    """The cheapest alignment, as a letter for each step: Correct, Substituted, Inserted, Deleted.

    Costs and ties are those of Kaldi's `compute-wer`, or else of `sclite`.
    """
    if reference == hypothesis:
        return "C" * len(reference)
    ids: dict[str, int] = {}
    reference_ids, hypothesis_ids = (
        np.array([ids.setdefault(word, len(ids)) for word in words], np.int32)
        for words in (reference, hypothesis)
    )
    return _native.align_words(reference_ids, hypothesis_ids, as_sclite)


def count_errors(
    reference: Sequence[str], hypothesis: Sequence[str], as_sclite: bool = False
) -> Errors:
    return Errors(len(reference), *map(align(reference, hypothesis, as_sclite).count, "IDS"))


def errors_by_utterance(references: Transcripts, hypotheses: Transcripts) -> dict[str, Errors]:
    return {key: count_errors(words, hypotheses.get(key, ())) for key, words in references.items()}


def total(errors: Iterable[Errors]) -> Errors:
    return sum(errors, Errors())


def word_errors(references: Transcripts, hypotheses: Transcripts) -> Errors:
    """Count word errors as Kaldi's `compute-wer` does.

    Args:
        references: the words of each utterance, by its id.
        hypotheses: the same from a recogniser. A missing utterance counts as deletions.

    Returns:
        The totals: `errors`, reference `words`, and `wer` in percent.
    """
    return total(errors_by_utterance(references, hypotheses).values())


def require_keys(references: Transcripts, hypotheses: Collection[str], name: str) -> None:
    """Refuse references that cannot be those of these utterances."""
    if not any(references.values()):
        raise LmAdaptError(f"{name} has no reference words. Give `utterance words` lines.")
    if hypotheses and not any(key in hypotheses for key in references):
        raise LmAdaptError(
            f"{name} has none of the utterances: it has {examples(references, 2)} where the "
            f"hypotheses have {examples(hypotheses, 2)}. Start each line with the utterance id."
        )


def check_keys(references: Transcripts, hypotheses: Collection[str], name: str) -> None:
    """`require_keys`, and a warning if only some utterances match."""
    require_keys(references, hypotheses, name)
    missing, missing_examples = _absent(references, hypotheses)
    extra, extra_examples = _absent(hypotheses, references)
    if missing:
        message = "%d utterances have no hypothesis and count as deleted (%s)"
        log.warning(message, missing, examples(missing_examples))
    if extra:
        message = "%d utterances have no reference and are not scored (%s)"
        log.warning(message, extra, examples(extra_examples))


def _absent(keys: Iterable[str], others: Collection[str]) -> tuple[int, list[str]]:
    """How many keys the others lack, and the first few."""
    absent = (key for key in keys if key not in others)
    first = list(islice(absent, 10))
    return len(first) + sum(1 for _ in absent), first

"""How well the words and phrases of a list were recognised."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from kaldi_lmadapt.scoring.error_rate import Transcripts, align


@dataclass(frozen=True)
class PhraseScore:
    """Occurrences of the listed phrases. Rates are percent, and None where nothing was counted."""

    in_references: int
    in_hypotheses: int
    correct: int

    @property
    def recall(self) -> float | None:
        return _percent(self.correct, self.in_references)

    @property
    def precision(self) -> float | None:
        return _percent(self.correct, self.in_hypotheses)

    @property
    def f_score(self) -> float | None:
        return _percent(2 * self.correct, self.in_references + self.in_hypotheses)


def _percent(part: int, whole: int) -> float | None:
    return 100 * part / whole if whole else None


def score_phrases(
    references: Transcripts, hypotheses: Transcripts, phrases: Iterable[Sequence[str]]
) -> PhraseScore:
    """An occurrence is correct if the alignment has all its words right, with none between."""
    listed = {tuple(phrase) for phrase in phrases if phrase}
    lengths = defaultdict(set)
    for phrase in listed:
        lengths[phrase[0]].add(len(phrase))

    def spans(words: Sequence[str]) -> Iterator[tuple[int, int]]:
        for start, word in enumerate(words):
            for length in lengths.get(word, ()):
                if start + length <= len(words) and tuple(words[start : start + length]) in listed:
                    yield start, length

    in_references = in_hypotheses = correct = 0
    for key, reference in references.items():
        hypothesis = hypotheses.get(key, ())
        in_hypotheses += sum(1 for _ in spans(hypothesis))
        if found := list(spans(reference)):
            # sclite's costs prefer a correct word to two substitutions, where Kaldi's may tie.
            steps = align(reference, hypothesis, as_sclite=True)
            step_of_word = [position for position, step in enumerate(steps) if step != "I"]
            in_references += len(found)
            correct += sum(steps.startswith("C" * n, step_of_word[start]) for start, n in found)
    return PhraseScore(in_references, in_hypotheses, correct)

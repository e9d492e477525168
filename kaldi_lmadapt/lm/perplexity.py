"""Perplexity, counted as SRILM counts it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kaldi_lmadapt.kaldi.log import progress
from kaldi_lmadapt.lm.corpus import Corpus, windows
from kaldi_lmadapt.lm.model import LanguageModel
from kaldi_lmadapt.lm.online import OnlineModel, known_rows
from kaldi_lmadapt.parallel import blocks, ordered_map

_ONLINE_BLOCK = 1 << 14  # a mixture holds a probability for each model and word of a block


@dataclass(frozen=True)
class Perplexity:
    """A text's score. `logprob` is base 10, over sentence ends and words in the vocabulary."""

    sentences: int
    words: int
    oovs: int
    logprob: float

    @property
    def ppl(self) -> float:
        """10^(−logprob / (words − oovs + sentences))."""
        return 10 ** (-self.logprob / max(self.words - self.oovs + self.sentences, 1))


def _online_perplexity(model: OnlineModel, text: Corpus) -> Perplexity:
    vocabulary = model.vocabulary
    stream = text.marked(vocabulary)
    edges = (text.sentence_starts[text.document_starts] + 2 * text.document_starts).tolist()
    pieces = [
        (first == start, slice(first, min(first + _ONLINE_BLOCK, stop)))
        for start, stop in pairwise(edges)
        for first in range(start, stop, _ONLINE_BLOCK)
    ]
    logprob, scored = 0.0, 0
    for is_new, block in progress(pieces, "pieces of text", len(pieces)):
        if is_new:
            model.reset()
        rows = known_rows(windows(stream, model.order, vocabulary.start, block), vocabulary)
        logprob += float(model.read(rows).sum())
        scored += len(rows)
    return Perplexity(len(text), len(text.tokens), len(text.tokens) + len(text) - scored, logprob)


def perplexity(model: LanguageModel, text: Corpus) -> Perplexity:
    """Score a text. OOV words are left out of the sum, and stand in histories as `<unk>`.

    Args:
        model: a `BackoffModel`, or a `DynamicModel`, which starts afresh with each document.
        text: its words are taken as they are.

    Returns:
        An object with `sentences`, `words`, `oovs`, the base-10 `logprob` and `ppl`.
    """
    if isinstance(model, OnlineModel):
        return _online_perplexity(model, text)
    vocabulary = model.vocabulary
    stream = text.marked(vocabulary)

    def score(block: slice) -> tuple[float, int]:
        rows = windows(stream, model.order, vocabulary.start, block)
        known = rows[:, -1] != vocabulary.unknown
        return float(model.logprobs(rows)[known].sum()), int(np.count_nonzero(~known))

    parts = list(ordered_map(score, blocks(len(stream))))
    return Perplexity(
        len(text), len(text.tokens), sum(oovs for _, oovs in parts), sum(lp for lp, _ in parts)
    )

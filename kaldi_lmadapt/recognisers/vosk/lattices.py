"""Vosk's N-best lists as word-aligned lattices."""

from __future__ import annotations

import math

import numpy as np

from kaldi_lmadapt.kaldi.symbols import EPSILON, SymbolTable
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.nbest import Hypothesis, as_lattice
from kaldi_lmadapt.lattice.rescoring import OldScores
from kaldi_lmadapt.recognisers.vosk.search import Alternative, Segment

FRAME_SHIFT = 0.03
_LEAD_SECONDS = 1.5  # decoding lags the samples, so a segment's words may begin before it does


def lattice_start(segment: Segment, sample_rate: int) -> float:
    """The second of its recording at which a segment's lattice begins."""
    frames = max(segment.start / sample_rate - _LEAD_SECONDS, 0) // FRAME_SHIFT
    return frames * FRAME_SHIFT


def segment_lattice(
    segment: Segment, sample_rate: int, model: OldScores, model_scale: float, symbols: SymbolTable
) -> Lattice:
    """A path for each hypothesis, with an arc for each word and for each silence.

    Vosk gives one cost for each hypothesis, in which `model` has the weight `model_scale`. That
    model's cost becomes the graph cost, and the rest, the lexicon's too, the acoustic cost.
    """
    alternatives = segment.alternatives or [Alternative(0.0, [], [])]
    plain = [Hypothesis("", each.words, each.cost, 0.0) for each in alternatives]
    arcs = model.subtract(as_lattice(plain, symbols)).arcs
    lm_costs = -np.bincount(arcs["first_frame"], arcs["graph"])
    start = lattice_start(segment, sample_rate)
    frame_count = math.ceil((segment.end / sample_rate - start) / FRAME_SHIFT)
    hypotheses = []
    sizes: list[int] = []
    for each, lm_cost in zip(alternatives, lm_costs.tolist(), strict=True):
        edges = np.rint((np.array(each.times) - start) / FRAME_SHIFT).clip(0, frame_count)
        first, *inner = np.diff([0, *np.maximum.accumulate(edges), frame_count]).astype(int)
        # A silence has an arc only if it has frames. The first and last arcs are there anyway.
        steps = list(zip([w for word in each.words for w in (word, EPSILON)], inner, strict=True))
        kept = [(word, size) for word, size in steps if word != EPSILON or size]
        sizes += [first, *(size for _, size in kept), 0]
        words = [word for word, _ in kept]
        hypotheses.append(Hypothesis("", words, each.cost - model_scale * lm_cost, lm_cost))
    arcs = as_lattice(hypotheses, symbols).arcs
    arcs["end_frame"][np.argsort(arcs["first_frame"], kind="stable")] = sizes
    arcs["first_frame"] = 0
    return Lattice(arcs, np.ones(frame_count, np.int32))  # Vosk tells no transition ids

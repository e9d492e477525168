"""Cutting the posteriors of a long recording at its pauses, as they come."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise

import numpy as np

from kaldi_lmadapt.lattice.times import piece_key
from kaldi_lmadapt.wfst.alphabet import Alphabet

# These give pieces about as long as sentences. They are not tuned.
_WHOLE_SECONDS = 40.0  # an utterance of up to this length is left as it is
_LONGEST_SECONDS = 30.0
_SHORTEST_SECONDS = 2.0
_PAUSE_SECONDS = 0.6


def _first_cut(matrix: np.ndarray, alphabet: Alphabet, frame_shift: float) -> int | None:
    """The middle of the first real pause, or else of the longest gap that keeps a piece short."""
    words = alphabet.words_in(matrix.argmax(axis=1))
    gaps = np.array([(one.last + 1, other.first) for one, other in pairwise(words)]).reshape(-1, 2)
    middles = gaps.sum(axis=1) // 2
    lengths = (gaps[:, 1] - gaps[:, 0]) * frame_shift
    longest = round(_LONGEST_SECONDS / frame_shift)
    allowed = np.flatnonzero((middles >= _SHORTEST_SECONDS / frame_shift) & (middles <= longest))
    if len(pauses := allowed[lengths[allowed] >= _PAUSE_SECONDS]):
        return int(middles[pauses[0]])
    if len(matrix) <= longest:
        return None
    before = [word for word in words if word.first < longest]
    if not before or before[-1].last < longest - _PAUSE_SECONDS / frame_shift:
        return longest  # in a silence that goes on
    return int(middles[allowed[lengths[allowed].argmax()]]) if len(allowed) else longest


def pieces(
    blocks: Iterable[np.ndarray], alphabet: Alphabet, frame_shift: float
) -> Iterator[tuple[int, np.ndarray]]:
    """The first frame and the rows of each piece of some (frames, tokens) log-posteriors.

    Together the pieces have all the frames. A short utterance is one piece.
    """
    whole = round(_WHOLE_SECONDS / frame_shift)
    pending = np.zeros((0, alphabet.size), np.float32)
    first = 0
    for block in chain(blocks, [None]):
        if block is not None:
            pending = np.concatenate([pending, block])
        while len(pending) > whole or (block is None and first):
            if (cut := _first_cut(pending[:whole], alphabet, frame_shift)) is None:
                break
            yield first, pending[:cut]
            pending = pending[cut:]
            first += cut
    yield first, pending


def keyed_pieces(
    utterance: str, blocks: Iterable[np.ndarray], alphabet: Alphabet, frame_shift: float
) -> Iterator[tuple[str, int, np.ndarray]]:
    """The lattice key, first frame and rows of each piece. An uncut utterance keeps its own key.

    Pieces without a word are left out, since they would count as empty sentences. One always stays.
    """
    rest = pieces(blocks, alphabet, frame_shift)
    head = list(islice(rest, 2))
    if len(head) == 1:
        yield utterance, *head[0]
        return
    is_silent = True
    for first, matrix in chain(head, rest):
        if alphabet.words_in(matrix.argmax(axis=1)):
            is_silent = False
            start, end = first * frame_shift, (first + len(matrix)) * frame_shift
            yield piece_key(utterance, start, end), first, matrix
    if is_silent:
        yield utterance, *head[0]

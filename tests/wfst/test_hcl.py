import math
from pathlib import Path

import pytest

from kaldi_lmadapt.wfst.hcl import AcousticSide, lexicon_fst

SILENCE, BACKOFF_PHONE, BACKOFF_WORD = 1, 4, 9
# Homophones, a word that begins another, and one that sounds like the optional silence.
ENTRIES = [(1, (2,)), (2, (2, 3)), (3, (2, 3)), (4, (3,)), (5, (SILENCE,)), (1, (3, 3))]


def paths(fst, state, length):
    """The inputs, outputs and cost of each complete path with up to `length` arcs."""
    if fst.finals[state] == 0:
        yield (), (), 0
    arcs = fst.arcs[fst.offsets[state] : fst.offsets[state + 1]].tolist() if length else ()
    for phone, word, cost, target in arcs:
        for phones, words, rest in paths(fst, target, length - 1):
            yield (phone,) * (phone > 0) + phones, (word,) * (word > 0) + words, cost + rest


def test_the_marked_phones_tell_the_words_apart_and_silence_is_optional():
    side = AcousticSide(Path(), Path(), BACKOFF_PHONE, SILENCE, 1.0)
    found = list(paths(lexicon_fst(ENTRIES, BACKOFF_WORD, side), 0, 8))
    assert len({phones for phones, _, _ in found}) == len(found)
    alone = {
        tuple(phone for phone in phones if phone < BACKOFF_PHONE): cost
        for phones, words, cost in found
        if words == (3,)
    }
    ways = (2, 3), (SILENCE, 2, 3), (2, 3, SILENCE), (SILENCE, 2, 3, SILENCE)
    assert alone == pytest.approx(dict.fromkeys(ways, math.log(4)))
    assert ((BACKOFF_PHONE,), (BACKOFF_WORD,)) in {path[:2] for path in found}


def test_a_word_that_begins_another_is_marked():
    side = AcousticSide(Path(), Path(), BACKOFF_PHONE, SILENCE, 1.0)
    found = list(paths(lexicon_fst([(1, (2,)), (2, (3,)), (3, (2, 3))], BACKOFF_WORD, side), 0, 5))
    assert len({phones for phones, _, _ in found}) == len(found)

"""Lattices that exact rescoring makes much larger, and those for which memory has no room."""

import random

import numpy as np
import pytest
from example_speech import GROUPS, SENTENCES, model_without, speech

from kaldi_lmadapt import Lattices, SymbolTable, read_lattices, two_pass
from kaldi_lmadapt.lattice import spool
from kaldi_lmadapt.recognisers.registry import recogniser_for
from kaldi_lmadapt.twopass import group_rescoring
from kaldi_lmadapt.twopass.options import options_for

WORDS = sorted({word for line in SENTENCES for word in line.split()})
SYMBOLS = SymbolTable.for_words(WORDS)


@pytest.fixture
def sausages(file):
    """Eight utterances, with the same number of rivals for each word."""

    def make(rivals):
        rng, text = random.Random(0), ""
        for number, sentence in enumerate(SENTENCES[:8]):
            text += f"u{number} \n"
            for state, spoken in enumerate(sentence.split()):
                for word in dict.fromkeys([spoken, *rng.sample(WORDS, rivals)]):
                    text += (
                        f"{state} {state + 1} {SYMBOLS.labels[word]} 0,{rng.uniform(0, 150)},1\n"
                    )
            text += f"{state + 1} 0,0,\n\n"
        return Lattices(list(read_lattices(f"ark:{file(text)}")), SYMBOLS)

    return make


def arcs_of(result):
    return [lattice.arcs for _, lattice in result.lattices()]


def best_costs(result):
    """The cost of the best path, by a search of our own."""
    for _, lattice in result.lattices():
        to_end = {-1: 0.0}
        for arc, cost in zip(lattice.arcs[::-1], lattice.costs(0.1)[::-1], strict=True):
            total = cost + to_end[arc["target"]]
            to_end[arc["source"]] = min(total, to_end.get(arc["source"], total))
        yield to_end[0]


def test_pruning_shrinks_the_lattices_and_keeps_the_best_paths(sausages):
    given, options = sausages(9), {"text": SENTENCES[:30], "beta": 1}
    pruned = two_pass(given, model_without(), **options)
    whole = two_pass(given, model_without(), prune_lattices=False, **options)
    assert pruned.transcripts == whole.transcripts
    assert list(best_costs(pruned)) == pytest.approx(list(best_costs(whole)))
    assert 4 * sum(map(len, arcs_of(pruned))) < sum(map(len, arcs_of(whole)))
    # Each of the ten words of a place follows each pair before it.
    assert all(len(arcs) > 2000 for arcs in arcs_of(whole))


def test_a_small_lattice_stays_whole(sausages):
    results = (two_pass(sausages(1), model_without(), prune_lattices=p) for p in (True, False))
    assert all(map(np.array_equal, *map(arcs_of, results)))


@pytest.mark.parametrize(("rivals", "is_pruned"), [(1, False), (9, True)])
def test_the_log_says_when_paths_were_dropped(rivals, is_pruned, sausages, caplog):
    with caplog.at_level("INFO", "kaldi_lmadapt"):
        two_pass(sausages(rivals), model_without())
    assert ("--prune-lattices=false" in caplog.text) == is_pruned


def test_a_neural_model_gets_whole_lattices(sausages):
    recogniser = recogniser_for(sausages(1))
    assert not options_for(recogniser, {"neural_lm": "a model"}).prune_lattices
    assert options_for(recogniser, {"neural_lm": "a model", "prune_lattices": True}).prune_lattices


@pytest.mark.parametrize("room", [0, 3000])
def test_what_memory_cannot_hold_gives_the_same_result(room, sausages, monkeypatch):
    def outputs():
        results = (
            two_pass(sausages(9), model_without(), cache="bigram"),
            two_pass(speech(), model_without(), utt2group=GROUPS),
        )
        return [(result.out_dir / "lat.gz").read_bytes() for result in results]

    expected = outputs()
    monkeypatch.setattr(spool, "_HELD_BYTES", room)
    monkeypatch.setattr(group_rescoring, "_HELD_ARCS", room)
    assert outputs() == expected


def test_only_what_memory_cannot_hold_goes_to_disk(sausages, monkeypatch, tmp_path):
    table, path = sausages(9).table, tmp_path / "lat.gz"
    size = len(spool.hold_lattices(path, table).held)
    assert path.stat().st_size == 0
    monkeypatch.setattr(spool, "_HELD_BYTES", size // 2)
    held = spool.hold_lattices(path, table).held
    assert 0 < len(held) <= size // 2 <= path.stat().st_size == size - len(held)

import math

import numpy as np
import pytest
from lattices import arc_paths
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus, Lattice, SymbolTable, _native
from kaldi_lmadapt.adapt.dynamic import DynamicModel
from kaldi_lmadapt.lattice import rescoring
from kaldi_lmadapt.lattice.lattice import FINAL
from kaldi_lmadapt.lattice.online import OnlineRescorer, best_words, reference_words
from kaldi_lmadapt.lm.classes import train_class_model

SYMBOLS = SymbolTable.for_words("abcd")
KEYS = ["u1", "u2", "u3", "u4"]
REFERENCES = dict(zip(KEYS, random_sentences(5, len(KEYS)), strict=True))


def sausage(seed, length=5):
    """Two words at each place, so that paths meet with different histories."""
    rng = np.random.default_rng(seed)
    arcs = np.zeros(2 * length + 1, _native.LATTICE_ARC)
    arcs["source"] = np.arange(len(arcs)) // 2
    arcs["target"] = [*(arcs["source"][:-1] + 1), FINAL]
    arcs["word"][:-1] = np.concatenate([rng.permutation(4)[:2] + 1 for _ in range(length)])
    arcs["acoustic"] = rng.uniform(0, 20, len(arcs))
    return Lattice(arcs, np.zeros(0, np.int32))


def paths(lattice):
    for arcs in map(lattice.arcs.__getitem__, arc_paths(lattice)):
        yield SYMBOLS.spell(arcs["word"][:-1].tolist()), arcs["graph"].sum()


def rows(model, words):
    return Corpus.from_sentences([words]).ngrams(model.vocabulary, model.order)


@pytest.mark.parametrize("order", [1, 3, 5])
@pytest.mark.parametrize("method", ["bigram", "marginals", "classes", "adaptive", "binary"])
def test_every_path_costs_what_the_model_of_the_moment_says(load, order, method):
    text = Corpus.from_sentences(random_sentences(1))
    topics = [load(random_model(seed)) for seed in (2, 3)]
    settings = {
        "classes": {"classes": train_class_model(text, dict(zip("abcd", "XYXZ", strict=True)))},
        "adaptive": {"topics": topics, "cache": "bigram"},
        "binary": {"topics": topics, "topic_mix": "binary"},
    }.get(method, {"cache": method})
    words = load(random_model(0, order))
    rescorer = OnlineRescorer(None, DynamicModel(words, **settings), SYMBOLS)
    groups = dict(zip(KEYS, "ggog", strict=True))
    for supervised in (False, True):
        readers = {group: DynamicModel(words, **settings) for group in "go"}
        transcribe = reference_words(REFERENCES, "text") if supervised else best_words(SYMBOLS)
        lattices = [(key, sausage(seed)) for seed, key in enumerate(KEYS)]
        for key, lattice in rescorer(lattices, transcribe, groups):
            reader, found = readers[groups[key]], list(paths(lattice))
            assert len(found) == 2**5
            for sentence, cost in found[::3]:
                logprob = reader.logprobs(rows(reader, sentence)).sum()
                assert cost == pytest.approx(-math.log(10) * logprob, abs=1e-4)
            heard = REFERENCES[key] if supervised else SYMBOLS.spell(lattice.best_path())
            reader.read(rows(reader, heard))


def test_empty_and_oversized_lattices_are_kept(load, monkeypatch, caplog):
    monkeypatch.setattr(rescoring, "MAX_ARCS", 30)
    model = DynamicModel(load(random_model(0)), cache="bigram")
    large = sausage(0, 40)
    lattices = {
        "large": large,
        "empty": Lattice(large.arcs[:0], large.frames),
        "small": sausage(1, 2),
    }
    found = dict(OnlineRescorer(None, model, SYMBOLS)(lattices.items(), best_words(SYMBOLS)))
    assert found["large"] is large and found["empty"].is_empty
    assert found["small"].arcs["graph"].any()
    assert "keep their old scores (large)" in caplog.text

import numpy as np
import pytest
from reference import random_model

from kaldi_lmadapt import read_text
from kaldi_lmadapt.adapt.marginals.scaled_mixture import ScaledMixture
from kaldi_lmadapt.adapt.marginals.unsupervised import held_out_exponent
from kaldi_lmadapt.adapt.mixture import Mixture
from kaldi_lmadapt.adapt.retrieval import Collection, read_collection
from kaldi_lmadapt.adapt.retrieval.neighbourhood import Neighbourhoods
from kaldi_lmadapt.cli.demo import EXAMPLE


@pytest.mark.parametrize("seed", range(4))
def test_a_scaled_mixture_equals_the_formula(seed, load):
    parts = [random_model(seed, 3), random_model(seed + 9, 2, words="bcde")]
    models = [load(part) for part in parts]
    vocabulary = models[0].vocabulary
    factors = np.random.default_rng(seed).uniform(0.2, 4, len(vocabulary))
    translations = Mixture(models, vocabulary=vocabulary).translations
    scaled, words = (
        ScaledMixture(models, translations, np.array([0.3, 0.7]), factors),
        parts[0].words,
    )
    for history in (h for h in parts[0].histories() if len(h) == 2):
        mixed = [0.3 * parts[0].p(history, w) + 0.7 * parts[1].p(history, w) for w in words]
        expected = factors[vocabulary.ids(words)] * mixed
        rows = np.array([vocabulary.ids([*history, word]) for word in words])
        assert 10 ** scaled.logprobs(rows) == pytest.approx(expected / expected.sum(), rel=1e-4)


@pytest.mark.parametrize("truth", [0, 0.5, 1])
def test_the_exponent_that_made_the_counts_is_found(truth):
    rng = np.random.default_rng(0)
    marginal, ratios = rng.dirichlet(np.ones(300)), rng.lognormal(0, 1, 300)
    source = marginal * ratios**truth
    assert (
        held_out_exponent([(ratios, rng.multinomial(3000, source / source.sum()))], marginal)
        == truth
    )


def test_retrieval_finds_the_topic_and_an_index_keeps_it(cli, tmp_path):
    cli("index", EXAMPLE / "collection.txt", tmp_path / "index")
    for collection in (
        Collection.build(read_text(EXAMPLE / "collection.txt")),
        read_collection(tmp_path / "index"),
    ):
        vocabulary = collection.vocabulary
        near = Neighbourhoods(collection, vocabulary)
        counts = np.bincount(vocabulary.ids(["THE", "YEAST", "OVEN"]), minlength=len(vocabulary))
        ranking = near.rank(counts)
        ratios = near.word_ratios(ranking)
        assert ranking.passages[0] == 1
        assert ratios[vocabulary.id("DOUGH")] > 1 > ratios[vocabulary.id("SAIL")]


def test_passages_cover_the_text_and_stay_inside_documents():
    text = read_text(EXAMPLE / "collection.txt")
    collection = Collection.build(text, passage_words=30)
    assert list(collection.passages(np.arange(len(collection)))) == list(text)
    assert set(text.document_starts) < set(collection.passage_starts)

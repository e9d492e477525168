import numpy as np
import pytest
from reference import random_model, random_sentences

from kaldi_lmadapt import Corpus, LmAdaptError, adapt_marginals, train
from kaldi_lmadapt.adapt.chain import parse_chain
from kaldi_lmadapt.adapt.chain.evidence import Evidence
from kaldi_lmadapt.adapt.chain.steps import STEPS
from kaldi_lmadapt.adapt.mixture.interpolation import interpolate
from kaldi_lmadapt.adapt.retrieval import Collection

TEXT = Corpus.from_sentences(random_sentences(1, 12, "aabce"))
COLLECTION = Collection.build(
    Corpus.from_sentences(random_sentences(2, 60, "abcdx")), passage_words=20
)
CHAINS = [name for name in STEPS if name != "retrieve"]


def test_steps_run_from_left_to_right_with_their_options(load):
    model = load(random_model(0))
    chained = parse_chain("interpolate:weight=0.3+marginals:beta=0.6")(model, Evidence(TEXT))
    direct = adapt_marginals(interpolate(model, TEXT, weight=0.3), TEXT, beta=0.6)
    assert all(map(np.array_equal, chained.logprob, direct.logprob))


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("chain", [*CHAINS, "retrieve+best", "map2+count-merge+gis+fill-up"])
@pytest.mark.parametrize("text", [TEXT, Corpus.from_sentences(["a", ""]), TEXT.select(np.r_[0])])
def test_every_method_gives_a_normalised_model(load, plain, chain, order, text):
    evidence = Evidence(text, None, COLLECTION, [train(COLLECTION.text, 2)])
    adapted = plain(parse_chain(chain)(load(random_model(0, order)), evidence))
    for history in adapted.histories():
        assert sum(adapted.p(history, word) for word in adapted.words) == pytest.approx(1, abs=1e-4)


def test_retrieved_text_adds_no_words(load):
    model = load(random_model(0))
    adapted = parse_chain("retrieve+interpolate")(model, Evidence(TEXT, None, COLLECTION))
    assert adapted.vocabulary == model.vocabulary and sum(adapted.sizes) > sum(model.sizes)


@pytest.mark.parametrize(
    ("description", "message"),
    [
        ("", "unknown method"),
        ("marginals+magic", "unknown method `magic`"),
        ("marginals:bta=1", "no option `bta`. Choose from beta"),
        ("best:beta=1", "It takes none"),
        ("marginals:beta", "needs one value"),
        ("marginals:beta=1,beta=0", "needs one value"),
        ("marginals:beta=nan", "from 0 to 2"),
        ("gis:iterations=1.5", "whole number"),
        ("terminology:gather=lemma", "Add lemmas="),
        ("marginals+map2", "Put map2 first"),
        ("retrieve", "Follow it with a method"),
    ],
)
def test_a_bad_description_is_refused_when_parsed(description, message):
    with pytest.raises(LmAdaptError, match=message):
        parse_chain(description)


def test_missing_evidence_is_named(load):
    with pytest.raises(LmAdaptError, match="map2 needs a text collection"):
        parse_chain("map2")(load(random_model(0)), Evidence(TEXT))


@pytest.mark.parametrize(
    ("description", "expected"),
    [
        ("marginals:beta=0.9+marginals+gis", [0.9, 0.3, None]),
        ("retrieve+terminology+gis", [None, 0.3, 0.3]),
    ],
)
def test_beta_goes_to_the_steps_that_lack_one(description, expected):
    steps = parse_chain(description).with_beta(0.3).steps
    assert [options.get("beta") for _, options in steps] == expected


@pytest.mark.parametrize(
    ("description", "message"),
    [("best", "no use for it"), ("marginals:beta=1", "sets its own"), ("gis", "from 0 to 1")],
)
def test_a_beta_that_cannot_take_effect_is_refused(description, message):
    with pytest.raises(LmAdaptError, match=message):
        parse_chain(description).with_beta(1.5)


FIXED = ["interpolate:weight=0.3", "count-merge:weight=0.3", "map1:power=1", "map2:tau=2"]
RETRIEVING = ["retrieve:passages=3+interpolate", "retrieve:passages=3+marginals"]


@pytest.mark.parametrize("description", [*CHAINS, *FIXED, *RETRIEVING])
def test_a_chain_says_that_it_uses_an_input_just_when_that_changes_the_result(load, description):
    model, chain = load(random_model(0, 2)), parse_chain(description)
    other = Corpus.from_sentences(random_sentences(5, 40, "dddcb"))
    inputs = {
        "text": (TEXT, Corpus.from_sentences(random_sentences(3, 12, "abbbce"))),
        "dev": (TEXT, other),
        "collection": (COLLECTION, Collection.build(other, passage_words=20)),
        "models": ([train(COLLECTION.text, 2)], [train(other, 2)]),
        "new_words": (True, False),
    }
    evidence = {name: first for name, (first, _) in inputs.items()}
    if description == "terminology":
        del inputs["collection"]  # it only ranks the terms, and here every word is one
    result = chain(model, Evidence(**evidence))
    for name, (_, second) in inputs.items():
        changed = chain(model, Evidence(**evidence | {name: second}))
        differs = not all(map(np.array_equal, result.logprob, changed.logprob))
        assert chain.uses(name, inputs) == differs, name


def test_passages_that_nothing_reads_are_refused():
    with pytest.raises(LmAdaptError, match="reads the retrieved passages"):
        parse_chain("retrieve+mix").require(["text", "collection", "models"])


def test_steps_after_retrieve_tune_on_the_text_and_not_on_the_passages(load):
    model, chain = load(random_model(0, 2)), parse_chain("retrieve+interpolate")
    plain, tuned = (chain(model, Evidence(TEXT, None, COLLECTION, dev=dev)) for dev in (None, TEXT))
    assert all(map(np.array_equal, plain.logprob, tuned.logprob))

import json
import random
import struct

import numpy as np
import pytest
from lattices import paths
from tiny_neural import PlainNetwork, save_model

from kaldi_lmadapt import (
    Collection,
    Corpus,
    DynamicModel,
    Lattices,
    LmAdaptError,
    SymbolTable,
    read_collection,
    read_lattices,
    train,
    train_class_model,
    two_pass,
    write_lm,
)
from kaldi_lmadapt.lattice.archive import format_lattice
from kaldi_lmadapt.lm import collection_classes
from kaldi_lmadapt.lm.classes import format_members
from kaldi_lmadapt.recognisers.ctc.recogniser import Posteriors
from kaldi_lmadapt.recognisers.registry import recogniser_for
from kaldi_lmadapt.twopass.final.classes import uses_classes
from kaldi_lmadapt.twopass.options import options_for

LN10 = np.log(10)
# Sentences are a d-word, an a-word and a b-word, so classes predict pairs that were never seen.
RNG = random.Random(0)
TEXT = [f"d{RNG.randrange(2)} a{RNG.randrange(250)} b{RNG.randrange(250)}" for _ in range(3000)]
SENTENCES = [["d0 a1 b1", "d0 b1 a1"], ["d1 a1 b2", "d1 a2 b1", "d1 rare b1"]]
SYMBOLS = SymbolTable.for_words(sorted({*" ".join(TEXT).split(), "rare"}))


@pytest.fixture(scope="module")
def lm():
    return train(
        Corpus.from_sentences(
            [*TEXT[:2000], "rare", *SYMBOLS.labels.keys() - {"<eps>", "#0", "<s>", "</s>"}]
        ),
        order=2,
    )


@pytest.fixture(scope="module")
def collection():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(collection_classes, "LEAST_WORDS", 100)
        return Collection.build(Corpus.from_sentences(TEXT)).with_classes()


@pytest.fixture
def archive(file):
    """Each sentence is a path, which its one frame names."""
    text = ""
    for i, sentences in enumerate(SENTENCES):
        text += f"u{i} \n"
        for j, sentence in enumerate(sentences):
            a, b, c = (SYMBOLS.labels[word] for word in sentence.split())
            s = 3 * j + 1
            text += f"0 {s} {a} 20,{j},{j + 1}\n{s} {s + 1} {b} 0,0,\n{s + 1} {s + 2} {c} 0,0,\n"
            text += f"{s + 2} 0,0,\n"
        text += "\n"
    return "ark:" + file(text)


@pytest.fixture
def costs(archive, lm):
    """The graph cost of each sentence after a run, which is kept as `costs.result`."""

    def run(**options):
        run.result = two_pass(Lattices(archive, SYMBOLS), lm, **options)
        found = []
        for _, lattice in run.result.lattices():
            wordless = lattice.plus_graph_costs(np.zeros(len(lattice.arcs)))
            wordless.arcs["word"] = 0
            found += [path[2] for path in paths("u" + format_lattice(wordless, True).decode())]
        return np.array(found)

    return run


def rows(model, sentence, order=3):
    return Corpus.from_sentences([sentence]).ngrams(model.vocabulary, order)


def test_the_collections_classes_join_log_linearly(costs, collection):
    options = {"collection": collection, "beta": 0}
    before = costs(**options, class_weight=0)
    adapted = costs.result.model("all")
    assert not (costs.result.out_dir / "adapted.txt").exists()
    classes, words, expected = collection.classes, collection.vocabulary, []
    for sentence in (s for each in SENTENCES for s in each):
        ngrams = rows(collection, sentence)
        ids = np.append(
            np.where(classes.classes < 0, classes.class_lm.vocabulary.unknown, classes.classes), -1
        )
        gains = classes.class_lm.logprobs(ids[ngrams]) + classes.logprobs[ngrams[:, -1]]
        gains -= adapted.logprobs(rows(adapted, sentence))
        expected.append(-0.3 * LN10 * gains[ngrams[:, -1] != words.unknown].sum())
    # The model as one backoff model only approximates the interpolation that scored the lattices.
    assert costs(**options, class_weight=0.3) - before == pytest.approx(expected, abs=0.15)
    assert np.abs(expected).max() > 1
    assert (costs.result.out_dir / "adapted.txt").exists()
    fitted = costs(**options) - before
    assert 0 < fitted[1] / expected[1] < 1.4


def test_the_members_of_each_class_sum_to_one(collection):
    classes = collection.classes
    known = classes.classes >= 0
    sums = np.bincount(classes.classes[known], 10.0 ** classes.logprobs[known])
    assert sums[sums > 0] == pytest.approx(1, abs=1e-4)


def test_an_index_keeps_its_classes_and_version_1_opens(collection, tmp_path, costs):
    collection.write(tmp_path / "index")
    assert costs(collection=tmp_path / "index") == pytest.approx(costs(collection=collection))
    Collection.build(Corpus.from_sentences(TEXT)).write(tmp_path / "index")
    data = (tmp_path / "index").read_bytes()
    assert data[8:12] == struct.pack("<I", 2)
    (tmp_path / "1").write_bytes(data[:8] + struct.pack("<I", 1) + data[12:])
    assert read_collection(tmp_path / "1").classes is None
    with pytest.raises(LmAdaptError, match="no class model"):
        costs(collection=tmp_path / "1", class_weight=0.3)
    (tmp_path / "3").write_bytes(data[:8] + struct.pack("<I", 3) + data[12:])
    with pytest.raises(LmAdaptError, match="version 3"):
        read_collection(tmp_path / "3")


def test_classes_are_built_by_index_and_whether_or_not_the_default_mode_is_named(
    cli, costs, file, tmp_path, monkeypatch
):
    monkeypatch.setattr(collection_classes, "LEAST_WORDS", 100)
    text = file("\n".join(TEXT))
    cli("index", text, tmp_path / "index")
    assert read_collection(tmp_path / "index").classes
    for mode in (None, "rescore"):
        costs(collection=text, mode=mode)
        assert (costs.result.out_dir / "adapted.txt").exists()


def test_a_cache_classes_and_topics_are_interpolated_in_order(costs, lm, file, tmp_path):
    text = Corpus.from_sentences(TEXT)
    classes = train_class_model(text, {word: word[0].upper() for word in " ".join(TEXT).split()})
    topic = train(Corpus.from_sentences(TEXT[:50]))
    write_lm(classes.class_lm, tmp_path / "classes.arpa")
    write_lm(topic, tmp_path / "topic.arpa")
    settings = {"cache": "bigram", "cache_weight": 0.2, "class_weight": 0.4}
    files = {"class_lm": tmp_path / "classes.arpa", "class_members": file(format_members(classes))}
    gains = costs(beta=0, topics=file("topic.arpa\n"), **files, **settings)
    best, expected = costs.result.text, []
    model = DynamicModel(lm, classes=classes, topics=[topic], **settings)
    for i, sentences in enumerate(SENTENCES):
        for ngrams in (rows(lm, sentence) for sentence in sentences):
            expected.append(LN10 * (lm.logprobs(ngrams) - model.logprobs(ngrams)).sum())
        model.read(rows(lm, best[f"u{i}"]))
    assert gains - costs(beta=0) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    "option", ["cache_size", "class_weight", "class_members", "neural_weight", "neural_context"]
)
def test_a_setting_without_its_model_is_refused(costs, option):
    with pytest.raises(LmAdaptError, match="--" + option.replace("_", "-")):
        costs(**{option: 1})


def test_a_neural_model_rescores_last_and_a_rerun_sees_new_weights(costs, tmp_path):
    folder = save_model(tmp_path / "tiny")
    options = {"neural_lm": folder, "neural_check": False, "neural_effort": 1e30}
    options |= {"neural_context": False, "neural_weight": 0.5, "neural_graph_weight": 1}
    for seed in (0, 1):
        network = PlainNetwork(save_model(folder, seed=seed))
        gains = costs(out_dir=tmp_path / "out", **options, neural_word_penalty=0) - costs()
        expected = [0.5 * network.cost(f" {sentence}.") for sentence in SENTENCES[0]]
        assert gains[:2] == pytest.approx(expected, abs=2e-3)


def test_tune_finds_neural_weights_that_two_pass_repeats(cli, file, archive, lm, tmp_path):
    write_lm(lm, tmp_path / "lm.arpa")
    SYMBOLS.write(tmp_path / "words.txt")
    options = [f"--lm={tmp_path / 'lm.arpa'}", f"--words={tmp_path / 'words.txt'}"]
    options += [f"--ref={file('u0 d0 a1 b1' + chr(10) + 'u1 d1 a2 b1')}", "--neural-effort=1e6"]
    options += [f"--neural-lm={save_model(tmp_path / 'tiny')}", "--neural-check=false"]
    config = cli("tune", *options, archive, tmp_path / "tune").out
    assert "--neural-weight=" in config
    cli("two-pass", f"--config={file(config)}", *options, archive, tmp_path / "out")
    wer = json.loads((tmp_path / "out" / "summary.json").read_text())["wer"]
    assert f"# final: WER {wer['final']:.2f}" in config
    assert len(list(read_lattices(tmp_path / "out" / "lat.gz"))) == 2


def test_the_embedded_decoder_takes_classes_only_when_asked():
    def takes_classes(speech, **options):
        return uses_classes(options_for(recogniser_for(speech), {"collection": "index", **options}))

    assert takes_classes(Lattices([], SYMBOLS))
    assert not takes_classes(Posteriors({}, {}))
    assert takes_classes(Posteriors({}, {}), class_weight=0.2)

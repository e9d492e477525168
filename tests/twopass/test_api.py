import gc
import json

import numpy as np
import pytest
from example_speech import COLLECTION, GROUPS, REFERENCES, SENTENCES, model_without, speech

from kaldi_lmadapt import Corpus, Lattices, LmAdaptError, read_lm, train, two_pass, word_errors
from kaldi_lmadapt.kaldi.text import read_transcripts


def test_objects_in_and_one_result_out(tmp_path):
    options = {"collection": COLLECTION, "utt2group": GROUPS, "ref": REFERENCES}
    result = two_pass(speech(), model_without("SAIL"), tmp_path, write_models=True, **options)
    references = {key: words.split() for key, words in REFERENCES.items()}
    for name, transcripts in result.transcripts.items():
        assert result.wer[name] == word_errors(references, transcripts).wer
    assert result.wer["final"] < result.wer["first_pass"]
    assert result.text == read_transcripts(tmp_path / "text")
    stored = json.loads((tmp_path / "summary.json").read_text())
    assert stored["settings"]["method_name"] == "topic-marginals"
    assert stored["settings"]["constants"]["folds"] == 8
    scale, penalty = (stored["settings"][name] for name in ("acoustic_scale", "word_penalty"))
    for key, lattice in result.lattices():
        assert result.words.spell(lattice.best_path(scale, penalty)) == result.text[key]
    assert result.groups == ["bakery", "harbour"]
    for group in result.groups:
        written, made = read_lm(tmp_path / f"models/{group}/lm.arpa.gz"), result.model(group)
        for sentence in REFERENCES.values():
            assert made.score(sentence) == pytest.approx(written.score(sentence), abs=1e-3)


def test_the_temporary_folder_lasts_as_long_as_the_result():
    result = two_pass(speech("bakery-1"), model_without())
    folder = result.out_dir
    assert (folder / "report.html").exists()
    assert result.wer == {}
    del result
    gc.collect()
    assert not folder.exists()


def test_without_models_a_group_takes_little_disk(tmp_path):
    result = two_pass(speech(), model_without(), tmp_path, utt2group=GROUPS, keep_models=False)
    assert not (tmp_path / "models").exists()
    kept = {path.name for path in (tmp_path / "work/lookahead/bakery").iterdir()}
    assert kept == {"lat.gz", "lat.offsets", "result.json", "stamp"}
    with pytest.raises(LmAdaptError, match="kept no models"):
        result.model("bakery")


@pytest.fixture(scope="module")
def lattices():
    result = two_pass(speech(), model_without(), beta=0)
    return Lattices(list(result.lattices()), result.words, exact_old=True)


def test_the_summary_of_lattices_has_no_beams(lattices):
    settings = two_pass(lattices, model_without(), acoustic_scale=1.5).summary["settings"]
    assert settings["beam"] is settings["lattice_beam"] is settings["graph_ngrams"] is None


def test_a_chain_starts_from_the_control_and_takes_beta(lattices):
    other = train(Corpus.from_sentences([*REFERENCES.values(), *SENTENCES[:20]]))

    def scores(**options):
        result = two_pass(
            lattices,
            model_without(),
            mix_lm=[other],
            utt2group=GROUPS,
            acoustic_scale=1.5,
            **options,
        )
        model = result.model("bakery")
        return np.array([model.score(sentence) for sentence in REFERENCES.values()])

    control = scores(beta=0)
    assert scores(method="marginals", beta=0) == pytest.approx(control, abs=1e-3)
    assert scores(method="marginals", beta=1) == pytest.approx(scores(method="marginals:beta=1"))
    assert scores(method="marginals", beta=1)[:8].sum() > control[:8].sum() + 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beam": 10}, "no effect on lattices"),
        ({"method": "fill-up", "beta": 1}, "beta"),
        ({"beta": float("nan")}, "from 0 to 2"),
        ({"mode": "again"}, "unknown mode"),
        ({"mode": "lookahead"}, "--decoder"),
        ({"write_models": True, "keep_models": False}, "needs models/"),
        ({"mix_lm": [train(Corpus.from_sentences(map(str.lower, SENTENCES)))]}, "letter case"),
    ],
)
def test_what_cannot_take_effect_is_refused(options, message, lattices):
    with pytest.raises(LmAdaptError, match=message):
        two_pass(lattices, model_without(), **options)


def test_a_misspelled_option_is_refused(lattices):
    with pytest.raises(TypeError, match="colection"):
        two_pass(lattices, model_without(), colection=COLLECTION)

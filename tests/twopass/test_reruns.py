"""A rerun in a used directory gives what a fresh directory gives, whichever input has changed."""

import pytest
from example_speech import GROUPS, MATRICES, SENTENCES, TOKENS, model_without, speech

from kaldi_lmadapt import Corpus, Lattices, LmAdaptError, Posteriors, two_pass
from kaldi_lmadapt.lattice.spool import open_lattices
from kaldi_lmadapt.storage.workspace import Workspace

KEYS = "bakery-3", "bakery-4", "harbour-1"
SWAPPED = Posteriors(dict(zip(KEYS, map(MATRICES.get, KEYS[::-1]), strict=True)), TOKENS)
CHANGES = {
    "posteriors": {"speech": SWAPPED},
    "model": {"lm": model_without("DOUGH")},
    "collection": {"collection": Corpus.from_sentences(SENTENCES[40:])},
    "text": {"text": SENTENCES[20:40]},
    "other models": {"mix_lm": [model_without("TIDE")]},
    "groups": {"utt2group": None},
    "beam": {"lattice_beam": 2},
}


def outputs(folder):
    names = ["lat.gz", "text", "words.txt", *folder.glob("models/*/*")]
    return {(folder / name).relative_to(folder): (folder / name).read_bytes() for name in names}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_input(change, tmp_path):
    before = {
        "speech": speech(*KEYS),
        "lm": model_without(),
        "collection": Corpus.from_sentences(SENTENCES[:40]),
        "text": SENTENCES[:20],
        "utt2group": GROUPS,
    }
    two_pass(out_dir=tmp_path / "used", **before)
    old = outputs(tmp_path / "used")
    for name in ("used", "fresh"):
        two_pass(out_dir=tmp_path / name, **before | CHANGES[change])
    assert outputs(tmp_path / "used") == outputs(tmp_path / "fresh") != old


def test_changed_lattices(tmp_path):
    for given in (speech(*KEYS), SWAPPED):
        options = {"beta": 0, "acoustic_scale": 1.5, "word_penalty": 0}
        first = two_pass(given, model_without(), **options)
        lattices = Lattices(list(first.lattices()), first.words, exact_old=True)
        again = two_pass(lattices, model_without(), tmp_path, **options)
        assert again.text == first.text


def test_a_damaged_stage_is_noticed(tmp_path):
    two_pass(speech(*KEYS), model_without(), tmp_path, mode="rescore")
    path = tmp_path / "work/first_pass/all/lat.ark"
    data = bytearray(path.read_bytes())
    data[open_lattices(path).entries[KEYS[0]][1] - 5] ^= 1
    path.write_bytes(data)
    with pytest.raises(LmAdaptError, match="damaged"):
        two_pass(speech(*KEYS), model_without(), tmp_path, mode="rescore", beta=1)


def test_two_runs_cannot_share_a_directory(tmp_path):
    with Workspace.open(tmp_path), pytest.raises(LmAdaptError, match="another run"):
        two_pass(speech(*KEYS), model_without(), tmp_path)

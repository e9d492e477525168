"""The tokens of an acoustic model: its blank, delimiter, word pieces and languages."""

import json
from pathlib import Path

import numpy as np
import pytest
from tiny_acoustic import (
    LETTERS,
    NOISE,
    libraries,
    make_network,
    plain_posteriors,
    save_letters,
    save_model,
)

from kaldi_lmadapt import Audio, Corpus, LmAdaptError, train, two_pass
from kaldi_lmadapt.recognisers.ctc.acoustic import AcousticModel

LATIN = "abcdefghijklmnopqrstuvwxyz"


def alphabet_of(folder):
    return AcousticModel(folder, Path(folder)).tokens.alphabet(None, None)


@pytest.mark.parametrize("name", ["[PAD]", "<s>"])
def test_the_blank_is_the_one_in_the_configuration(name, tmp_path):
    folder = save_model(tmp_path, tokens=("<pad>", "<unk>", "|", "a", name), blank=4)
    assert alphabet_of(folder).blank == 4


def test_the_delimiter_is_the_tokenizers_own(tmp_path):
    soundfile = pytest.importorskip("soundfile", reason="needs the asr extra")
    tokens = ("<pad>", "<unk>", "/", "a", "|")
    name = save_model(tmp_path / "am", tokens=tokens)
    (tmp_path / "am/tokenizer_config.json").unlink()
    save_letters(tmp_path / "am", tokens, word_delimiter_token="/")
    alphabet = alphabet_of(name)
    assert (alphabet.separator, alphabet.spell("a|a"), alphabet.spell("a/a")) == (
        2,
        (3, 4, 3),
        None,
    )
    soundfile.write(tmp_path / "noise.wav", NOISE, 16000)
    lm = train(Corpus.from_sentences([["a|", "|"], ["|a"]]), 2, smoothing="wb")
    two_pass(Audio(tmp_path / "noise.wav", name), lm, tmp_path / "out")
    assert "|" in (tmp_path / "out/text").read_text()


def test_a_model_of_unspaced_text_has_no_delimiter(tmp_path):
    alphabet = alphabet_of(save_model(tmp_path, tokens=("<pad>", "<unk>", "语", "音")))
    assert (alphabet.needs_separator, alphabet.spell("语音")) == (False, (2, 3))


def test_added_tokens_have_their_columns(tmp_path):
    name = save_model(tmp_path, tokens=(*LETTERS, "x", "y", "z"))
    tokenizer = save_letters(tmp_path)
    tokenizer.add_tokens(["é", "ch"])
    tokenizer.save_pretrained(tmp_path)
    model = AcousticModel(name, tmp_path)
    assert list(model.tokens.columns) == [*LETTERS, "é", "ch", "<unused7>"]


def test_a_tokenizer_of_another_model_is_refused(tmp_path):
    name = save_model(tmp_path)
    make_network(size=40).save_pretrained(name)
    with pytest.raises(LmAdaptError, match="40 outputs, but its tokenizer has 5 tokens"):
        AcousticModel(name, tmp_path)


def test_a_folder_may_hold_only_a_vocabulary_or_name_a_decoder(tmp_path):
    name = save_model(tmp_path, "wavlm")
    (tmp_path / "tokenizer_config.json").unlink()
    path = tmp_path / "preprocessor_config.json"
    settings = json.loads(path.read_text()) | {"processor_class": "Wav2Vec2ProcessorWithLM"}
    path.write_text(json.dumps(settings))
    assert list(AcousticModel(name, tmp_path).tokens.columns) == list(LETTERS)


@pytest.mark.parametrize("mark", ["▁", "Ġ", "##"])
def test_a_word_is_cut_into_the_tokenizers_own_pieces(mark, tmp_path):
    _, transformers = libraries()
    from tokenizers import Tokenizer, decoders, models, pre_tokenizers

    if mark == "##":
        expected = ["ca", "##t"]
        pieces = ["<unk>", "c", "##a", *expected]
        cutter = Tokenizer(
            models.WordPiece({p: i for i, p in enumerate(pieces)}, unk_token="<unk>")
        )
        cutter.pre_tokenizer = pre_tokenizers.Whitespace()
    else:  # these drop a letter that they lack
        expected = [f"{mark}c", "at"]
        pieces = [mark, *"cat", *expected]
        merges = [(mark, "c"), ("a", "t")]
        cutter = Tokenizer(models.BPE({p: i for i, p in enumerate(pieces)}, merges))
        if mark == "▁":
            cutter.pre_tokenizer, cutter.decoder = pre_tokenizers.Metaspace(), decoders.Metaspace()
        else:
            cutter.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
            cutter.decoder = decoders.ByteLevel()
    save_model(tmp_path, "parakeet_ctc", [*pieces, "<pad>"], len(pieces))
    for file in "vocab.json", "tokenizer_config.json", "added_tokens.json":
        (tmp_path / file).unlink(missing_ok=True)
    marks = {"pad_token": "<pad>", "unk_token": "<unk>" if mark == "##" else None}
    transformers.ParakeetTokenizer(tokenizer_object=cutter, **marks).save_pretrained(tmp_path)
    tokens = AcousticModel(tmp_path, tmp_path).tokens
    assert list(tokens.columns) == [*pieces, "<pad>"]
    assert tokens.cut("cat") == expected
    spelled = tuple(map(pieces.index, expected))
    assert [*map(alphabet_of(tmp_path).spell, ["cat", "CAT", "coat"])] == [spelled, spelled, None]


@pytest.fixture
def mms(tmp_path):
    """A folder laid out as MMS is, and each language's network. Their columns differ in order."""
    libraries()
    from safetensors.torch import save_file

    tokens = {
        "eng": ("<pad>", "<unk>", "|", *LATIN),
        "deu": ("<unk>", "ü", *LATIN, "|", "<pad>"),
    }
    folder = tmp_path / "mms"
    settings = {"adapter_attn_dim": 4, "do_stable_layer_norm": True}
    save_model(folder, tokens=tokens["eng"], **settings)
    save_letters(folder, tokens, target_lang="eng")
    networks = {
        "eng": make_network(size=29, **settings),
        "deu": make_network(size=30, seed=1, **settings),
    }
    for language, network in networks.items():
        own = network._get_adapters()
        shared = {
            key: value for key, value in networks["eng"].state_dict().items() if key not in own
        }
        network.load_state_dict(shared, strict=False)
        save_file(own, folder / f"adapter.{language}.safetensors")
    return str(folder), tokens, networks


def test_a_language_has_its_own_adapter_letters_and_posteriors(mms, tmp_path, caplog):
    name, tokens, networks = mms
    for given, language in (None, "eng"), ("deu", "deu"), ("eng", "eng"):
        caplog.clear()
        model = AcousticModel(name, tmp_path, language=given)
        assert ("default language, eng" in caplog.text) == (given is None)
        assert tuple(model.tokens.columns) == tokens[language]
        exact = plain_posteriors(name, NOISE, networks[language])
        assert model.log_posteriors(NOISE) == pytest.approx(exact, abs=1e-4)


def test_a_run_spells_with_the_letters_of_the_language_that_it_is_given(mms, tmp_path):
    soundfile = pytest.importorskip("soundfile", reason="needs the asr extra")
    soundfile.write(tmp_path / "noise.wav", NOISE[:8000], 16000)
    lm = train(Corpus.from_sentences([["ü", "üb"]]), 2, smoothing="wb")
    assert (
        "noise" in two_pass(Audio(tmp_path / "noise.wav", mms[0], acoustic_language="deu"), lm).text
    )
    with pytest.raises(LmAdaptError, match="cannot spell most"):
        two_pass(Audio(tmp_path / "noise.wav", mms[0]), lm)


def test_a_missing_or_damaged_adapter_is_refused(mms, tmp_path):
    name, _, _ = mms
    path = Path(name, "adapter.deu.safetensors")
    path.write_bytes(b"cut")
    with pytest.raises(LmAdaptError, match=r"cannot load its adapter\.deu"):
        AcousticModel(name, tmp_path, language="deu")
    path.unlink()
    with pytest.raises(LmAdaptError, match=r"cannot load its adapter\.deu"):
        AcousticModel(name, tmp_path, language="deu")


def test_an_adapter_is_quantized_with_its_network(mms, tmp_path):
    pytest.importorskip("onnx", reason="needs the asr extra")
    name, _, networks = mms
    found = AcousticModel(name, tmp_path, True, language="deu").log_posteriors(NOISE)
    assert np.abs(found - plain_posteriors(name, NOISE, networks["deu"])).mean() < 0.15


def test_a_language_that_the_model_lacks_is_refused(mms, tmp_path):
    with pytest.raises(LmAdaptError, match=r"has no language de\. .* such as deu\."):
        AcousticModel(mms[0], tmp_path, language="de")
    with pytest.raises(LmAdaptError, match="has only one language"):
        AcousticModel(save_model(tmp_path / "plain"), tmp_path, language="deu")

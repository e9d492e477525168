import json
import sys

import numpy as np
import pytest

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.twopass.acoustic import DEFAULT_MODEL, AcousticModel
from kaldi_lmadapt.wfst.alphabet import Alphabet

NOISE = np.random.default_rng(0).normal(0, 0.1, 56000).astype(np.float32)


def save_model(folder, seed=0, tokens=("<pad>", "<unk>", "|", "a", "b"), blank=0, **config):
    """A tiny wav2vec2 with random weights."""
    transformers = pytest.importorskip("transformers", reason="needs the asr extra")
    pytest.importorskip("torch", reason="needs the asr extra").manual_seed(seed)
    folder.mkdir(exist_ok=True)
    (folder / "vocab.json").write_text(json.dumps({t: c for c, t in enumerate(tokens)}))
    tokenizer = transformers.Wav2Vec2CTCTokenizer(
        str(folder / "vocab.json"), pad_token=tokens[blank], bos_token=None, eos_token=None
    )
    extractor = transformers.Wav2Vec2FeatureExtractor()
    transformers.Wav2Vec2Processor(extractor, tokenizer).save_pretrained(folder)
    sizes = {"hidden_size": 32, "intermediate_size": 32, "conv_dim": (32,) * 7}
    config |= {"num_hidden_layers": 1, "num_attention_heads": 1, "initializer_range": 0.2}
    config = transformers.Wav2Vec2Config(
        vocab_size=len(tokens), pad_token_id=blank, **sizes, **config
    )
    transformers.Wav2Vec2ForCTC(config).save_pretrained(folder)
    return str(folder)


def test_a_missing_extra_gives_the_install_command(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(LmAdaptError, match=r'pip install ".\[asr\]"'):
        AcousticModel(DEFAULT_MODEL, tmp_path)


def test_long_audio_keeps_its_frame_rate_and_is_cached(tmp_path, monkeypatch):
    name = save_model(tmp_path / "am")
    monkeypatch.setattr("kaldi_lmadapt.twopass.acoustic._WINDOW_SECONDS", 1)
    monkeypatch.setattr("kaldi_lmadapt.twopass.acoustic._CONTEXT_SECONDS", 1)
    posteriors = AcousticModel(name, tmp_path).log_posteriors(NOISE)
    assert posteriors.shape == (174, 5)
    assert np.exp(posteriors).sum(axis=1) == pytest.approx(1, abs=1e-4)
    monkeypatch.delattr(AcousticModel, "_compute")
    assert np.array_equal(AcousticModel(name, tmp_path).log_posteriors(NOISE), posteriors)


def test_other_weights_in_the_same_folder_do_not_get_the_cached_posteriors(tmp_path):
    old = AcousticModel(save_model(tmp_path / "am"), tmp_path).log_posteriors(NOISE)
    name = save_model(tmp_path / "am", seed=1)
    new = AcousticModel(name, tmp_path).log_posteriors(NOISE)
    assert np.array_equal(new, AcousticModel(name, tmp_path / "fresh").log_posteriors(NOISE))
    assert not np.allclose(new, old)


@pytest.mark.parametrize("name", ["[PAD]", "<s>"])
def test_the_blank_is_the_one_in_the_configuration(name, tmp_path):
    folder = save_model(tmp_path, tokens=("<pad>", "<unk>", "|", "a", name), blank=4)
    assert Alphabet(AcousticModel(folder, tmp_path).tokens, "tokens").blank == 4


@pytest.mark.parametrize(("norm", "bias"), [("group", False), ("group", True), ("layer", True)])
def test_the_quantized_network_is_close_to_the_original(norm, bias, tmp_path):
    name = save_model(tmp_path / "am", feat_extract_norm=norm, conv_bias=bias)
    for size in 100, 10_320, 10_640, 30_001:  # around the end of a block
        exact, quantized = (
            np.exp(AcousticModel(name, tmp_path, quantize).log_posteriors(NOISE[:size]))
            for quantize in (False, True)
        )
        assert exact.shape == quantized.shape
        assert size == 100 or 0 < np.abs(exact - quantized).mean() < 0.15 * exact.std(axis=0).mean()

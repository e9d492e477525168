import json
import logging
import os
import sys

import numpy as np
import pytest

from kaldi_lmadapt import Audio, Corpus, LmAdaptError, train, two_pass
from kaldi_lmadapt.recognisers.ctc.acoustic import DEFAULT_MODEL, AcousticModel
from kaldi_lmadapt.wfst.alphabet import Alphabet

NOISE = np.random.default_rng(0).normal(0, 0.1, 56000).astype(np.float32)


def save_model(
    folder, seed=0, tokens=("<pad>", "<unk>", "|", "a", "b"), blank=0, kind="Wav2Vec2", **config
):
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
    config = getattr(transformers, f"{kind}Config")(
        vocab_size=len(tokens), pad_token_id=blank, **sizes, **config
    )
    getattr(transformers, f"{kind}ForCTC")(config).save_pretrained(folder)
    return str(folder)


def test_a_missing_extra_gives_the_install_command(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(LmAdaptError, match=r'pip install ".\[asr\]"'):
        AcousticModel(DEFAULT_MODEL, tmp_path)


def test_long_audio_keeps_its_frame_rate_and_is_cached(tmp_path, monkeypatch):
    name = save_model(tmp_path / "am")
    monkeypatch.setattr("kaldi_lmadapt.recognisers.ctc.acoustic._WINDOW_SECONDS", 1)
    monkeypatch.setattr("kaldi_lmadapt.recognisers.ctc.acoustic._CONTEXT_SECONDS", 1)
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


def skip_without_onnx():
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    for module in "torch", "onnx", "onnxruntime":
        pytest.importorskip(module, reason="needs the asr extra")


LAYOUTS = [
    {"feat_extract_norm": "group", "conv_bias": False},
    {"feat_extract_norm": "group", "conv_bias": True, "num_conv_pos_embeddings": 15},
    {"feat_extract_norm": "layer", "conv_bias": True, "do_stable_layer_norm": True},
    {"kind": "Hubert"},
    {"kind": "Data2VecAudio", "num_conv_pos_embeddings": 2},
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_quantized_network_is_close_to_the_original_and_cached_apart(layout, tmp_path):
    skip_without_onnx()
    name = save_model(tmp_path / "am", **layout)
    models = [AcousticModel(name, tmp_path, quantize) for quantize in (False, True)]
    for size in 20_560, 20_880, 56_000:
        exact, quantized = (np.exp(model.log_posteriors(NOISE[:size])) for model in models)
        assert 0.001 < np.abs(exact - quantized).mean() / exact.std(axis=0).mean() < 0.12


def test_quantized_posteriors_do_not_depend_on_earlier_utterances(tmp_path):
    skip_without_onnx()
    name = save_model(tmp_path / "am")
    fresh, used = (AcousticModel(name, tmp_path / cache, True) for cache in "ab")
    assert np.isfinite(used.log_posteriors(np.zeros(8000, np.float32))).all()
    assert np.array_equal(fresh.log_posteriors(NOISE), used.log_posteriors(NOISE))


def test_a_loud_stretch_does_not_drown_a_quiet_one(tmp_path):
    skip_without_onnx()
    name = save_model(tmp_path / "am")
    samples = NOISE * np.repeat(np.float32([10, 0.01]), 28_000)
    exact, quantized = (
        np.exp(AcousticModel(name, tmp_path, quantize).log_posteriors(samples)[100:])
        for quantize in (False, True)
    )
    assert np.abs(exact - quantized).mean() < 0.01


def test_the_quantized_network_is_made_once_and_its_damage_is_named(tmp_path, monkeypatch):
    skip_without_onnx()
    name = save_model(tmp_path / "am")
    AcousticModel(name, tmp_path, quantize=True).log_posteriors(NOISE)
    monkeypatch.delattr("torch.onnx.export")
    assert AcousticModel(name, tmp_path, quantize=True).log_posteriors(NOISE[:100]).shape == (3, 5)
    (weights,) = tmp_path.glob("network-*/*.data")
    weights.write_bytes(b"")
    with pytest.raises(LmAdaptError, match=f"{weights.parent.name} is damaged"):
        AcousticModel(name, tmp_path, quantize=True).log_posteriors(NOISE[:200])


def test_quantizing_is_silent_and_turns_telemetry_off(tmp_path, monkeypatch, capfd):
    skip_without_onnx()
    model = AcousticModel(save_model(tmp_path / "am"), tmp_path, quantize=True)
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY")
    monkeypatch.setattr(logging.root, "handlers", [])
    capfd.readouterr()
    model.log_posteriors(NOISE)
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"
    assert not logging.root.handlers
    assert capfd.readouterr() == ("", "")


def test_what_cannot_be_quantized_stays_in_floats_and_says_so(tmp_path, monkeypatch, caplog):
    name = save_model(tmp_path / "am", kind="WavLM")
    posteriors = AcousticModel(name, tmp_path, quantize=True).log_posteriors(NOISE)
    assert "wavlm network" in caplog.text
    monkeypatch.delattr(AcousticModel, "_compute")
    assert np.array_equal(AcousticModel(name, tmp_path).log_posteriors(NOISE), posteriors)


@pytest.mark.parametrize(("kind", "quantized"), [("Wav2Vec2", True), ("WavLM", False)])
def test_the_summary_says_what_made_the_posteriors(kind, quantized, tmp_path):
    skip_without_onnx()
    soundfile = pytest.importorskip("soundfile", reason="needs the asr extra")
    name = save_model(tmp_path / "am", kind=kind)
    soundfile.write(tmp_path / "noise.wav", NOISE, 16000)
    model = train(Corpus.from_sentences([["a", "b"], ["ab"]]), 2, smoothing="wb")
    two_pass(Audio(tmp_path / "noise.wav", name, quantize=True), model, tmp_path / "out")
    settings = json.loads((tmp_path / "out/summary.json").read_text())["settings"]
    assert (settings["acoustic_model"], settings["quantized"]) == (name, quantized)

import json
import logging
import os

import numpy as np
import pytest
from tiny_acoustic import NOISE, save_model

from kaldi_lmadapt import Audio, Corpus, LmAdaptError, train, two_pass
from kaldi_lmadapt.recognisers.ctc.acoustic import AcousticModel


def skip_without_onnx():
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    for module in "torch", "onnx", "onnxruntime":
        pytest.importorskip(module, reason="needs the asr extra")


LAYOUTS = [
    {"feat_extract_norm": "group", "conv_bias": False},
    {"feat_extract_norm": "group", "conv_bias": True, "num_conv_pos_embeddings": 15},
    {"feat_extract_norm": "layer", "conv_bias": True, "do_stable_layer_norm": True},
    {"kind": "hubert"},
    {"kind": "data2vec-audio", "num_conv_pos_embeddings": 2},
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
    name = save_model(tmp_path / "am", kind="wavlm")
    posteriors = AcousticModel(name, tmp_path, quantize=True).log_posteriors(NOISE)
    assert "wavlm network" in caplog.text
    monkeypatch.delattr(AcousticModel, "_compute")
    assert np.array_equal(AcousticModel(name, tmp_path).log_posteriors(NOISE), posteriors)


@pytest.mark.parametrize(("kind", "quantized"), [("wav2vec2", True), ("wavlm", False)])
def test_the_summary_says_what_made_the_posteriors(kind, quantized, tmp_path):
    skip_without_onnx()
    soundfile = pytest.importorskip("soundfile", reason="needs the asr extra")
    name = save_model(tmp_path / "am", kind=kind)
    soundfile.write(tmp_path / "noise.wav", NOISE, 16000)
    model = train(Corpus.from_sentences([["a", "b"], ["ab"]]), 2, smoothing="wb")
    two_pass(Audio(tmp_path / "noise.wav", name, quantize=True), model, tmp_path / "out")
    settings = json.loads((tmp_path / "out/summary.json").read_text())["settings"]
    assert (settings["acoustic_model"], settings["quantized"]) == (name, quantized)

import json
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


def skip_without_kernels():
    pytest.importorskip("torch", reason="needs the asr extra")
    from kaldi_lmadapt.recognisers.ctc.int8 import has_kernels

    if not has_kernels():
        pytest.skip("needs torch's 8-bit kernels for x86")


LAYOUTS = [
    {"feat_extract_norm": "group", "conv_bias": False},
    {"feat_extract_norm": "group", "conv_bias": True, "num_conv_pos_embeddings": 15},
    {"feat_extract_norm": "layer", "conv_bias": True, "do_stable_layer_norm": True},
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_rearranged_convolutions_give_what_transformers_does(layout, tmp_path, monkeypatch):
    skip_without_kernels()
    name = save_model(tmp_path / "am", **layout)
    monkeypatch.setattr("kaldi_lmadapt.recognisers.ctc.fast_network._quantize", lambda body: None)
    models = [AcousticModel(name, tmp_path, quantize) for quantize in (False, True)]
    for size in 100, 20_560, 20_880, 40_720, 41_040, 56_000:  # around the ends of blocks
        exact, rearranged = (model.log_posteriors(NOISE[:size] + 0.1) for model in models)
        assert rearranged == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_quantized_network_is_close_to_the_original_and_cached_apart(layout, tmp_path):
    skip_without_kernels()
    name = save_model(tmp_path / "am", **layout)
    exact, quantized = (
        np.exp(AcousticModel(name, tmp_path, quantize).log_posteriors(NOISE))
        for quantize in (False, True)
    )
    assert 0.001 < np.abs(exact - quantized).mean() / exact.std(axis=0).mean() < 0.06


def test_quantized_posteriors_do_not_depend_on_earlier_utterances(tmp_path):
    skip_without_kernels()
    name = save_model(tmp_path / "am")
    fresh, used = (AcousticModel(name, tmp_path / cache, True) for cache in "ab")
    assert np.isfinite(used.log_posteriors(np.zeros(8000, np.float32))).all()
    assert np.array_equal(fresh.log_posteriors(NOISE), used.log_posteriors(NOISE))


def test_quantized_convolutions_keep_a_quiet_stretch_precise(tmp_path):
    skip_without_kernels()
    import torch
    from transformers import Wav2Vec2ForCTC

    from kaldi_lmadapt.recognisers.ctc.fast_network import speed_up

    network = Wav2Vec2ForCTC.from_pretrained(save_model(tmp_path)).requires_grad_(False)
    samples = torch.tensor(NOISE * np.repeat(np.float32([10, 0.1]), 28_000))[None]
    exact = network.base_model.feature_extractor(samples)[0, :, 100:]
    speed_up(network)
    quantized = network.base_model.feature_extractor(samples)[0, :, 100:]
    assert (quantized - exact).norm() < 0.1 * exact.norm()


@pytest.mark.parametrize("obstacle", ["8-bit kernels", "wavlm network"])
def test_what_cannot_be_quantized_stays_in_floats_and_says_so(
    obstacle, tmp_path, monkeypatch, caplog
):
    name = save_model(tmp_path / "am", kind="WavLM" if "wavlm" in obstacle else "Wav2Vec2")
    monkeypatch.setattr(
        "kaldi_lmadapt.recognisers.ctc.int8.has_kernels", lambda: "wavlm" in obstacle
    )
    posteriors = AcousticModel(name, tmp_path, quantize=True).log_posteriors(NOISE)
    assert obstacle in caplog.text
    monkeypatch.delattr(AcousticModel, "_compute")
    assert np.array_equal(AcousticModel(name, tmp_path).log_posteriors(NOISE), posteriors)


@pytest.mark.parametrize("kernels", [True, False])
def test_the_summary_says_what_made_the_posteriors(kernels, tmp_path, monkeypatch):
    skip_without_kernels()
    soundfile = pytest.importorskip("soundfile", reason="needs the asr extra")
    monkeypatch.setattr("kaldi_lmadapt.recognisers.ctc.int8.has_kernels", lambda: kernels)
    name = save_model(tmp_path / "am")
    soundfile.write(tmp_path / "noise.wav", NOISE, 16000)
    model = train(Corpus.from_sentences([["a", "b"], ["ab"]]), 2, smoothing="wb")
    two_pass(Audio(tmp_path / "noise.wav", name, quantize=True), model, tmp_path / "out")
    settings = json.loads((tmp_path / "out/summary.json").read_text())["settings"]
    assert (settings["acoustic_model"], settings["quantized"]) == (name, kernels)

import hashlib
import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from tiny_acoustic import NOISE, libraries, make_network, plain_posteriors, save_model

from kaldi_lmadapt import Audio, Corpus, LmAdaptError, train, two_pass, write_lm
from kaldi_lmadapt.recognisers.ctc import acoustic
from kaldi_lmadapt.recognisers.ctc.acoustic import DEFAULT_MODEL, AcousticModel, bundled_lm

ADAPTER = {"add_adapter": True, "output_hidden_size": 32}
KINDS = [
    ("wav2vec2", {}, 0.02),
    ("wav2vec2", ADAPTER, 0.16),
    ("wav2vec2", ADAPTER | {"num_adapter_layers": 1, "adapter_stride": 3}, 0.06),
    ("hubert", {}, 0.02),
    ("wavlm", {}, 0.02),
    ("sew", {"conv_stride": (5, 2, 2, 2, 2, 2, 2), "conv_kernel": (10, 3, 3, 3, 3, 2, 2)}, 0.02),
    ("wav2vec2-conformer", {}, 0.02),
    ("wav2vec2-bert", {}, 0.02),
    ("wav2vec2-bert", ADAPTER, 0.04),
    ("parakeet_ctc", {}, 0.08),
    ("lasr_ctc", {}, 0.04),
]


@pytest.fixture
def short_windows(monkeypatch):
    monkeypatch.setattr(acoustic, "_WINDOW_SECONDS", 1)
    monkeypatch.setattr(acoustic, "_CONTEXT_SECONDS", 0.5)


@pytest.fixture
def name(tmp_path):
    return save_model(tmp_path / "am")


def test_a_missing_extra_gives_the_install_command(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(LmAdaptError, match=r'pip install ".\[asr\]"'):
        AcousticModel(DEFAULT_MODEL, tmp_path)


def test_a_mistyped_folder_is_refused_before_torch_loads():
    program = (
        "import sys\nfrom kaldi_lmadapt.recognisers.ctc.acoustic import AcousticModel\n"
        "try: AcousticModel('./models/typo', None)\nfinally: print('torch' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "./models/typo is not a folder" in result.stderr
    assert result.stdout == "False\n"


@pytest.mark.parametrize(("kind", "settings", "seconds"), KINDS)
def test_each_kind_of_network_gives_what_a_plain_pass_does(
    kind, settings, seconds, tmp_path, short_windows
):
    name = save_model(tmp_path / "am", kind, **settings)
    model = AcousticModel(name, tmp_path)
    assert model.frame_seconds == pytest.approx(seconds)
    short = NOISE[:30_000]
    assert model.log_posteriors(short) == pytest.approx(plain_posteriors(name, short), abs=1e-4)
    long = np.tile(NOISE, 2)[:100_500]
    assert len(model.log_posteriors(long)) == len(plain_posteriors(name, long))
    for size in 0, 100:
        assert np.exp(model.log_posteriors(NOISE[:size])).sum(1) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("settings", [{}, ADAPTER | {"num_adapter_layers": 2}])
def test_windows_give_each_frame_its_own_samples(settings, tmp_path, short_windows):
    """With no attention and no normalisation over time, windows must change nothing at all."""
    local = {"num_hidden_layers": 0, "num_conv_pos_embeddings": 16, "feat_extract_norm": "layer"}
    name = save_model(tmp_path / "am", **local | settings)
    libraries()[1].Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(name)
    model = AcousticModel(name, tmp_path)
    for size in 32_000, 32_001, 48_000, 48_001, 56_000:
        exact = plain_posteriors(name, NOISE[:size])
        assert model.log_posteriors(NOISE[:size]) == pytest.approx(exact, abs=1e-3)


def test_a_frame_of_padding_is_left_out(tmp_path):
    name = save_model(tmp_path / "am", "parakeet_ctc")
    samples = NOISE[: 10 * 1280]
    assert len(plain_posteriors(name, samples)) == 11
    assert len(AcousticModel(name, tmp_path).log_posteriors(samples)) == 10


def test_a_network_that_misstates_its_frame_rate_is_refused(name, tmp_path, monkeypatch):
    monkeypatch.setattr(AcousticModel, "_frame_count", lambda self, _, features: features // 160)
    with pytest.raises(LmAdaptError, match="frame rate"):
        AcousticModel(name, tmp_path).log_posteriors(NOISE)


def test_a_stream_gives_the_same_frames_and_shares_the_cache(
    name, tmp_path, short_windows, monkeypatch
):
    whole = AcousticModel(name, tmp_path).log_posteriors(NOISE)
    monkeypatch.delattr(AcousticModel, "_compute")
    model = AcousticModel(name, tmp_path)
    for cuts in [], [0, 0, 1, 32_000, 32_001], range(160, 56_000, 160):
        windows = list(model.stream(iter(np.split(NOISE, cuts))))
        assert len(windows) == 3
        assert np.array_equal(np.concatenate(windows), whole)


def test_a_stream_holds_one_window_however_long_it_is(name, tmp_path, short_windows):
    model = AcousticModel(name, tmp_path)
    model.log_posteriors(NOISE)
    blocks = (NOISE[:16_000].copy() for _ in range(300))
    tracemalloc.start()
    frames = sum(map(len, model.stream(blocks)))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert frames == 300 * 50 - 1
    assert peak < 300 * 16_000 * 4 / 10


def test_posteriors_are_found_under_the_keys_of_earlier_releases(name, tmp_path):
    files = sorted(Path(name).iterdir())
    contents = b"".join(path.read_bytes() for path in files)
    key = hashlib.sha256(hashlib.sha256(contents).digest() + NOISE.tobytes()).hexdigest()
    np.save(tmp_path / f"{key}.npy", np.ones((2, 5)))
    assert np.array_equal(AcousticModel(name, tmp_path).log_posteriors(NOISE), np.ones((2, 5)))


def test_other_weights_in_the_same_folder_do_not_get_the_cached_posteriors(name, tmp_path):
    old = AcousticModel(name, tmp_path).log_posteriors(NOISE)
    save_model(tmp_path / "am", seed=1)
    new = AcousticModel(name, tmp_path).log_posteriors(NOISE)
    assert new == pytest.approx(plain_posteriors(name, NOISE), abs=1e-4)
    assert not np.allclose(new, old)


def test_a_network_without_a_head_is_refused(name, tmp_path):
    make_network().base_model.save_pretrained(name)
    with pytest.raises(LmAdaptError, match="no weights for lm_head"):
        AcousticModel(name, tmp_path)


def test_weights_that_only_training_uses_may_be_missing(tmp_path):
    name = save_model(tmp_path / "am", mask_time_prob=0.0)
    config = json.loads(Path(name, "config.json").read_text())
    Path(name, "config.json").write_text(json.dumps(config | {"mask_time_prob": 0.1}))
    assert len(AcousticModel(name, tmp_path).log_posteriors(NOISE)) == 174


@pytest.mark.parametrize("file", ["model.safetensors", "vocab.json", "preprocessor_config.json"])
def test_a_damaged_or_missing_file_is_refused(name, tmp_path, file):
    path = Path(name, file)
    path.write_bytes(path.read_bytes()[:20])
    with pytest.raises(LmAdaptError, match="the acoustic model"):
        AcousticModel(name, tmp_path)
    path.unlink()
    with pytest.raises(LmAdaptError, match="the acoustic model"):
        AcousticModel(name, tmp_path)


@pytest.mark.parametrize("precision", ["float16", "bfloat16"])
def test_half_precision_weights_are_run_in_floats(name, tmp_path, precision):
    make_network().to(getattr(libraries()[0], precision)).save_pretrained(name)
    found = AcousticModel(name, tmp_path).log_posteriors(NOISE)
    assert found == pytest.approx(plain_posteriors(name, NOISE), abs=1e-4)


def test_the_model_to_adapt_is_the_arpa_file_beside_the_weights(name, tmp_path):
    soundfile = pytest.importorskip("soundfile", reason="needs the asr extra")
    soundfile.write(tmp_path / "noise.wav", NOISE, 16000)
    speech = Audio(tmp_path / "noise.wav", name)
    folder = Path(name, "language_model")
    folder.mkdir()
    (folder / "5gram.bin").touch()
    with pytest.raises(LmAdaptError, match="no ARPA file in language_model/, and a KenLM binary"):
        two_pass(speech)
    write_lm(train(Corpus.from_sentences([["ab", "ba"]]), 2, smoothing="wb"), folder / "2.arpa")
    assert set(two_pass(speech).transcripts["first_pass"]["noise"]) == {"ab", "ba"}
    (folder / "3.arpa.gz").touch()
    with pytest.raises(LmAdaptError, match=r"several language models \(2.arpa, 3.arpa.gz"):
        two_pass(speech)


def test_of_a_hub_model_only_the_arpa_file_is_fetched(name, monkeypatch):
    def download(repository, allow_patterns):
        for file in "language_model/lm.arpa", "language_model/lm.bin":
            if any(map(Path(file).match, allow_patterns)):
                Path(name, file).touch()
        return name

    Path(name, "language_model").mkdir()
    monkeypatch.setattr("huggingface_hub.hf_hub_download", lambda _, file: Path(name, file))
    monkeypatch.setattr("huggingface_hub.snapshot_download", download)
    assert [bundled_lm("some/model")] == list(Path(name).glob("language_model/*"))

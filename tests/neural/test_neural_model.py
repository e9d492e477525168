import json
import shutil
import subprocess
import sys

import pytest
from tiny_neural import save_model

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.neural.model import CausalModel


@pytest.fixture
def copy(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "copy")


def test_a_models_own_code_is_never_run(copy, tmp_path):
    (copy / "custom.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\n")
    config = json.loads((copy / "config.json").read_text())
    config["auto_map"] = {"AutoConfig": "custom.Config", "AutoModelForCausalLM": "custom.Model"}
    (copy / "config.json").write_text(json.dumps(config))
    CausalModel(copy)
    (copy / "config.json").write_text(json.dumps(config | {"model_type": "custom"}))
    with pytest.raises(LmAdaptError, match="code of its own"):
        CausalModel(copy)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["model.safetensors", "config.json", "tokenizer.json"])
def test_a_damaged_or_incomplete_folder_is_refused(copy, name):
    (copy / name).write_bytes((copy / name).read_bytes()[:100])
    with pytest.raises(LmAdaptError, match="copy"):
        CausalModel(copy)
    (copy / name).unlink()
    with pytest.raises(LmAdaptError, match="copy"):
        CausalModel(copy)


def test_other_mistakes_are_refused(tmp_path, folder):
    with pytest.raises(LmAdaptError, match="not a causal"):
        CausalModel(save_model(tmp_path / "bert", "bert"))
    with pytest.raises(LmAdaptError, match="not a folder"):
        CausalModel(tmp_path / "absent")
    with pytest.raises(LmAdaptError, match="device abacus"):
        CausalModel(folder, "abacus")


def test_the_fingerprint_follows_the_weights(model, copy, tmp_path):
    assert CausalModel(copy).fingerprint() == model.fingerprint()
    assert CausalModel(save_model(tmp_path / "other", seed=1)).fingerprint() != model.fingerprint()


def test_the_base_install_needs_no_torch():
    program = (
        "import sys; sys.modules['torch'] = sys.modules['transformers'] = None\n"
        "from kaldi_lmadapt.neural.rescorer import NeuralRescorer\n"
        "NeuralRescorer('.')"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert 'pip install ".[neural]"' in result.stderr

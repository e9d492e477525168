import json
import random
import shutil
import subprocess
import sys

import pytest
from tiny_neural import PlainNetwork, libraries, save_model, save_tokenizer

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.neural.model import CausalModel
from kaldi_lmadapt.neural.tree import ROOT, TokenTree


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


@pytest.mark.parametrize("name", ["./models/typo", "~/typo", "a/b/c", "my model", "file", "empty"])
def test_a_wrong_folder_is_refused_before_torch_loads(name, tmp_path):
    libraries()
    (tmp_path / "file").touch()
    (tmp_path / "empty").mkdir()
    program = (
        "import sys\nfrom kaldi_lmadapt.neural.model import CausalModel\n"
        "try: CausalModel(sys.argv[1])\n"
        "finally: print({'torch', 'huggingface_hub'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", program, name]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    fault = "has no config.json" if name == "empty" else "is not a folder."
    assert f"the neural LM {name} {fault}" in result.stderr
    assert result.stdout == "set()\n"


def test_a_name_that_the_hub_lacks_may_be_a_mistyped_folder(monkeypatch):
    libraries()

    def download(name, file):
        raise OSError("404 Client Error.\nAnd more")

    monkeypatch.setattr("huggingface_hub.hf_hub_download", download)
    with pytest.raises(
        LmAdaptError, match=r"models/typo is not a folder, .*: 404 Client Error\. G"
    ):
        CausalModel("models/typo")


def test_missing_weights_are_not_made_up(copy):
    config = json.loads((copy / "config.json").read_text())
    (copy / "config.json").write_text(json.dumps(config | {"num_hidden_layers": 3}))
    with pytest.raises(LmAdaptError, match=r"no weights for model\.layers\.2"):
        CausalModel(copy)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"vocab_size": 200}, "does not fit its weights"),
        ({"positions": 31}, "reads only 31 tokens"),
        ({"rms_norm_eps": -9.0}, "NaN scores"),
    ],
)
def test_a_model_that_cannot_serve_is_refused(tmp_path, settings, message):
    with pytest.raises(LmAdaptError, match=message):
        CausalModel(save_model(tmp_path, **settings))


@pytest.mark.parametrize("precision", ["float16", "bfloat16"])
def test_half_precision_weights_are_run_in_floats(copy, precision):
    plain = PlainNetwork(copy)
    plain.network.to(getattr(plain.torch, precision)).save_pretrained(copy)
    exact = PlainNetwork(copy, dtype=plain.torch.float32)
    model = CausalModel(copy)
    cost = TokenTree(model).cost(ROOT, model.encode(" a b cab"))
    assert cost == pytest.approx(exact.cost(" a b cab"), abs=1e-4)


def attention(**settings):
    return {"num_key_value_heads": 1, "head_dim": 8, **settings}


LLAMA4 = attention(intermediate_size_mlp=32, num_local_experts=2)
ROBERTA = {"is_decoder": True, "pad_token_id": 1}


@pytest.mark.parametrize(
    ("kind", "settings", "positions", "width"),
    [
        ("llama", {}, 96, 192),
        ("gpt_neo", {"attention_types": [[["global", "local"], 1]], "window_size": 40}, 40, 40),
        ("gpt_neo", {"attention_types": [[["global"], 2]]}, 96, 96),
        ("mistral", attention(sliding_window=40), 40, 80),
        ("mistral", attention(sliding_window=8), 96, 0),
        ("gemma3_text", attention(sliding_window=40), 40, 80),
        ("llama4_text", LLAMA4 | {"attention_chunk_size": 40}, 40, 80),
        ("llama4_text", LLAMA4 | {"no_rope_layers": [0, 0], "floor_scale": 20}, 96, 0),
        ("roberta", ROBERTA, 94, 0),
    ],
)
def test_a_tree_that_is_deep_and_wide_scores_as_plain_passes_do(
    tmp_path, caplog, kind, settings, positions, width
):
    folder = save_model(tmp_path, kind, positions=96, **settings)
    model = CausalModel(folder)
    assert (model.max_positions, model.tree_width) == (positions, width)
    assert ("many times slower" in caplog.text) == (width == 0)
    rng = random.Random(0)
    tree = TokenTree(model)
    trunk = [ROOT]
    for token in rng.choices(range(2, 200), k=positions - 1):
        trunk.append(tree.extend(trunk[-1], [token]))
    list(tree.predictions(trunk))
    tips = [tree.extend(node, rng.sample(range(2, 200), 7)) for node in trunk[::3]]
    plain = PlainNetwork(folder)
    for node, row in tree.predictions([*tips, trunk[-1]]):
        assert abs(row - plain.logprobs(tree.path(node))[-1]).max() < 1e-3


def save_word_model(folder, template="$A", config_bos=None, **marks):
    """A model whose tokenizer has whole words, the special `marks`, and puts text in a template."""
    _, transformers = libraries()
    import tokenizers

    save_model(folder, bos_token_id=config_bos)
    ids = {word: i for i, word in enumerate("[PAD] [CLS] <s> </s> a b c .".split())}
    tokenizer = tokenizers.Tokenizer(tokenizers.models.WordLevel(ids, "[PAD]"))
    tokenizer.post_processor = tokenizers.processors.TemplateProcessing(
        template, special_tokens=[*ids.items()]
    )
    marks |= {"pad_token": "[PAD]", "cls_token": "[CLS]"}
    wrapped = transformers.PreTrainedTokenizerFast(tokenizer_object=tokenizer, **marks)
    wrapped.save_pretrained(folder)
    return wrapped


@pytest.mark.parametrize(
    ("settings", "start"),
    [
        ({"template": "[CLS] $A"}, "[CLS]"),
        ({"template": "</s> $A", "bos_token": "<s>", "eos_token": "</s>"}, "</s>"),
        ({"template": "$A </s>", "bos_token": "<s>", "eos_token": "</s>", "config_bos": 1}, "<s>"),
        ({"config_bos": 1, "eos_token": "</s>"}, "[CLS]"),
        ({"config_bos": 5, "eos_token": "</s>"}, "</s>"),
        ({}, "."),
    ],
)
def test_a_text_starts_as_it_did_in_training(tmp_path, caplog, settings, start):
    tokenizer = save_word_model(tmp_path, **settings)
    assert tokenizer.convert_ids_to_tokens(CausalModel(tmp_path).start_token) == start
    assert ("stands in" in caplog.text) == (start == ".")


def test_the_fingerprint_follows_the_tokenizer(model, copy):
    save_tokenizer(copy, size=270)
    assert CausalModel(copy).fingerprint() != model.fingerprint()


class Intruder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_code_in_pickled_weights_is_never_run(copy, tmp_path):
    torch, _ = libraries()
    (copy / "model.safetensors").unlink()
    torch.save({"weight": Intruder(tmp_path / "ran")}, copy / "pytorch_model.bin")
    with pytest.raises(LmAdaptError, match="cannot be loaded"):
        CausalModel(copy)
    assert not (tmp_path / "ran").exists()

"""Tiny CTC models with random weights, and their posteriors by a plain forward pass."""

import json

import numpy as np
import pytest

NOISE = np.random.default_rng(0).normal(0, 0.1, 56000).astype(np.float32)
LETTERS = ("<pad>", "<unk>", "|", "a", "b")
_SIZES = {
    "hidden_size": 32,
    "intermediate_size": 32,
    "num_hidden_layers": 1,
    "num_attention_heads": 1,
    "initializer_range": 0.2,
}
_EXTRACTORS = {"wav2vec2-bert": "SeamlessM4T", "parakeet_ctc": "Parakeet", "lasr_ctc": "Lasr"}


def libraries():
    reason = "needs the asr extra"
    return [pytest.importorskip(name, reason=reason) for name in ("torch", "transformers")]


def make_network(kind="wav2vec2", size=5, blank=0, seed=0, **settings):
    torch, transformers = libraries()
    torch.manual_seed(seed)
    if kind.endswith("_ctc"):
        settings = {"encoder_config": _SIZES | {"subsampling_conv_channels": 8} | settings}
    else:
        settings = _SIZES | {"conv_dim": (32,) * 7} | settings
    config = transformers.AutoConfig.for_model(
        kind, vocab_size=size, pad_token_id=blank, **settings
    )
    return transformers.AutoModelForCTC.from_config(config).eval()


def save_letters(folder, tokens=LETTERS, **options):
    """`tokens` is a sequence, or a mapping from languages to sequences."""

    def numbered(sequence):
        return {token: column for column, token in enumerate(sequence)}

    nested = isinstance(tokens, dict)
    vocabulary = {key: numbered(tokens[key]) for key in tokens} if nested else numbered(tokens)
    (folder / "vocab.json").write_text(json.dumps(vocabulary))
    options = {"bos_token": None, "eos_token": None} | options
    tokenizer = libraries()[1].Wav2Vec2CTCTokenizer(str(folder / "vocab.json"), **options)
    tokenizer.save_pretrained(folder)
    return tokenizer


def save_model(folder, kind="wav2vec2", tokens=LETTERS, blank=0, **settings):
    """Gives the folder's name."""
    _, transformers = libraries()
    make_network(kind, len(tokens), blank, **settings).save_pretrained(folder)
    save_letters(folder, tokens, pad_token=tokens[blank])
    extractor = getattr(transformers, _EXTRACTORS.get(kind, "Wav2Vec2") + "FeatureExtractor")
    extractor().save_pretrained(folder)
    return str(folder)


def plain_posteriors(folder, samples, network=None):
    torch, transformers = libraries()
    network = network or transformers.AutoModelForCTC.from_pretrained(folder, dtype=torch.float32)
    extractor = transformers.AutoFeatureExtractor.from_pretrained(folder)
    inputs = extractor(samples, sampling_rate=16000, return_tensors="pt")
    with torch.no_grad():
        return network(**inputs).logits[0].log_softmax(-1).numpy()

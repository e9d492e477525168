"""Tiny causal models with random weights, and their scores by a plain forward pass."""

import pytest

TEXT = "a b c d cab dab the sail sale of a boat\nthe key quay boy buoy I London, NASA. bad cad"


def libraries():
    reason = "needs the neural extra"
    return [pytest.importorskip(name, reason=reason) for name in ("torch", "transformers")]


def save_tokenizer(folder, text=TEXT, size=290):
    _, transformers = libraries()
    import tokenizers

    bytes_level = tokenizers.pre_tokenizers.ByteLevel
    tokenizer = tokenizers.Tokenizer(tokenizers.models.BPE())
    tokenizer.pre_tokenizer = bytes_level(add_prefix_space=False)
    tokenizer.decoder = tokenizers.decoders.ByteLevel()
    trainer = tokenizers.trainers.BpeTrainer(
        vocab_size=size,
        special_tokens=["<|end|>"],
        initial_alphabet=bytes_level.alphabet(),
        show_progress=False,
    )
    tokenizer.train_from_iterator([text + " a b c d" * 9 + " London" * 9], trainer)
    wrapped = transformers.PreTrainedTokenizerFast(tokenizer_object=tokenizer, eos_token="<|end|>")
    wrapped.save_pretrained(folder)
    return wrapped


def save_model(folder, kind="llama", positions=256, seed=0, **settings):
    """Gives the folder's name."""
    torch, transformers = libraries()
    shape = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
    shape |= {"intermediate_size": 32, "max_position_embeddings": positions}
    shape |= {"num_key_value_heads": 1} if kind == "llama" else {}
    shape |= {"vocab_size": len(save_tokenizer(folder)), "bos_token_id": 0, "eos_token_id": 0}
    torch.manual_seed(seed)
    config = transformers.AutoConfig.for_model(kind, initializer_range=0.3, **shape | settings)
    transformers.AutoModelForCausalLM.from_config(config).save_pretrained(folder)
    return str(folder)


class PlainNetwork:
    def __init__(self, folder, **options):
        self.torch, transformers = libraries()
        self.network = transformers.AutoModelForCausalLM.from_pretrained(folder, **options).eval()
        self.tokenizer = transformers.AutoTokenizer.from_pretrained(folder)

    def logprobs(self, tokens):
        with self.torch.no_grad():
            return self.network(self.torch.tensor([tokens])).logits[0].log_softmax(-1).numpy()

    def cost(self, text, before=""):
        """The negated log-probability of a text that follows another."""
        known, tokens = (self.tokenizer.encode("<|end|>" + t) for t in (before, before + text))
        logprobs = self.logprobs(tokens)
        return -sum(logprobs[i - 1, tokens[i]].item() for i in range(len(known), len(tokens)))

"""A causal Hugging Face model, as the few calls that the search makes of it."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError, import_extra
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.neural.pretrained import Pretrained, Role, first_line

NEURAL_LM = Role(
    "neural LM",
    "neural",
    "Give the name or folder of a whole causal model, such as HuggingFaceTB/SmolLM2-135M.",
)
MIN_POSITIONS = 32
_MAX_POSITIONS = 1024
_POSITION_LIMITS = ("max_position_embeddings", "max_seq_len", "max_target_positions")
# A tree's mask takes the place of the model's own, so its paths must fit these windows.
_ATTENTION_WINDOWS = ("sliding_window", "window_size", "attention_chunk_size", "keep_window_size")
_PROBE_TOLERANCE = {"cpu": 0.002, "accelerator": 0.1}

KeysAndValues = list[tuple[Any, Any]]  # for each layer, two tensors (1, heads, tokens, width)


class CausalModel:
    """A language model and its tokenizer, from the hub or a folder. Its own code is never run.

    Args:
        name: a name on the Hugging Face hub, or a folder written by `save_pretrained`.
        device: a torch device. The default is a CUDA GPU if there is one, and else the CPU.
    """

    def __init__(self, name: str | Path, device: str | None = None) -> None:
        pretrained = Pretrained(name, NEURAL_LM)
        self.name = pretrained.name
        self.torch = import_extra("torch", "neural")
        self._transformers = import_extra("transformers", "neural")
        self.device = self._checked_device(device)
        self._network = pretrained.network("AutoModelForCausalLM").to(self.device)
        self._tokenizer = pretrained.load("AutoTokenizer")
        self._config = self._network.config.get_text_config()
        arguments = inspect.signature(self._network.forward).parameters
        self._skips_rows = "logits_to_keep" in arguments
        self._cache_argument = "cache" if "cache" in arguments else "past_key_values"
        self.max_positions = self._max_positions()
        self.start_token = self._start_token()
        self._check()

    def _checked_device(self, device: str | None) -> Any:
        try:
            default = "cuda" if self.torch.cuda.is_available() else "cpu"
            return self.torch.zeros(1, device=device or default).device
        except (RuntimeError, AssertionError, ImportError) as error:
            raise LmAdaptError(
                f"cannot use the device {device}: {first_line(error)}. Give cpu or cuda."
            ) from error

    def _max_positions(self) -> int:
        def sizes(keys: Sequence[str], least: int) -> list[int]:
            values = (getattr(self._config, key, None) for key in keys)
            return [size for size in values if isinstance(size, int) and size >= least]

        limits = sizes(_POSITION_LIMITS, 1) + sizes(_ATTENTION_WINDOWS, MIN_POSITIONS)
        for name, table in self._network.named_modules():
            if name.endswith("position_embeddings") and getattr(table, "padding_idx", None):
                # RoBERTa counts positions from after its padding.
                limits.append(len(table.weight) - table.padding_idx - 1)
        return min([_MAX_POSITIONS, *limits])

    def _start_token(self) -> int:
        """The token that came before a text in training, as far as the model's files tell."""
        tokenizer = self._tokenizer
        special = {*tokenizer.all_special_ids, *tokenizer.added_tokens_decoder}
        candidates = [
            *(token for token in tokenizer.encode("a")[:1] if token not in self.encode("a")),
            tokenizer.bos_token_id,
            getattr(self._config, "bos_token_id", None),
            tokenizer.eos_token_id,
        ]
        for token in candidates:
            # A configuration may hold its architecture's default, which is a word here.
            if isinstance(token, int) and token in special:
                return token
        log.warning("%s has no token that begins a text, so a full stop stands in", self.name)
        return (self.encode(".") or [0])[-1]

    def _check(self) -> None:
        rows = self._network.get_input_embeddings().weight.shape[0]
        words = set(self._tokenizer.get_vocab().values()) - set(self._tokenizer.all_special_ids)
        if len(words) < 2 or max(words) >= rows or self.start_token >= rows:
            raise LmAdaptError(
                f"the tokenizer of {self.name} is missing or does not fit its weights. "
                "Save the model's own tokenizer in its folder."
            )
        if self.max_positions < MIN_POSITIONS:
            raise LmAdaptError(
                f"the neural LM {self.name} reads only {self.max_positions} tokens. "
                f"Give one that reads {MIN_POSITIONS} or more."
            )
        self._probe_tokens = a, b = sorted(words)[len(words) // 2 - 1 :][:2]
        one, other = (self.read([self.start_token, a, last]) for last in (a, b))
        if not np.isfinite(one.max()):
            raise LmAdaptError(f"the neural LM {self.name} gives NaN scores. Give another model.")
        if not np.allclose(one[:2], other[:2], atol=1e-4):
            raise LmAdaptError(
                f"{self.name} is not a causal language model: it looks at later words. "
                "Give one that reads from left to right, such as HuggingFaceTB/SmolLM2-135M."
            )

    def fingerprint(self) -> str:
        """A digest that changes with the weights or the tokenizer."""
        digest = hashlib.sha256(repr(sorted(self._tokenizer.get_vocab().items())).encode())
        for parameter in self._network.parameters():
            digest.update(parameter.detach().cpu().contiguous().numpy().data)
        return digest.hexdigest()

    def encode(self, text: str) -> list[int]:
        """The tokens of some text, in which nothing counts as a special token."""
        return self._tokenizer.encode(text, add_special_tokens=False, split_special_tokens=True)

    def encode_all(self, texts: list[str]) -> list[list[int]]:
        """`encode` for each of many texts, which is much faster than one at a time."""
        backend = getattr(self._tokenizer, "backend_tokenizer", None)
        if backend is None or not hasattr(backend, "encode_batch_fast"):
            return [self.encode(text) for text in texts]
        self.encode("a")  # leaves the backend set to split special tokens, and not to pad
        return [each.ids for each in backend.encode_batch_fast(texts, add_special_tokens=False)]

    def token_texts(self) -> list[str]:
        """How each token reads after a word. A special one reads as nothing."""
        rows = self._network.get_input_embeddings().weight.shape[0]
        anchor = self.encode("a")
        pairs = [[*anchor, token] for token in range(min(len(self._tokenizer), rows))]
        options = {"skip_special_tokens": True, "clean_up_tokenization_spaces": False}
        start = len(self._tokenizer.decode(anchor, **options))
        return [text[start:] for text in self._tokenizer.batch_decode(pairs, **options)]

    def read(self, tokens: Sequence[int]) -> np.ndarray:
        """(tokens, vocabulary) natural-log probabilities of what follows each token."""
        with self.torch.inference_mode():
            ids = self.torch.tensor([tokens], device=self.device)
            logits = self._network(input_ids=ids, use_cache=False).logits[0]
            return logits.log_softmax(-1).cpu().numpy()

    def _cache_of(self, past: KeysAndValues) -> Any:
        cache = self._transformers.DynamicCache()
        for layer, (keys, values) in enumerate(past):
            cache.update(keys, values, layer)
        return cache

    def read_tree(
        self,
        tokens: Sequence[int],
        positions: Sequence[int],
        visible: np.ndarray,
        past: KeysAndValues,
        wanted: Sequence[int],
    ) -> tuple[np.ndarray, KeysAndValues]:
        """Read tokens of many branches at once.

        Args:
            tokens, positions: (new,) each token and its depth in the tree.
            visible: (new, past + new) whether a token descends from, or is, another.
            past: the keys and values of tokens read before, or an empty list.
            wanted: the indices of the tokens whose predictions are needed.

        Returns:
            (wanted, vocabulary) natural-log probabilities, and the new tokens' keys and values.
        """
        torch = self.torch
        with torch.inference_mode():
            cache = self._cache_of(past)
            mask = np.where(visible, np.float32(0), np.finfo(np.float32).min)
            rows = torch.tensor(wanted, dtype=torch.long, device=self.device)
            logits = self._network(
                input_ids=torch.tensor([tokens], device=self.device),
                position_ids=torch.tensor([positions], device=self.device),
                attention_mask=torch.from_numpy(mask).to(self.device)[None, None],
                use_cache=True,
                **{self._cache_argument: cache},
                **({"logits_to_keep": rows} if self._skips_rows else {}),
            ).logits[0]
            logprobs = (logits if self._skips_rows else logits[rows]).log_softmax(-1)
            new = slice(-len(tokens), None)
            added = [(layer.keys[:, :, new], layer.values[:, :, new]) for layer in cache.layers]
            return logprobs.cpu().numpy(), added

    @cached_property
    def tree_width(self) -> int:
        """The most tokens, past and new, that `read_tree` may be given; 0 if it can't be used.

        Recurrent and ALiBi models cannot read a tree. GPT-Neo can while it fits the window of its
        local layers, which go by a token's place in the cache and not by its position.
        """
        for width in 2 * self.max_positions, self.max_positions:
            try:
                if self._reads_a_wide_tree(width) and self._reads_a_deep_tree():
                    return width
            except Exception as error:  # an architecture may object to the mask in any way
                log.debug("%s cannot read a tree of %d tokens: %s", self.name, width, error)
        log.warning(
            "%s cannot share prefixes, so each path is read anew, which is many times slower",
            self.name,
        )
        return 0

    def _probe_past(self, tokens: Sequence[int], copies: Sequence[int]) -> KeysAndValues:
        """The keys and values of a short text, each many times, as a cheap stand-in for a long."""
        size = len(tokens)
        _, past = self.read_tree(tokens, range(size), np.tri(size, dtype=bool), [], [size - 1])
        slots = self.torch.tensor(np.repeat(range(size), copies), device=self.device)
        return [(keys[:, :, slots], values[:, :, slots]) for keys, values in past]

    def _agree(self, one: np.ndarray, other: np.ndarray) -> bool:
        tolerance = _PROBE_TOLERANCE["cpu" if self.device.type == "cpu" else "accelerator"]
        return np.allclose(one, other, atol=tolerance)

    def _reads_a_wide_tree(self, width: int) -> bool:
        """Whether a branch scores as in a plain pass, with others between it and its parent."""
        a, b = self._probe_tokens
        past = self._probe_past([self.start_token, a, b], [1, 1, width - 5])
        visible = np.zeros((3, width), bool)
        visible[:, :2] = True
        visible[:, -3:] = [[1, 0, 0], [0, 1, 0], [0, 1, 1]]
        found, _ = self.read_tree([a, b, a], [2, 2, 3], visible, past, [1, 2])
        return self._agree(found, self.read([self.start_token, a, b, a])[2:])

    def _reads_a_deep_tree(self) -> bool:
        """Whether the model's own mask lets its last position see all the others, as ours does."""
        a, b = self._probe_tokens
        depth = self.max_positions - 1
        past = self._probe_past([self.start_token, a], [depth // 2, depth - depth // 2])
        found, _ = self.read_tree([b], [depth], np.ones((1, depth + 1), bool), past, [0])
        with self.torch.inference_mode():
            logits = self._network(
                input_ids=self.torch.tensor([[b]], device=self.device),
                use_cache=True,
                **{self._cache_argument: self._cache_of(past)},
            ).logits[0]
            return self._agree(found, logits.log_softmax(-1).cpu().numpy())

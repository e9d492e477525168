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

MIN_POSITIONS = 32
_MAX_POSITIONS = 1024
_POSITION_LIMITS = ("max_position_embeddings", "max_seq_len", "sliding_window", "window_size")
_PROBE_TOLERANCE = {"cpu": 0.01, "accelerator": 0.1}

KeysAndValues = list[tuple[Any, Any]]  # for each layer, two tensors (1, heads, tokens, width)


class CausalModel:
    """A language model and its tokenizer, from the hub or a folder. Its own code is never run.

    Args:
        name: a name on the Hugging Face hub, or a folder written by `save_pretrained`.
        device: a torch device. The default is a CUDA GPU if there is one, and else the CPU.
    """

    def __init__(self, name: str | Path, device: str | None = None) -> None:
        self.name = str(name)
        self.torch = import_extra("torch", "neural")
        self._transformers = import_extra("transformers", "neural")
        self._transformers.logging.set_verbosity_error()
        self._transformers.logging.disable_progress_bar()
        if self.name.startswith((".", "/", "~")) and not Path(name).is_dir():
            raise LmAdaptError(f"the neural LM {name} is not a folder. Give the model's folder.")
        self.device = self._checked_device(device)
        self._network = self._load_network()
        self._tokenizer = self._load("AutoTokenizer")
        arguments = inspect.signature(self._network.forward).parameters
        self._skips_rows = "logits_to_keep" in arguments
        self._cache_argument = "cache" if "cache" in arguments else "past_key_values"
        config = self._network.config.get_text_config()
        limits = [getattr(config, key, None) for key in _POSITION_LIMITS]
        self.max_positions: int = min([_MAX_POSITIONS, *(n for n in limits if n and n > 0)])
        marks = self._tokenizer.bos_token_id, self._tokenizer.eos_token_id
        self.start_token: int = next((token for token in marks if token is not None), 0)
        self._check()

    def _checked_device(self, device: str | None) -> Any:
        try:
            default = "cuda" if self.torch.cuda.is_available() else "cpu"
            return self.torch.zeros(1, device=device or default).device
        except (RuntimeError, AssertionError, ImportError) as error:
            raise LmAdaptError(
                f"cannot use the device {device}: {_first_line(error)} Give cpu or cuda."
            ) from error

    def _load(self, class_name: str, **options: Any) -> Any:
        loader = getattr(self._transformers, class_name)
        try:
            return loader.from_pretrained(self.name, trust_remote_code=False, **options)
        except Exception as error:  # each file format has exceptions of its own
            if "trust_remote_code" in str(error):
                raise LmAdaptError(
                    f"the neural LM {self.name} needs code of its own, which is never run. "
                    "Give a model of an architecture that transformers has."
                ) from error
            raise LmAdaptError(
                f"cannot load the neural LM {self.name}: {_first_line(error)} Give the name or "
                "folder of a causal model, such as HuggingFaceTB/SmolLM2-135M."
            ) from error

    def _load_network(self) -> Any:
        network, loading = self._load(
            "AutoModelForCausalLM",
            dtype=self.torch.float32,
            weights_only=True,
            output_loading_info=True,
        )
        if missing := sorted(loading["missing_keys"]):
            raise LmAdaptError(
                f"the neural LM {self.name} has no weights for {missing[0]}. "
                "Give a whole causal language model."
            )
        return network.to(self.device).eval()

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

    def read(self, tokens: Sequence[int]) -> np.ndarray:
        """(tokens, vocabulary) natural-log probabilities of what follows each token."""
        with self.torch.inference_mode():
            ids = self.torch.tensor([tokens], device=self.device)
            logits = self._network(input_ids=ids, use_cache=False).logits[0]
            return logits.log_softmax(-1).cpu().numpy()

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
            cache = self._transformers.DynamicCache()
            for layer, (keys, values) in enumerate(past):
                cache.update(keys, values, layer)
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
    def reads_trees(self) -> bool:
        """Whether `read_tree` agrees with `read`. It cannot with recurrence or ALiBi."""
        start, (a, b) = self.start_token, self._probe_tokens
        visible = np.array([[1, 1, 1, 0, 0], [1, 1, 0, 1, 0], [1, 1, 0, 1, 1]], bool)
        try:
            _, past = self.read_tree([start, a], [0, 1], np.tri(2, dtype=bool), [], [1])
            found, _ = self.read_tree([a, b, a], [2, 2, 3], visible, past, [1, 2])
            tolerance = _PROBE_TOLERANCE["cpu" if self.device.type == "cpu" else "accelerator"]
            if np.allclose(found, self.read([start, a, b, a])[2:], atol=tolerance):
                return True
        except Exception as error:  # an architecture may object to the mask in any way
            log.debug("%s cannot read a tree: %s", self.name, error)
        log.warning(
            "%s cannot share prefixes, so each path is read anew, which is many times slower",
            self.name,
        )
        return False


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200].rstrip(".") + "."

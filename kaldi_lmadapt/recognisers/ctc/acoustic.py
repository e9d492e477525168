"""Audio to CTC log-posteriors through a wav2vec2 model, with a cache on disk."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError, import_extra
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import whole_contents
from kaldi_lmadapt.kaldi.text import encode
from kaldi_lmadapt.storage.cache import cached
from kaldi_lmadapt.wfst.alphabet import BLANKS

DEFAULT_MODEL = "facebook/wav2vec2-base-960h"

# Attention is quadratic in length, so long audio goes in overlapping windows.
_WINDOW_SECONDS = 40
_CONTEXT_SECONDS = 2
_MODEL_SUFFIXES = (".json", ".safetensors", ".bin")
_QUANTIZED = b"int8 2"  # in the cache's keys, to keep 8-bit results apart from floats


class AcousticModel:
    """A Hugging Face CTC model, named or in a folder, whose weights load on first need.

    It runs on a CUDA GPU if there is one. On a CPU, `quantize` lets it use 8-bit integers.
    """

    def __init__(self, name: str, cache: Path, quantize: bool = False) -> None:
        self._name = name
        self._cache = cache
        self._processor = self._load("Wav2Vec2Processor")
        self._config = self._load("AutoConfig")
        self._device = "cuda" if import_extra("torch", "asr").cuda.is_available() else "cpu"
        self.quantized = quantize and self._can_quantize()
        self.sample_rate: int = self._processor.feature_extractor.sampling_rate
        self.frame_seconds: float = self._config.inputs_to_logits_ratio / self.sample_rate
        self.delimiter: str | None = self._processor.tokenizer.word_delimiter_token

    def _can_quantize(self) -> bool:
        from kaldi_lmadapt.recognisers.ctc.quantized import MODEL_TYPES

        if self._device != "cpu":
            obstacle = "it runs on a GPU"
        elif self._config.model_type not in MODEL_TYPES:
            obstacle = f"it is a {self._config.model_type} network, not {' or '.join(MODEL_TYPES)}"
        else:
            return True
        log.warning("%s is not quantized, and stays in floats: %s", self._name, obstacle)
        return False

    def _load(self, class_name: str) -> Any:
        import_extra("torch", "asr")
        transformers = import_extra("transformers", "asr")
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        try:
            return getattr(transformers, class_name).from_pretrained(self._name)
        except (OSError, ValueError, TypeError) as error:
            raise LmAdaptError(
                f"cannot load the acoustic model {self._name}: {str(error).splitlines()[0]} "
                "Give --acoustic-model the name or folder of a wav2vec2 CTC model."
            ) from error

    @cached_property
    def _network(self) -> Callable[..., Any]:
        """The function from the feature extractor's tensors to logits."""
        if not self.quantized:
            network = self._load("AutoModelForCTC").to(self._device)
            return lambda **inputs: network(**inputs).logits
        from kaldi_lmadapt.recognisers.ctc.quantized import read_quantized, write_quantized

        entry = self._cache / f"network-{self._identity.hex()}"
        run = read_quantized(
            cached(entry, lambda folder: write_quantized(self._load("AutoModelForCTC"), folder))
        )
        return lambda input_values, **_: run(input_values)

    @property
    def tokens(self) -> dict[str, int]:
        """The column of each token. A tokenizer and its network may each know a few more."""
        names = {column: token for token, column in self._processor.tokenizer.get_vocab().items()}
        if (blank := self._config.pad_token_id) is not None:
            # Training takes this column as the blank, so no other may look like one.
            name = names.get(blank, "")
            names = {column: t for column, t in names.items() if t.lower() not in BLANKS}
            names[blank] = name if name.lower() in BLANKS else "<blank>"
        return {names.get(c, f"<unused{c}>"): c for c in range(self._config.vocab_size)}

    @cached_property
    def _identity(self) -> bytes:
        """A digest of a folder's weights and settings, or of a hub model's name and revision."""
        digest, folder = hashlib.sha256(_QUANTIZED if self.quantized else b""), Path(self._name)
        if not folder.is_dir():
            hub = import_extra("transformers.utils", "asr")
            revision = Path(hub.cached_file(self._name, "config.json")).parent.name
            digest.update(encode(f"{self._name} {revision}"))
        for path in sorted(folder.glob("*")):
            if path.suffix in _MODEL_SUFFIXES and path.is_file():
                with open(path, "rb") as stream:
                    digest.update(whole_contents(stream))
        return digest.digest()

    def log_posteriors(self, samples: np.ndarray) -> np.ndarray:
        """A row of natural-log posteriors for each frame of mono float32 samples."""
        return np.concatenate(list(self.stream([samples])))

    def stream(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The log-posteriors of samples that come in blocks, a window at a time."""
        window = _WINDOW_SECONDS * self.sample_rate
        context = _CONTEXT_SECONDS * self.sample_rate
        hop = self._config.inputs_to_logits_ratio
        held = np.zeros(0, np.float32)
        left = 0  # the samples at the start of `held` that are only context
        for block in blocks:
            held = np.concatenate([held, block])
            while len(held) > window + 2 * context:
                frames = self._cached(held[: left + window + context])
                yield frames[left // hop : (left + window) // hop]
                held = held[left + window - context :]
                left = context
        yield self._cached(held)[left // hop :]

    def _cached(self, samples: np.ndarray) -> np.ndarray:
        digest = hashlib.sha256(self._identity + samples.tobytes()).hexdigest()
        entry = self._cache / f"{digest}.npy"

        def compute(path: Path) -> None:
            np.save(path, self._compute(samples))

        try:
            return np.load(cached(entry, compute))
        except (ValueError, EOFError):  # damaged since it was made
            entry.unlink()
            return np.load(cached(entry, compute))

    def _compute(self, samples: np.ndarray) -> np.ndarray:
        torch = import_extra("torch", "asr")
        # The convolutions need a few frames' worth of samples.
        least = 4 * self._config.inputs_to_logits_ratio
        samples = np.pad(samples, (0, max(0, least - len(samples))))
        inputs = self._processor.feature_extractor(
            samples, sampling_rate=self.sample_rate, return_tensors="pt"
        )
        with torch.inference_mode():
            return self._network(**inputs.to(self._device))[0].log_softmax(-1).cpu().numpy()

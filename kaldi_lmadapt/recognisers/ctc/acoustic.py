"""Audio to CTC log-posteriors through a transformers model, with a cache on disk."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError, import_extra
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName, whole_contents
from kaldi_lmadapt.kaldi.text import encode
from kaldi_lmadapt.neural.pretrained import Pretrained, Role, first_line
from kaldi_lmadapt.recognisers.ctc.tokens import network_tokens
from kaldi_lmadapt.storage.cache import cached

DEFAULT_MODEL = "facebook/wav2vec2-base-960h"

_ROLE = Role(
    "acoustic model",
    "asr",
    "Give --acoustic-model the name or folder of a whole CTC model, or an unpacked Vosk model.",
)
# Attention is quadratic in length, so long audio goes in overlapping windows.
_WINDOW_SECONDS = 40
_CONTEXT_SECONDS = 2
_EDGE_FRAMES = 4  # more than the convolutions add or lose at the ends of an input
_MODEL_SUFFIXES = (".json", ".safetensors", ".bin")
_QUANTIZED = b"int8 2"  # in the cache's keys, to keep 8-bit results apart from floats
_ARPA_FILES = "language_model/*.arpa", "language_model/*.arpa.[gx]z"


def bundled_lm(name: FileName) -> Path:
    """The ARPA file in an acoustic model's `language_model/`, where pyctcdecode keeps one."""
    model = Pretrained(str(name), _ROLE)
    folder = model.folder
    if not model.is_local:
        hub = import_extra("huggingface_hub", "asr")
        try:
            folder = Path(hub.snapshot_download(model.name, allow_patterns=list(_ARPA_FILES)))
        except Exception as error:  # of the hub, or of whichever HTTP client it uses
            raise LmAdaptError(
                f"cannot fetch the language model of {name}: {first_line(error)}. Give one as --lm."
            ) from error
    files = sorted(path for pattern in _ARPA_FILES for path in folder.glob(pattern))
    if len(files) > 1:
        names = examples([file.name for file in files])
        raise LmAdaptError(f"{name} has several language models ({names}). Give one as --lm.")
    if not files:
        raise LmAdaptError(
            f"there is no model to adapt: {name} has no ARPA file in language_model/, and a KenLM "
            "binary cannot be adapted. Give a model as --lm."
        )
    return files[0]


class AcousticModel:
    """A Hugging Face CTC model, named or in a folder. It runs on a CUDA GPU if there is one.

    Args:
        cache: the folder that keeps the posteriors.
        quantize: whether a CPU may run the network in 8-bit integers.
        language: the adapter, such as `deu`, of a model that has one for each language, as MMS has.

    Attributes:
        tokens: a token for each column of the posteriors.
        frame_seconds: the time from one row of posteriors to the next.
    """

    def __init__(
        self, name: FileName, cache: Path, quantize: bool = False, language: str | None = None
    ) -> None:
        self._model = Pretrained(str(name), _ROLE)
        self._cache = cache
        self._torch = import_extra("torch", "asr")
        self._device = "cuda" if self._torch.cuda.is_available() else "cpu"
        network = self._model.network("AutoModelForCTC")
        tokenizer = self._load_tokenizer()
        self._adapter = self._choose_adapter(tokenizer, language)
        blank = network.config.pad_token_id
        if self._adapter:
            self._load_adapter(network)
            tokenizer.set_target_lang(self._adapter)
            blank = tokenizer.encoder.get(tokenizer.pad_token, blank)
        self.tokens = network_tokens(tokenizer, self._model.name, network.config.vocab_size, blank)
        self._extractor = self._model.load("AutoFeatureExtractor")
        self.sample_rate: int = self._extractor.sampling_rate
        self._hop = self._samples_per_frame(network)
        self.frame_seconds = self._hop / self.sample_rate
        self.quantized = quantize and self._can_quantize(network.config.model_type)
        self._network = network if self.quantized else network.to(self._device)

    def _load_tokenizer(self) -> Any:
        try:
            return self._model.load("AutoTokenizer")
        except LmAdaptError:
            # WavLM and others have no tokenizer of their own kind, and older folders name none.
            return self._model.load("Wav2Vec2CTCTokenizer")

    def _choose_adapter(self, tokenizer: Any, language: str | None) -> str | None:
        """The adapter to load, or None for the network as it was saved."""
        name = self._model.name
        default = getattr(tokenizer, "target_lang", None)
        if not default:
            if language:
                raise LmAdaptError(f"{name} has only one language. Leave out --acoustic-language.")
            return None
        languages = sorted(tokenizer.vocab)
        if language and language not in languages:
            alike = [each for each in languages if each.startswith(language[:2].lower())]
            raise LmAdaptError(
                f"{name} has no language {language}. Give --acoustic-language one of those in its "
                f"vocab.json, such as {examples(alike or languages)}."
            )
        if not language and len(languages) > 1:
            log.warning(
                "%s decodes in its default language, %s. --acoustic-language chooses another.",
                name,
                default,
            )
        return None if language == default else language

    def _load_adapter(self, network: Any) -> None:
        try:
            network.load_adapter(self._adapter)
        except Exception as error:  # each file format has exceptions of its own
            fault = f"cannot load its adapter.{self._adapter}.safetensors: {first_line(error)}"
            raise self._model.error(fault) from error

    def _features(self, samples: np.ndarray) -> Any:
        return self._extractor(samples, sampling_rate=self.sample_rate, return_tensors="pt")

    def _samples_per_frame(self, network: Any) -> int:
        """The stride of the feature extractor times that of the network, with its adapters."""
        second = np.ones(self.sample_rate, np.float32)
        one, two = (
            self._features(np.tile(second, count))[network.main_input_name].shape[1]
            for count in (1, 2)
        )
        many = 1 << 24
        stride = round(many / self._frame_count(network, many))
        return round(self.sample_rate / (two - one) * stride)

    def _frame_count(self, network: Any, features: int) -> int:
        """How many frames a network makes of some features, as its CTC loss counts them."""
        for part in network.modules():
            for name in "_get_feat_extract_output_lengths", "_get_subsampling_output_length":
                if hasattr(part, name):
                    return int(getattr(part, name)(self._torch.tensor([features])))
        raise self._model.error("does not tell its frame rate")

    def _can_quantize(self, model_type: str) -> bool:
        from kaldi_lmadapt.recognisers.ctc.quantized import MODEL_TYPES

        if self._device != "cpu":
            obstacle = "it runs on a GPU"
        elif model_type not in MODEL_TYPES:
            obstacle = f"it is a {model_type} network, not {' or '.join(MODEL_TYPES)}"
        else:
            return True
        log.warning("%s is not quantized, and stays in floats: %s", self._model.name, obstacle)
        return False

    @cached_property
    def _in_integers(self) -> Callable[[Any], Any]:
        from kaldi_lmadapt.recognisers.ctc.quantized import read_quantized, write_quantized

        entry = self._cache / f"network-{self._identity.hex()}"
        folder = cached(entry, partial(write_quantized, self._network))
        self._network = None  # frees the weights in floats
        return read_quantized(folder)

    def _logits(self, inputs: Any) -> Any:
        """The (frames, tokens) logits for the feature extractor's tensors."""
        if self.quantized:
            return self._in_integers(inputs.input_values)[0]
        with self._torch.inference_mode():
            logits = self._network(**inputs).logits[0]
        if "attention_mask" not in inputs:
            return logits
        # The extractor may have padded its features.
        return logits[: self._frame_count(self._network, int(inputs.attention_mask.sum()))]

    @cached_property
    def _identity(self) -> bytes:
        """A digest of a folder's weights and settings, or of a hub model's name and revision."""
        digest = hashlib.sha256(_QUANTIZED if self.quantized else b"")
        digest.update(encode(self._adapter or ""))
        if not self._model.is_local:
            digest.update(encode(f"{self._model.name} {self._model.folder.name}"))
            return digest.digest()
        for path in sorted(self._model.folder.glob("*")):
            if path.suffix in _MODEL_SUFFIXES and path.is_file():
                with open(path, "rb") as stream:
                    digest.update(whole_contents(stream))
        return digest.digest()

    def log_posteriors(self, samples: np.ndarray) -> np.ndarray:
        """A row of natural-log posteriors for each frame of mono float32 samples."""
        return np.concatenate(list(self.stream([samples])))

    def stream(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The log-posteriors of samples that come in blocks, a window at a time."""
        hop = self._hop
        window = math.ceil(_WINDOW_SECONDS * self.sample_rate / hop) * hop
        context = math.ceil(_CONTEXT_SECONDS * self.sample_rate / hop) * hop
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
        # The convolutions need a few frames' worth of samples.
        samples = np.pad(samples, (0, max(0, _EDGE_FRAMES * self._hop - len(samples))))
        logits = self._logits(self._features(samples).to(self._device))
        if abs(len(logits) - len(samples) / self._hop) > _EDGE_FRAMES:
            raise self._model.error("does not keep to the frame rate that it tells")
        return logits.log_softmax(-1).cpu().numpy()

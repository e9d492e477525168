"""Finding and loading a Hugging Face model, whether of language or of speech."""

from __future__ import annotations

import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError, import_extra

_HUB_NAME = re.compile(r"\w[\w.-]*(/\w[\w.-]*)?", re.ASCII)
_ONLY_FOR_TRAINING = "masked_spec_embed"  # many wav2vec2 checkpoints lack it


@dataclass(frozen=True)
class Role:
    """What a model is for: its name in messages, the extra that it needs, and what would do."""

    noun: str
    extra: str
    remedy: str


class Pretrained:
    """A model in a folder or on the hub. Its own code is never run.

    Making one checks the name without importing torch, which takes seconds.

    Attributes:
        folder: the model's folder, or its revision's folder in the hub's cache.
    """

    def __init__(self, name: str | Path, role: Role) -> None:
        self.name = str(name)
        self._role = role
        self.is_local = Path(name).is_dir()
        if not self.is_local and (Path(name).exists() or not _HUB_NAME.fullmatch(self.name)):
            raise self.error("is not a folder")
        if not find_spec("torch"):
            import_extra("torch", role.extra)  # says how to install it, before any download
        self.folder = Path(name) if self.is_local else self._on_the_hub()
        # The second is that of a PEFT adapter, which names its base model.
        if not any((self.folder / f).exists() for f in ("config.json", "adapter_config.json")):
            raise self.error("has no config.json")

    def error(self, fault: str) -> LmAdaptError:
        """The error for a fault that is worded to follow the model's name."""
        return LmAdaptError(f"the {self._role.noun} {self.name} {fault}. {self._role.remedy}")

    def _on_the_hub(self) -> Path:
        hub = import_extra("huggingface_hub", self._role.extra)
        causes = []
        for file in "config.json", "adapter_config.json":
            try:
                return Path(hub.hf_hub_download(self.name, file)).parent
            except Exception as error:  # of the hub, or of whichever HTTP client it uses
                causes.append(error)
        fault = f"is not a folder, and the hub does not give it: {first_line(causes[0])}"
        raise self.error(fault) from causes[0]

    def load(self, class_name: str, **options: Any) -> Any:
        """What `from_pretrained` of a class in transformers gives."""
        import_extra("torch", self._role.extra)
        transformers = import_extra("transformers", self._role.extra)
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        loader = getattr(transformers, class_name)
        try:
            return loader.from_pretrained(self.name, trust_remote_code=False, **options)
        except Exception as error:  # each file format has exceptions of its own
            if "trust_remote_code" in str(error):
                raise self.error("needs code of its own, which is never run") from error
            raise self.error(f"cannot be loaded: {first_line(error)}") from error

    def network(self, class_name: str, **options: Any) -> Any:
        """The network in float32, ready to run. Unlike transformers, this makes up no weights."""
        network, loading = self.load(
            class_name,
            dtype=import_extra("torch", self._role.extra).float32,
            weights_only=True,
            output_loading_info=True,
            **options,
        )
        missing = [key for key in loading["missing_keys"] if not key.endswith(_ONLY_FOR_TRAINING)]
        if missing:
            raise self.error(f"has no weights for {min(missing)}")
        return network.eval().requires_grad_(False)


def first_line(error: Exception) -> str:
    """The start of a library's message, with no full stop."""
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200].rstrip(". ")

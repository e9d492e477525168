"""The `neural_*` options of `two_pass` and of the commands, and the model that they ask for."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypedDict

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.neural.settings import NeuralSettings
from kaldi_lmadapt.parallel import THREADS_VARIABLE, thread_count

if TYPE_CHECKING:
    from kaldi_lmadapt.kaldi.symbols import SymbolTable
    from kaldi_lmadapt.neural.model import CausalModel
    from kaldi_lmadapt.neural.rescorer import NeuralRescorer

_SETTING_OF_OPTION = {
    "neural_weight": "weight",
    "neural_graph_weight": "graph_weight",
    "neural_word_penalty": "word_penalty",
    "neural_context": "context",
    "neural_effort": "effort",
    "neural_check": "check_language",
}


class NeuralOptions(TypedDict, total=False):
    """Each is the command-line option of the same name. None asks for the default."""

    neural_lm: FileName | None
    neural_topic: str | None
    neural_words: FileName | Iterable[str] | None
    neural_context: bool | None
    neural_weight: float | None
    neural_graph_weight: float | None
    neural_word_penalty: float | None
    neural_effort: float | None
    neural_check: bool | None
    neural_device: str | None


@dataclass(frozen=True)
class NeuralRequest:
    """A neural LM that is asked for, and is loaded on first use."""

    name: str
    settings: NeuralSettings
    topic: str
    phrases: tuple[str, ...]
    device: str | None

    @cached_property
    def model(self) -> CausalModel:
        from kaldi_lmadapt.neural.model import CausalModel

        model = CausalModel(self.name, self.device)
        if THREADS_VARIABLE in os.environ or "OMP_NUM_THREADS" not in os.environ:
            model.torch.set_num_threads(thread_count())
        return model

    def rescorer(self, symbols: SymbolTable | None, oov: str | None = None) -> NeuralRescorer:
        from kaldi_lmadapt.neural.rescorer import NeuralRescorer

        return NeuralRescorer(
            self.model, symbols, self.settings, topic=self.topic, phrases=self.phrases, oov=oov
        )


def neural_request(options: Mapping[str, Any]) -> NeuralRequest | None:
    """What the `NeuralOptions` among some options ask for, or None without `neural_lm`."""
    names = NeuralOptions.__annotations__
    given = {name: options[name] for name in names if options.get(name) is not None}
    if not given.get("neural_lm"):
        for name in given:
            raise LmAdaptError(
                f"--{name.replace('_', '-')} has no effect without the name of a model in "
                "--neural-lm. Give one, or leave it out."
            )
        return None
    chosen = {field: given[name] for name, field in _SETTING_OF_OPTION.items() if name in given}
    phrases = given.get("neural_words", ())
    if isinstance(phrases, str | os.PathLike):
        from kaldi_lmadapt.text.word_list import read_word_list

        phrases = [phrase for phrase, weight in read_word_list(phrases).items() if weight]
    return NeuralRequest(
        str(given["neural_lm"]),
        NeuralSettings(**chosen),
        given.get("neural_topic", ""),
        tuple(phrases),
        given.get("neural_device"),
    )

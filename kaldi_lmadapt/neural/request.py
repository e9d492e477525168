"""The `neural_*` options of `two_pass` and of the commands, and the model that they ask for."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.neural.settings import NeuralSettings
from kaldi_lmadapt.options import check_options, option
from kaldi_lmadapt.parallel import THREADS_VARIABLE, thread_count
from kaldi_lmadapt.storage.workspace import fingerprint

if TYPE_CHECKING:
    from kaldi_lmadapt.kaldi.symbols import SymbolTable
    from kaldi_lmadapt.neural.counting import CountingRescorer
    from kaldi_lmadapt.neural.model import CausalModel
    from kaldi_lmadapt.neural.token_words import TokenKinds

_SETTING_OF_OPTION = {
    "neural_weight": "weight",
    "neural_graph_weight": "graph_weight",
    "neural_word_penalty": "word_penalty",
    "neural_context": "context",
    "neural_effort": "effort",
    "neural_check": "check_language",
}


NEURAL = "a neural LM (needs the `neural` extra)"
_USUAL = NeuralSettings()


def _setting(help: str, **details: Any) -> Any:
    return option(help, NEURAL, needs=["neural_lm"], **details)


def _number(name: str, help: str, least: float) -> Any:
    return _setting(
        f"{help} (default: {getattr(_USUAL, name)})", kind=float, bounds=(least, math.inf)
    )


@dataclass(frozen=True, eq=False)
class NeuralOptions:
    """The options that ask for a neural LM. None leaves a setting to `NeuralSettings`."""

    neural_lm: FileName | None = option(
        "a causal Hugging Face model, such as HuggingFaceTB/SmolLM2-135M",
        NEURAL,
        metavar="NAME_OR_FOLDER",
    )
    neural_topic: str | None = _setting("a line about the speech, read first", metavar="TEXT")
    neural_words: FileName | Iterable[str] | None = _setting(
        "words or phrases to expect, as `boost` reads them"
    )
    neural_context: bool | None = _setting(
        "read the group's earlier hypotheses (default: true)", kind=bool
    )
    neural_weight: float | None = _number("weight", "weight of its costs", 0)
    neural_graph_weight: float | None = _number("graph_weight", "weight of the graph costs", 0)
    neural_word_penalty: float | None = _number("word_penalty", "cost of each word", -math.inf)
    neural_effort: float | None = _number("effort", "how widely it searches", 0.01)
    neural_check: bool | None = _setting(
        "leave out a model of another language (default: true)", kind=bool
    )
    neural_device: str | None = _setting("default: cuda if there is one, else cpu", metavar="NAME")


@dataclass(frozen=True)
class NeuralRequest:
    """A neural LM that is asked for, and is loaded on first use."""

    name: str
    settings: NeuralSettings
    topic: str
    phrases: tuple[str, ...]
    device: str | None
    _rescorers: dict[str | None, CountingRescorer] = field(default_factory=dict, init=False)

    @cached_property
    def model(self) -> CausalModel:
        from kaldi_lmadapt.neural.model import CausalModel

        model = CausalModel(self.name, self.device)
        if THREADS_VARIABLE in os.environ or "OMP_NUM_THREADS" not in os.environ:
            model.torch.set_num_threads(thread_count())
        return model

    @cached_property
    def token_kinds(self) -> TokenKinds:
        from kaldi_lmadapt.neural.token_words import TokenKinds

        return TokenKinds(self.model)

    @cached_property
    def fingerprint(self) -> str:
        """Tells one model, with its settings and hints, from another."""
        return fingerprint(self.model.fingerprint(), self.settings, (self.topic, self.phrases))

    def rescorer(self, symbols: SymbolTable | None, oov: str | None = None) -> CountingRescorer:
        from kaldi_lmadapt.neural.counting import CountingRescorer

        if oov not in self._rescorers:
            self._rescorers[oov] = CountingRescorer(
                self.model, None, self.settings, topic=self.topic, phrases=self.phrases, oov=oov
            )
        return self._rescorers[oov].of_symbols(symbols)


def neural_request(options: Mapping[str, Any]) -> NeuralRequest | None:
    """What the `NeuralOptions` among some options ask for, or None without `neural_lm`."""
    check_options(NeuralOptions, options)
    given = {name: value for name, value in options.items() if value is not None}
    if "neural_lm" not in given:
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

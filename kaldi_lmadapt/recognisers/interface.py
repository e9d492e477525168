"""What two-pass needs of a recogniser. `registry.py` lists those that there are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.rescoring import OldScores
from kaldi_lmadapt.lattice.times import Timing
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.recognisers.settings import SearchSettings
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.storage.workspace import Workspace
from kaldi_lmadapt.wfst.formats.fst import Fst

_LEAST_REBUILT_NGRAMS = 10_000


class Pruner(Protocol):
    """Cuts a model down to some words, and to at most `size` n-grams besides them."""

    @property
    def size(self) -> float: ...

    def __call__(self, model: BackoffModel) -> BackoffModel: ...


@dataclass(frozen=True, eq=False)
class GraphScores:
    """What a search left in the graph costs: a model's scores, and (labels,) costs of words."""

    model: OldScores | None
    word_costs: np.ndarray | None = None

    def subtract(self, lattice: Lattice) -> Lattice:
        if self.word_costs is not None:
            costs = self.word_costs.take(lattice.arcs["word"], mode="clip")
            lattice = lattice.plus_graph_costs(-costs)
        return self.model.subtract(lattice) if self.model else lattice


class Grouping(Protocol):
    """The user's groups and references, which a recogniser fits its utterances to."""

    def check(self, utterances: Sequence[str]) -> None:
        """Raise if they do not fit these keys. Call it before any long stage."""

    def groups(
        self, utterances: Mapping[str, str], implied: Mapping[str, str] | None = None
    ) -> dict[str, list[str]]:
        """The lattice keys of each group.

        Args:
            utterances: the utterance of each lattice key.
            implied: the group of each utterance, if the user gave none.
        """


class SpelledWord(NamedTuple):
    """A spelling's log10 probability for a search, and the chance that it is a word at all."""

    logprob: float
    trust: float


@dataclass(frozen=True, eq=False)
class FirstPass:
    """A finished first pass.

    Attributes:
        utterances: the user's utterance of each lattice key, in spoken order. The two differ if
            the recogniser cuts recordings. References and transcripts go by utterance.
        groups: the lattice keys of each group.
        lattices: those of each group. Groups may share one spool.
        scores: what their graph costs hold.
        fingerprint: tells a rerun whether `symbols` and `scores` have changed.
        graph_model: the model of the graph.
        had_background: whether that is the run's background model, whole or pruned.
        oov: the symbol of the unknown word.
        spelled: words that only the acoustic model knows.
        timing: how to read times from the lattices of either search, if they can be.
        audio: the file of each utterance that can be listened to.
        facts: what the summary's settings say of the recogniser.
    """

    utterances: Mapping[str, str]
    groups: Mapping[str, Sequence[str]]
    lattices: Mapping[str, Spool[Lattice]]
    symbols: SymbolTable
    scores: GraphScores
    fingerprint: str
    graph_model: BackoffModel | Fst | None = None
    had_background: bool = False
    oov: str | None = None
    spelled: Mapping[str, SpelledWord] = field(default_factory=dict)
    timing: Timing | None = None
    audio: Mapping[str, Path] = field(default_factory=dict)
    facts: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class SearchModel:
    """A model as a search takes it: whole, or as a factor for each word.

    Attributes:
        marginal: (words,) probabilities under the mixture of the sources.
        factors: (words,) how many times likelier adaptation has made each word than that.
        backoff_model: makes a static model, from parts that its argument may prune.
    """

    vocabulary: Vocabulary
    marginal: np.ndarray
    factors: np.ndarray
    backoff_model: Callable[[Pruner], BackoffModel]


@dataclass(frozen=True, eq=False)
class SearchPlan:
    """What all the groups' second searches share.

    Attributes:
        background: the model of the first pass, in the run's vocabulary.
        pooled: one model for the whole run, or None if it would only be `background`.
        fingerprint: tells a rerun whether `pooled` has changed.
        new_words: words that the first pass lacked, the most wanted first.
        keeps_large_graphs: whether the user wants each group's files even if they are large.
        name: that of the stage for a graph of `pooled`.
    """

    background: SearchModel
    pooled: SearchModel | None = None
    fingerprint: str = ""
    new_words: Sequence[str] = ()
    keeps_large_graphs: bool = False
    name: str = "shared_graph"


@dataclass(frozen=True, eq=False)
class Found:
    """The lattices of a search, which may be made as they are read. It may lose utterances."""

    lattices: Iterator[tuple[str, Lattice]]
    scores: GraphScores


class Search(Protocol):
    """A second search. It owns its graph, and knows the scores in its lattices."""

    @property
    def symbols(self) -> SymbolTable:
        """The labels of its lattices: those of the first pass, and then any new words."""

    def fingerprint(self, keys: Sequence[str]) -> str:
        """Tells a rerun whether the search, or the speech of these lattice keys, has changed."""

    def decode(
        self, model: SearchModel, keys: Sequence[str], scratch: Path, kept: Path | None
    ) -> Found:
        """Search with a group's model. Files that the user may want of its graph go to `kept`."""


class Recogniser(ABC):
    """One run's way from some speech to lattices.

    Attributes:
        speech_type: the public dataclass that names its speech. The first field is the speech
            itself, and the others are options.
        name: what messages call such speech, after "with".
        refused: options that can never have an effect, each with its remedy.
        takes_classes: whether a collection's classes rescore its lattices by default.
        adds_words: whether its second search can take words that the first lacked.
        has_any_words: whether its first pass can have words that the model lacks.
        how_to_add_words: the remedy for a word that it cannot output.
    """

    speech_type: ClassVar[type]
    name: ClassVar[str]
    refused: ClassVar[Mapping[str, str]] = {}
    takes_classes: ClassVar[bool] = True
    adds_words: ClassVar[bool] = False
    has_any_words: ClassVar[bool] = False
    how_to_add_words: str = ""

    def __init__(self, speech: Any) -> None:
        self.speech = speech

    @classmethod
    @abstractmethod
    def is_named(cls, speech: str, options: Mapping[str, Any]) -> bool:
        """Whether a command's SPEECH and options, by field name, ask for its `speech_type`."""

    @classmethod
    def applies(cls, speech: object) -> bool:
        """Whether it is the recogniser for this speech."""
        return isinstance(speech, cls.speech_type)

    def defaults(self, given: Container[str]) -> Mapping[str, Any]:
        """The `SearchSettings` in which it differs from their class. The user set those `given`."""
        return {}

    @property
    def words(self) -> FileName | SymbolTable | None:
        """The words.txt with which the user's compiled models are read."""
        return None

    @property
    def model_directory(self) -> FileName | None:
        """The directory that holds its model, of which `--write-lm` can write a changed copy."""
        return None

    def idle_options(self, settings: SearchSettings) -> set[str]:
        """The options, its speech's too, that have no effect in this mode."""
        if settings.takes_new_words:
            return set()
        return {"graph_ngrams", "max_new_words", "spelled_words"}

    def why_no_times(self) -> str | None:
        """What its words would need to have times, if they have none."""
        return None

    def check(self, settings: SearchSettings, out_dir: Path) -> None:  # noqa: B027
        """Raise if the first pass or the second search could not run. It must be quick."""

    def defaults_once_checked(self) -> Mapping[str, Any]:
        """Those `defaults` that depend on what `check` has read."""
        return {}

    def own_model(self) -> BackoffModel | FileName:
        """The model to adapt, when the user names none."""
        raise LmAdaptError("there is no model to adapt. Give it as --lm.")

    @abstractmethod
    def first_pass(
        self,
        model: BackoffModel,
        settings: SearchSettings,
        workspace: Workspace,
        grouping: Grouping,
    ) -> FirstPass:
        """Decode or read all the speech, keeping what an earlier run in the workspace finished."""

    def graph_ngrams(self, first: FirstPass, settings: SearchSettings) -> int:
        """The default size of a second graph: the first's. A Gr.fst is cheap, so it may grow."""
        model = first.graph_model
        if isinstance(model, Fst):
            size = len(model.arcs) - len(model.finals)
        else:
            size = sum(model.sizes[1:]) if model else 0
        least = _LEAST_REBUILT_NGRAMS if settings.mode == "rebuild" else settings.graph_ngrams
        return max(size, least)

    def second_search(
        self, first: FirstPass, plan: SearchPlan, settings: SearchSettings, workspace: Workspace
    ) -> Search:
        """The search of a mode other than `rescore`. A recogniser with none refuses in `check`."""
        raise NotImplementedError

    def missing_words(self, words: Iterable[str], symbols: SymbolTable) -> list[str]:
        """The words, among these, that no lattice with `symbols` can have."""
        return [word for word in words if word not in symbols.labels]

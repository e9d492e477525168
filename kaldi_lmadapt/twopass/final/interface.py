"""What two-pass needs of a final rescoring. `passes.py` lists those that there are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.rescoring import Expander
from kaldi_lmadapt.neural.expectations import Listener
from kaldi_lmadapt.recognisers.settings import SearchSettings
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.twopass.estimate.group_models import GroupModel
from kaldi_lmadapt.twopass.estimate.hypotheses import Hypotheses
from kaldi_lmadapt.twopass.estimate.sources import Supplied
from kaldi_lmadapt.twopass.options import Options

Trial = tuple[tuple[str, float], ...]  # the values of some of a pass's options, by name


@dataclass(frozen=True, eq=False)
class AdaptedGroup:
    """A group's lattices with the scores of its model, whose word ids are those of `expander`.

    A pass that runs the neural LM tells the `listener` what that expected.
    """

    keys: Sequence[str]
    lattices: Spool[Lattice]
    symbols: SymbolTable
    oov: str | None
    settings: SearchSettings
    expander: Expander
    model: GroupModel
    hypotheses: Hypotheses
    listener: Listener | None = None


class FinalPass(ABC):
    """A further rescoring. One that `is_slow` gets a group at a time, and is tuned for one β."""

    is_slow = False

    @classmethod
    @abstractmethod
    def asked_for(cls, options: Options, supplied: Supplied) -> FinalPass | None:
        """The pass with its models read, if the run is to have it."""

    @abstractmethod
    def fingerprint(self) -> str:
        """Tells one set of models and weights from another, for a rerun."""

    @abstractmethod
    def __call__(self, group: AdaptedGroup) -> Iterable[Lattice]:
        """The final lattices, in the order of the group's keys."""

    def trials(self, group: AdaptedGroup) -> Iterator[tuple[Trial, Iterable[Lattice]]]:
        """For `tune`: the final lattices under each setting worth trying, the given one first."""
        yield (), self(group)

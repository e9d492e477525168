"""What a two-pass run may be told."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from kaldi_lmadapt.adapt.support.constants import TUNED

MODES = ("rescore", "lookahead", "reweight", "rebuild")
DEFAULT_METHOD = "topic-marginals"


@dataclass(frozen=True)
class Settings:
    """The settings of a run. A `beta` of None is chosen from the data."""

    mode: str = "rescore"
    acoustic_scale: float = 0.1
    word_penalty: float = 0.0
    beam: float = 24.0
    lattice_beam: float = 17.0
    graph_ngrams: int = 600_000
    max_new_words: int = 30_000
    spelled_words: bool = True
    beta: float | None = None
    method: str = DEFAULT_METHOD
    search_control: bool = False
    write_models: bool = False
    keep_models: bool = True
    prune_lattices: bool = True

    @property
    def searches_again(self) -> bool:
        return self.mode != "rescore"

    @property
    def takes_new_words(self) -> bool:
        """Whether the second search has a graph of its own, which new words can enter."""
        return self.mode in ("lookahead", "rebuild")

    def recorded(self, embedded: bool) -> dict[str, Any]:
        """The settings for `summary.json`, with None for those that the run had no use for."""
        unused = [
            *(() if embedded else ("beam", "lattice_beam")),
            *(() if embedded or self.takes_new_words else ("graph_ngrams",)),
            *(() if embedded and self.takes_new_words else ("max_new_words", "spelled_words")),
        ]
        is_default = self.method == DEFAULT_METHOD
        method = {
            "method": None if is_default else self.method,
            "method_name": self.method,
            "constants": asdict(TUNED) if is_default else None,
        }
        return asdict(self) | dict.fromkeys(unused) | method


LATTICE_DEFAULTS = Settings()
CTC_DEFAULTS = Settings(mode="lookahead", acoustic_scale=1.4, word_penalty=1.0)

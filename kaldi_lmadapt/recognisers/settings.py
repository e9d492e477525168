"""The options of a search, which every recogniser is given."""

from __future__ import annotations

import math
from dataclasses import dataclass

from kaldi_lmadapt.options import option

MODES = ("rescore", "lookahead", "reweight", "rebuild")
SECOND_PASS = """the second pass
  rescore    new scores in the first-pass lattices. The cheapest, but no new word can come out
  lookahead  decode again. HCL is built once, with the new words, and each group costs little
             more than its decode
  reweight   decode again with the first graph, in which each word's cost is changed
  rebuild    decode again with a whole new graph for each group"""
LATTICES = "if SPEECH is lattices or N-best lists"
CTC_OR_AUDIO = "if SPEECH is CTC log-posteriors or audio"


@dataclass(frozen=True, eq=False)
class SearchSettings:
    """How lattices are searched and read. A recogniser's `defaults` take the place of these."""

    mode: str = option(
        "one of the above (default: rescore for lattices and N-best lists, else lookahead)",
        SECOND_PASS,
        "rescore",
        choices=MODES,
    )
    acoustic_scale: float = option(
        "1 / the LM weight (default: 0.1 for lattices, 1/0.9 for Vosk, 1.4 for CTC letters, 3.5 "
        "for word pieces, and for N-best lists what suits their costs)",
        SECOND_PASS,
        0.1,
        kind=float,
        bounds=(1e-3, 100),
    )
    word_penalty: float = option(
        "cost of each word (default: 1 for CTC letters, else 0)",
        SECOND_PASS,
        0.0,
        kind=float,
        flag="--word-ins-penalty",
    )
    graph_ngrams: int = option(
        "prune to this many n-grams, besides words, for a graph (default: 600000, or for "
        "lattices and Vosk the size of their graph's model)",
        SECOND_PASS,
        600_000,
        kind=int,
        bounds=(1, math.inf),
    )
    max_new_words: int = option(
        "the most words that the second search gains",
        SECOND_PASS,
        30_000,
        kind=int,
        bounds=(0, math.inf),
    )
    spelled_words: bool = option(
        "let words that a CTC model spells out, and that no text has, enter the second search "
        "(default: true unless --beta=0)",
        CTC_OR_AUDIO,
        True,
        kind=bool,
    )
    beam: float = option("search beam", CTC_OR_AUDIO, 24.0, kind=float, bounds=(1, 100))
    lattice_beam: float = option("lattice beam", CTC_OR_AUDIO, 17.0, kind=float, bounds=(1, 100))

    @property
    def searches_again(self) -> bool:
        return self.mode != "rescore"

    @property
    def takes_new_words(self) -> bool:
        """Whether the second search has a graph of its own, which new words can enter."""
        return self.mode in ("lookahead", "rebuild")

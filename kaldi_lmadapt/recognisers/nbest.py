"""The N-best lists of any system as the recogniser. They allow no second search."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.nbest import (
    Hypothesis,
    NbestLists,
    as_lattice,
    in_spelling_of,
    symbols_of,
    without_ranks,
)
from kaldi_lmadapt.lattice.nbest_costs import (
    CostKind,
    cost_kind,
    has_lm_costs,
    suitable_scale,
    with_whole_scores,
)
from kaldi_lmadapt.lattice.nbest_files import read_nbest
from kaldi_lmadapt.lattice.rescoring import OldScores
from kaldi_lmadapt.lattice.spool import hold_lattices
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.options import option
from kaldi_lmadapt.recognisers.fingerprints import model_fingerprint
from kaldi_lmadapt.recognisers.interface import FirstPass, GraphScores, Grouping, Recogniser
from kaldi_lmadapt.recognisers.kaldi import old_lm_option
from kaldi_lmadapt.recognisers.settings import LATTICES, SearchSettings
from kaldi_lmadapt.storage.workspace import Workspace, fingerprint
from kaldi_lmadapt.text.spelling import Speller
from kaldi_lmadapt.wfst.sources import read_old_lm


@dataclass(frozen=True)
class Nbest:
    """The N-best lists of any recogniser, as speech for `two_pass`, which rescores them.

    Attributes:
        table: a file of JSON, a Kaldi table of words keyed `UTTERANCE-RANK`, or the hypotheses
            of each utterance.
        ac_cost: with a Kaldi table, that of the acoustic costs.
        lm_cost: with a Kaldi table, that of the graph or language-model costs.
        words: the words.txt of integer labels, or of a G.fst.
        old_lm: the model or G.fst in Kaldi's graph costs, if that is not `lm`.
    """

    table: FileName | Mapping[str, Sequence[Hypothesis]]
    ac_cost: FileName | None = option("N-best tables: the acoustic costs", LATTICES)
    lm_cost: FileName | None = option("N-best tables: the graph or LM costs", LATTICES)
    words: FileName | SymbolTable | None = option("the graph's words.txt", LATTICES)
    old_lm: FileName | BackoffModel | None = old_lm_option()


class NbestRecogniser(Recogniser):
    """Each list becomes a lattice of parallel paths.

    Kaldi's graph costs lose the old model, as in lattices. No other system's LM can be taken out,
    so its whole score stays, as the acoustic cost, and our models are added to it.
    """

    speech: Nbest
    speech_type = Nbest
    name = "N-best lists"
    refused = dict.fromkeys(("beam", "lattice_beam", "spelled_words"), "It is for CTC")
    has_any_words = True

    @classmethod
    def is_named(cls, speech: str, options: Mapping[str, Any]) -> bool:
        return "ac_cost" in options or bool(re.search(r"\.jsonl?(\.[gx]z)?$", speech))

    @property
    def words(self) -> FileName | SymbolTable | None:
        return self.speech.words

    @cached_property
    def _given_symbols(self) -> SymbolTable | None:
        words = self.speech.words
        return SymbolTable.read(words) if isinstance(words, str | PathLike) else words

    @cached_property
    def _lists_and_costs(self) -> tuple[NbestLists, CostKind]:
        speech = self.speech
        if not isinstance(speech.table, Mapping):
            return read_nbest(speech.table, speech.ac_cost, speech.lm_cost, self._given_symbols)
        lists = {key: list(hypotheses) for key, hypotheses in speech.table.items()}
        return lists, cost_kind(lists)

    @property
    def _swaps_models(self) -> bool:
        lists, costs = self._lists_and_costs
        return bool(self.speech.old_lm) or (not costs.added_scale and has_lm_costs(lists))

    def defaults(self, given: Container[str]) -> Mapping[str, Any]:
        if "acoustic_scale" in given:
            return {}
        return {"acoustic_scale": suitable_scale(self._lists_and_costs[1], self._swaps_models)}

    def why_no_times(self) -> str | None:
        return "N-best lists have no alignments"

    def check(self, settings: SearchSettings, out_dir: Path) -> None:
        if settings.searches_again:
            raise LmAdaptError(
                f"--mode={settings.mode} decodes again, which N-best lists do not allow. "
                "Leave it out."
            )

    def first_pass(
        self,
        model: BackoffModel,
        settings: SearchSettings,
        workspace: Workspace,
        grouping: Grouping,
    ) -> FirstPass:
        lists, _ = self._lists_and_costs
        utterances = {key: key for key in lists}
        groups = grouping.groups(utterances)
        symbols = self._given_symbols
        old = None
        if self._swaps_models:
            given = self.speech.old_lm or model
            old = given if isinstance(given, BackoffModel) else read_old_lm(given, symbols)
        else:
            lists = in_spelling_of(with_whole_scores(lists), Speller(model), "the lists")
            symbols = None
        symbols = symbols or symbols_of(lists)
        lattices = ((key, without_ranks(as_lattice(lists[key], symbols))) for key in lists)
        spool = hold_lattices(workspace.temporary("input") / "lat.gz", lattices)
        return FirstPass(
            utterances=utterances,
            groups=groups,
            lattices=dict.fromkeys(groups, spool),
            symbols=symbols,
            scores=GraphScores(OldScores(old, symbols) if old else None),
            fingerprint=fingerprint(symbols.labels, old and model_fingerprint(old)),
        )

"""CTC models as recognisers: from their posteriors, or from audio."""

from __future__ import annotations

import re
import time
from abc import abstractmethod
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import MISSING, asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.data_dir import read_speech
from kaldi_lmadapt.kaldi.log import log, progress
from kaldi_lmadapt.kaldi.matrices import format_matrix, parse_matrix, read_matrices
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.tables import is_specifier
from kaldi_lmadapt.lattice.rescoring import OldScores
from kaldi_lmadapt.lattice.spool import open_lattices, store_lattices
from kaldi_lmadapt.lm.files import read_lm, write_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.options import option
from kaldi_lmadapt.recognisers.audio import read_samples
from kaldi_lmadapt.recognisers.ctc.acoustic import DEFAULT_MODEL, AcousticModel
from kaldi_lmadapt.recognisers.ctc.decoder import (
    EmbeddedDecoder,
    Matrices,
    checked_posteriors,
    fitted_alphabet,
    spellable_symbols,
)
from kaldi_lmadapt.recognisers.ctc.spelled_words import spelled_words
from kaldi_lmadapt.recognisers.fingerprints import model_fingerprint
from kaldi_lmadapt.recognisers.interface import (
    FirstPass,
    GraphScores,
    Grouping,
    Recogniser,
    Search,
    SearchPlan,
)
from kaldi_lmadapt.recognisers.searches import CompiledSearch, ReweightedSearch
from kaldi_lmadapt.recognisers.settings import CTC_OR_AUDIO, SearchSettings
from kaldi_lmadapt.recognisers.speech import Audio, blank_option, chosen_groups, graph_cache_option
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.storage.workspace import Workspace, fingerprint, safe_name
from kaldi_lmadapt.wfst.alphabet import Alphabet, read_tokens
from kaldi_lmadapt.wfst.shrinking import GraphShrinker, pruned_to

CTC_DEFAULTS = SearchSettings(mode="lookahead", acoustic_scale=1.4, word_penalty=1.0)
_ARCHIVE = re.compile(r"lat(\.\d+)?\.gz|.+\.ark(\.[gx]z)?")


@dataclass(frozen=True)
class Posteriors:
    """The output of a character CTC model, as speech for `two_pass` and its embedded decoder.

    Attributes:
        table: a Kaldi rspecifier or archive, or a mapping from keys to (frames, tokens) arrays,
            of natural-log posteriors.
        tokens: a tokens.txt or vocab.json, or the column of each token.
        blank: the blank's token or column. By default its name and the posteriors show it.
        graph_cache: a folder that keeps decoding graphs for other runs.
    """

    table: FileName | Mapping[str, np.ndarray]
    tokens: FileName | Mapping[str, int] = option(
        "posteriors: `token column` lines, or vocab.json", CTC_OR_AUDIO, MISSING
    )
    blank: str | int | None = blank_option()
    graph_cache: FileName | None = graph_cache_option()


@dataclass(frozen=True)
class _Acoustics:
    """A model's tokens, and the posteriors of all the speech, which may be made as they are read.

    Attributes:
        name: what messages call the token list.
        groups: the group of each utterance, if the speech implies one.
        facts: what the summary says of the model.
    """

    tokens: Mapping[str, int]
    name: str
    matrices: Matrices
    groups: Mapping[str, str] | None = None
    facts: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class _CtcFirstPass(FirstPass):
    decoder: EmbeddedDecoder
    graph: _Graph


@dataclass(frozen=True, eq=False)
class _Graph:
    """An HCLG.fst, and the model in it."""

    path: Path
    model: BackoffModel


class _CtcRecogniser(Recogniser):
    """The embedded decoder over any posteriors. It spells new words itself."""

    # On dev speech, classes more often added errors to its lattices than removed them.
    takes_classes = False
    adds_words = True
    how_to_add_words = "The acoustic model's tokens cannot spell them"

    def defaults(self, given: Container[str]) -> Mapping[str, Any]:
        return asdict(CTC_DEFAULTS)

    def idle_options(self, settings: SearchSettings) -> set[str]:
        return super().idle_options(settings) - {"graph_ngrams"}

    def graph_ngrams(self, first: FirstPass, settings: SearchSettings) -> int:
        return settings.graph_ngrams

    @abstractmethod
    def _acoustics(self, workspace: Workspace, grouping: Grouping) -> _Acoustics: ...

    def first_pass(
        self,
        model: BackoffModel,
        settings: SearchSettings,
        workspace: Workspace,
        grouping: Grouping,
    ) -> FirstPass:
        acoustics = self._acoustics(workspace, grouping)
        alphabet, posteriors = _spooled(acoustics, self.speech.blank, workspace)
        utterances = {key: key for key in posteriors.entries}
        groups = grouping.groups(utterances, acoustics.groups)
        symbols = spellable_symbols(model.vocabulary.words, alphabet)
        decoder = EmbeddedDecoder(posteriors, alphabet, symbols, settings)
        inputs = fingerprint(model_fingerprint(model), settings.graph_ngrams)
        cache = Path(self.speech.graph_cache) if self.speech.graph_cache else None
        pruned = partial(pruned_to, model, settings.graph_ngrams)
        graph = _graph("graph", inputs, pruned, decoder, workspace, cache)

        def decode(keys: Sequence[str], folder: Path) -> None:
            decoded = decoder.decode(graph.path, keys, folder)
            store_lattices(folder / "lat.ark", progress(decoded, "first pass", len(keys)))

        lattices = {}
        for group, keys in groups.items():
            name = f"first_pass/{safe_name(group)}"
            group_inputs = fingerprint(inputs, decoder.fingerprint(keys))
            folder = workspace.stage(name, group_inputs, partial(decode, keys))
            lattices[group] = open_lattices(folder / "lat.ark")
        spelled = {}
        if settings.takes_new_words and settings.spelled_words:
            weights = settings.acoustic_scale, settings.word_penalty
            aligned = (
                (posteriors[key], lattice.best_alignment(*weights) - 1)
                for group, keys in groups.items()
                for key, lattice in lattices[group].items(keys)
                if not lattice.is_empty and len(posteriors[key])
            )
            spelled = spelled_words(aligned, alphabet, model, settings.max_new_words)
        return _CtcFirstPass(
            utterances=utterances,
            groups=groups,
            lattices=lattices,
            symbols=symbols,
            scores=GraphScores(OldScores(graph.model, symbols)),
            fingerprint=fingerprint(inputs, symbols.labels),
            graph_model=graph.model,
            had_background=True,
            spelled=spelled,
            facts=acoustics.facts,
            decoder=decoder,
            graph=graph,
        )

    def second_search(
        self, first: FirstPass, plan: SearchPlan, settings: SearchSettings, workspace: Workspace
    ) -> Search:
        """For `lookahead`, one more graph has the new words, and each group reweights it."""
        assert isinstance(first, _CtcFirstPass)
        decoder = first.decoder.with_words(plan.new_words)
        if settings.mode == "rebuild":
            return CompiledSearch(decoder, settings.graph_ngrams)
        graph = first.graph
        if pooled := plan.pooled:
            shrink = GraphShrinker(decoder.symbols, None, settings.graph_ngrams)
            inputs = fingerprint(plan.fingerprint, plan.new_words, settings.graph_ngrams)

            def pooled_model() -> BackoffModel:
                return shrink(pooled.backoff_model(shrink))

            graph = _graph("shared_graph", inputs, pooled_model, decoder, workspace)
        old = OldScores(graph.model, decoder.symbols)
        return ReweightedSearch(decoder, graph.path, old, pooled or plan.background)


class CtcPosteriors(_CtcRecogniser):
    """Posteriors that the user's own CTC model made."""

    speech: Posteriors
    speech_type = Posteriors
    name = "posteriors"

    @classmethod
    def is_named(cls, speech: str, options: Mapping[str, Any]) -> bool:
        return "tokens" in options

    def _acoustics(self, workspace: Workspace, grouping: Grouping) -> _Acoustics:
        table, tokens = self.speech.table, self.speech.tokens
        matrices = table.items() if isinstance(table, Mapping) else read_matrices(table)
        if isinstance(tokens, Mapping):
            return _Acoustics(tokens, "the token list", matrices)
        return _Acoustics(read_tokens(tokens), str(tokens), matrices)


class CtcAudio(_CtcRecogniser):
    """Audio, which a Hugging Face CTC model turns into posteriors."""

    speech: Audio
    speech_type = Audio
    name = "audio"

    @classmethod
    def is_named(cls, speech: str, options: Mapping[str, Any]) -> bool:
        return not (is_specifier(speech) or _ARCHIVE.fullmatch(Path(speech).name))

    def own_model(self) -> BackoffModel | FileName:
        name = self.speech.acoustic_model
        if name == DEFAULT_MODEL:
            return super().own_model()
        fault = "has no am/final.mdl" if Path(name).is_dir() else "is not a folder"
        raise LmAdaptError(
            f"{name} {fault}, so it is no Vosk model. Give the folder of an unpacked one, or "
            "for a wav2vec2 model give the model to adapt as --lm."
        )

    def _acoustics(self, workspace: Workspace, grouping: Grouping) -> _Acoustics:
        speech = self.speech
        utterances = read_speech(Path(speech.path))
        grouping.check([utterance.key for utterance in utterances])
        name = str(speech.acoustic_model)
        cache = Path(speech.posterior_cache or workspace.root / "work" / "posteriors")
        acoustic = AcousticModel(name, cache, speech.quantize)
        audio = read_samples(utterances, acoustic.sample_rate)
        matrices = (
            (key, acoustic.log_posteriors(samples))
            for key, samples in progress(audio, "posteriors", len(utterances))
        )
        facts = {"acoustic_model": name, "quantized": acoustic.quantized}
        return _Acoustics(acoustic.tokens, name, matrices, chosen_groups(speech, utterances), facts)


def _spooled(
    acoustics: _Acoustics, blank: str | int | None, workspace: Workspace
) -> tuple[Alphabet, Spool[np.ndarray]]:
    """The alphabet that fits the posteriors, and all of those, checked and on disk."""
    started = time.monotonic()
    alphabet, matrices = fitted_alphabet(
        acoustics.tokens, acoustics.name, blank, acoustics.matrices
    )
    checked = ((key, checked_posteriors(key, matrix, alphabet)) for key, matrix in matrices)
    path = workspace.temporary("input") / "posteriors.ark"
    spool = Spool.write(path, checked, format_matrix, parse_matrix)
    workspace.seconds["posteriors"] += time.monotonic() - started
    return alphabet, spool


def _graph(
    name: str,
    inputs: str,
    make_model: Callable[[], BackoffModel],
    decoder: EmbeddedDecoder,
    workspace: Workspace,
    cache: Path | None = None,
) -> _Graph:
    """The graph of a model whose fingerprint is `inputs`, as a stage or in the user's `cache`."""

    def build(folder: Path) -> None:
        model = make_model()
        log.info("building a graph of %d n-grams", sum(model.sizes))
        write_lm(model, folder / "lm.bin")
        decoder.build(model, folder)

    folder = workspace.stage(name, fingerprint(inputs, decoder.graph_fingerprint), build, cache)
    try:
        return _Graph(folder / "HCLG.fst", read_lm(folder / "lm.bin"))
    except LmAdaptError as error:
        raise LmAdaptError(f"{folder} is damaged. Remove it and run again.") from error

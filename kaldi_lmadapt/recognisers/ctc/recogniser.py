"""CTC models as recognisers: from their posteriors, or from audio."""

from __future__ import annotations

import re
import time
from abc import abstractmethod
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, asdict, dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import Progress, log
from kaldi_lmadapt.kaldi.matrices import (
    format_matrix,
    parse_matrix,
)
from kaldi_lmadapt.kaldi.rows import FileRows, in_blocks
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.tables import is_specifier
from kaldi_lmadapt.lattice.rescoring import OldScores
from kaldi_lmadapt.lattice.spool import open_lattices, store_lattices
from kaldi_lmadapt.lattice.times import Span, Timing
from kaldi_lmadapt.lm.files import read_lm, write_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.scratch import give_back_memory
from kaldi_lmadapt.options import option
from kaldi_lmadapt.recognisers.ctc.acoustic import DEFAULT_MODEL, AcousticModel, bundled_lm
from kaldi_lmadapt.recognisers.ctc.decoder import (
    EmbeddedDecoder,
    load_graph,
    spellable_symbols,
)
from kaldi_lmadapt.recognisers.ctc.pauses import keyed_pieces
from kaldi_lmadapt.recognisers.ctc.posteriors import (
    Utterances,
    checked_posteriors,
    is_numpy,
    read_posteriors,
    sampled,
    usual_frame_shift,
)
from kaldi_lmadapt.recognisers.ctc.spelled_words import spelled_words
from kaldi_lmadapt.recognisers.ctc.tokens import Tokens, read_token_files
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
from kaldi_lmadapt.recognisers.speech import (
    Audio,
    audio_groups,
    blank_option,
    frame_shift_option,
    graph_cache_option,
    groups_by_length,
    open_recordings,
    playable_files,
)
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.storage.workspace import Workspace, fingerprint, safe_name
from kaldi_lmadapt.wfst.alphabet import word_marks
from kaldi_lmadapt.wfst.shrinking import GraphShrinker, pruned_to

CTC_DEFAULTS = SearchSettings(mode="lookahead", acoustic_scale=1.4, word_penalty=1.0)
# A word has fewer pieces than letters, so the weights for letters would leave words out.
# A bonus for words would too readily read a piece that lasts two frames as two words.
PIECE_WEIGHTS: Mapping[str, Any] = {"acoustic_scale": 3.5, "word_penalty": 0.0}
_BLOCK_SAMPLES = 1 << 18
_ARCHIVE = re.compile(r"lat(\.\d+)?\.gz|.+\.ark(\.[gx]z)?")


@dataclass(frozen=True)
class Posteriors:
    """The output of a CTC model, as speech for `two_pass` and its embedded decoder.

    Attributes:
        table: natural-log posteriors or logits: a Kaldi rspecifier or archive, a .npy or .npz file,
            a folder of those, or a mapping from keys to (frames, tokens) arrays.
        tokens: a tokens.txt, vocab.json, tokenizer.json or SentencePiece model, or the column of
            each token.
        blank: the blank's token or column. By default its name and the posteriors show it.
        graph_cache: a folder that keeps decoding graphs for other runs.
        frame_shift: the seconds between frames. The default is 0.02, or 0.04 for word pieces.
    """

    table: FileName | Mapping[str, np.ndarray]
    tokens: FileName | Mapping[str, int] = option(
        "posteriors: `token column` lines, vocab.json, tokenizer.json or a SentencePiece model",
        CTC_OR_AUDIO,
        MISSING,
    )
    blank: str | int | None = blank_option()
    graph_cache: FileName | None = graph_cache_option()
    frame_shift: float | None = frame_shift_option()


@dataclass(frozen=True)
class _Acoustics:
    """A model's tokens, and the posteriors of all the speech, which are made as they are read.

    Attributes:
        utterances: the key of each, and its (frames, tokens) log-posteriors in blocks.
        frame_shift: the seconds between frames, if known.
        facts: what the summary says of the model.
    """

    tokens: Tokens
    utterances: Utterances
    frame_shift: float | None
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
    _tokens: Tokens  # read by `check`

    def defaults(self, given: Container[str]) -> Mapping[str, Any]:
        return asdict(CTC_DEFAULTS)

    def defaults_once_checked(self) -> Mapping[str, Any]:
        return PIECE_WEIGHTS if word_marks(self._tokens.columns) else {}

    def idle_options(self, settings: SearchSettings) -> set[str]:
        return super().idle_options(settings) - {"graph_ngrams"}

    def graph_ngrams(self, first: FirstPass, settings: SearchSettings) -> int:
        return settings.graph_ngrams

    @abstractmethod
    def _acoustics(self, workspace: Workspace, grouping: Grouping) -> _Acoustics: ...

    def _span(self, utterance: str, start: float, end: float) -> Span:
        return Span(utterance, utterance, 1, round(start, 3), round(end, 3))

    def _implied_groups(self, spans: Iterable[Span]) -> Mapping[str, str] | None:
        return groups_by_length(spans, {})

    def _audio_files(self) -> Mapping[str, Path]:
        return {}

    def _cut(self, acoustics: _Acoustics, workspace: Workspace) -> tuple[Spool[np.ndarray], Timing]:
        """The posteriors on disk, with long ones cut into pieces, and where each piece lies."""
        started = time.monotonic()
        sample, utterances = sampled(acoustics.utterances)
        alphabet = acoustics.tokens.alphabet(self.speech.blank, sample)
        shift = acoustics.frame_shift or usual_frame_shift(alphabet)
        spans = {}

        def entries() -> Iterator[tuple[str, np.ndarray]]:
            for utterance, blocks in utterances:
                checked = (checked_posteriors(utterance, block, alphabet) for block in blocks)
                for key, first, matrix in keyed_pieces(utterance, checked, alphabet, shift):
                    spans[key] = self._span(utterance, first * shift, (first + len(matrix)) * shift)
                    yield key, matrix

        path = workspace.temporary("input") / "posteriors.ark"
        spool = Spool.write(path, entries(), format_matrix, parse_matrix)
        workspace.seconds["posteriors"] += time.monotonic() - started
        return spool, Timing(shift, spans, alphabet)

    def first_pass(
        self,
        model: BackoffModel,
        settings: SearchSettings,
        workspace: Workspace,
        grouping: Grouping,
    ) -> FirstPass:
        acoustics = self._acoustics(workspace, grouping)
        posteriors, timing = self._cut(acoustics, workspace)
        alphabet = timing.alphabet
        assert alphabet is not None
        utterances = {key: span.utterance for key, span in timing.spans.items()}
        implied = self._implied_groups(timing.spans.values())
        if implied and not getattr(self.speech, "group_by", None) and len({*implied.values()}) == 1:
            implied = None  # a lone group is the whole set
        groups = grouping.groups(utterances, implied)
        symbols = spellable_symbols(model.vocabulary.words, alphabet)
        decoder = EmbeddedDecoder(posteriors, alphabet, symbols, settings, timing)
        inputs = fingerprint(model_fingerprint(model), settings.graph_ngrams)
        cache = Path(self.speech.graph_cache) if self.speech.graph_cache else None
        pruned = partial(pruned_to, model, settings.graph_ngrams)
        graph = _graph("graph", inputs, pruned, decoder, workspace, cache)
        loaded = lru_cache(load_graph)  # once for all the groups, and only if one needs it

        def decode(keys: Sequence[str], folder: Path) -> None:
            store_lattices(folder / "lat.ark", decoder.search(loaded(graph.path), keys, folder))

        lattices = {}
        for group, keys in groups.items():
            name = f"first_pass/{safe_name(group)}"
            group_inputs = fingerprint(inputs, decoder.fingerprint(keys))
            folder = workspace.stage(name, group_inputs, partial(decode, keys))
            lattices[group] = open_lattices(folder / "lat.ark")
        loaded.cache_clear()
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
            timing=timing,
            audio=self._audio_files(),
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

            graph = _graph(plan.name, inputs, pooled_model, decoder, workspace)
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
        return _Acoustics(self._tokens, read_posteriors(self.speech.table), self.speech.frame_shift)

    def check(self, settings: SearchSettings, out_dir: Path) -> None:
        given = self.speech.tokens
        if isinstance(given, Mapping):
            self._tokens = Tokens(given, "the token list")
        else:
            self._tokens = read_token_files(given)


class CtcAudio(_CtcRecogniser):
    """Audio, which a Hugging Face CTC model turns into posteriors."""

    speech: Audio
    speech_type = Audio
    name = "audio"

    @classmethod
    def is_named(cls, speech: str, options: Mapping[str, Any]) -> bool:
        return not (
            is_specifier(speech) or is_numpy(speech) or _ARCHIVE.fullmatch(Path(speech).name)
        )

    def own_model(self) -> BackoffModel | FileName:
        name = self.speech.acoustic_model
        if name == DEFAULT_MODEL:
            return super().own_model()
        if Path(name).is_dir() and not Path(name, "config.json").exists():
            raise LmAdaptError(
                f"{name} has no am/final.mdl, as a Vosk model has, and no config.json, as a CTC "
                "model has. Give --acoustic-model the folder of an unpacked model."
            )
        return bundled_lm(name)

    def _acoustics(self, workspace: Workspace, grouping: Grouping) -> _Acoustics:
        recordings = self._recordings
        acoustic = self._acoustic
        del self._acoustic  # so that its weights go once the posteriors are made
        grouping.check([utterance.key for utterance in recordings.utterances])

        def heard(samples: FileRows, shown: Progress) -> Iterator[np.ndarray]:
            for block in acoustic.stream(in_blocks(samples, _BLOCK_SAMPLES)):
                shown.advance(len(block) * acoustic.frame_seconds)
                yield block

        def utterances() -> Iterator[tuple[str, Iterator[np.ndarray]]]:
            with Progress("posteriors", recordings.seconds, in_seconds=True) as shown:
                for utterance, samples in recordings.samples(acoustic.sample_rate):
                    yield utterance.key, heard(samples, shown)

        facts = {"acoustic_model": str(self.speech.acoustic_model), "quantized": acoustic.quantized}
        return _Acoustics(acoustic.tokens, utterances(), acoustic.frame_seconds, facts)

    def check(self, settings: SearchSettings, out_dir: Path) -> None:
        speech = self.speech
        self._recordings = open_recordings(speech)
        self._utterances = {each.key: each for each in self._recordings.utterances}
        cache = Path(speech.posterior_cache or out_dir / "work" / "posteriors")
        self._acoustic = AcousticModel(
            speech.acoustic_model, cache, speech.quantize, speech.acoustic_language
        )
        self._tokens = self._acoustic.tokens

    def _span(self, utterance: str, start: float, end: float) -> Span:
        return self._recordings.span(self._utterances[utterance], start, end)

    def _implied_groups(self, spans: Iterable[Span]) -> Mapping[str, str] | None:
        return audio_groups(self.speech, self._recordings, spans)

    def _audio_files(self) -> Mapping[str, Path]:
        return playable_files(self._recordings)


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
        give_back_memory()
        model = make_model()
        log.info("building a graph of %d n-grams", sum(model.sizes))
        write_lm(model, folder / "lm.bin")
        decoder.build(model, folder)

    folder = workspace.stage(name, fingerprint(inputs, decoder.graph_fingerprint), build, cache)
    try:
        return _Graph(folder / "HCLG.fst", read_lm(folder / "lm.bin"))
    except LmAdaptError as error:
        raise LmAdaptError(f"{folder} is damaged. Remove it and run again.") from error

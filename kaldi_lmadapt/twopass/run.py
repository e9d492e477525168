"""Opening a run: its inputs read and checked, its directory locked, and its first pass ready."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from kaldi_lmadapt.adapt.retrieval import INDEX, Collection, read_collection
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.groups import grouped, read_utt2group
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName, open_input
from kaldi_lmadapt.kaldi.text import split_fields
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.documents import document_files, read_documents, write_documents
from kaldi_lmadapt.lm.files import read_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.recognisers.ctc.acoustic import DEFAULT_MODEL
from kaldi_lmadapt.scoring.error_rate import Transcripts, check_keys
from kaldi_lmadapt.scoring.files import read_kaldi_references
from kaldi_lmadapt.scoring.spelling import warn_of_written_references
from kaldi_lmadapt.storage.guard import OutputDirectory
from kaldi_lmadapt.storage.workspace import Workspace, file_fingerprint, fingerprint
from kaldi_lmadapt.text.options import TextOptions
from kaldi_lmadapt.twopass.control import Sources
from kaldi_lmadapt.twopass.embedded import EmbeddedDecoder
from kaldi_lmadapt.twopass.final_options import FinalModels, final_models
from kaldi_lmadapt.twopass.options import Options, settings_of, text_options_of
from kaldi_lmadapt.twopass.out_dir import RUN_FILES, run_directory
from kaldi_lmadapt.twopass.recogniser import FirstPass
from kaldi_lmadapt.twopass.settings import Settings
from kaldi_lmadapt.twopass.speech import Audio, Lattices, Speech
from kaldi_lmadapt.twopass.spelled_words import spelled_words
from kaldi_lmadapt.wfst.formats.fst import Fst

_LEAST_REBUILT_NGRAMS = 10_000


@dataclass(frozen=True, eq=False)
class Run:
    """All that a run works on. `groups` has the keys of the first pass."""

    first: FirstPass
    groups: Mapping[str, Sequence[str]]
    sources: Sources
    settings: Settings
    references: Transcripts | None
    workspace: Workspace
    out: OutputDirectory
    final_models: FinalModels

    @property
    def is_embedded(self) -> bool:
        return isinstance(self.first.recogniser.decoder, EmbeddedDecoder)

    @property
    def searches_control(self) -> bool:
        """With only the background model, the control's search would be the first pass again."""
        return self.settings.search_control and self.sources.adds_anything


def _model(given: FileName | BackoffModel, speech: Speech) -> BackoffModel:
    words = speech.words if isinstance(speech, Lattices) else None
    return given if isinstance(given, BackoffModel) else read_lm(given, words=words)


def _references(given: FileName | Mapping[str, str | Sequence[str]] | None) -> Transcripts | None:
    if not isinstance(given, Mapping):
        return None if given is None else read_kaldi_references(given)
    return {
        key: split_fields(words) if isinstance(words, str) else list(words)
        for key, words in given.items()
    }


def _utt2group(given: FileName | Mapping[str, str] | None) -> dict[str, str] | None:
    if not isinstance(given, Mapping):
        return None if given is None else read_utt2group(given)
    return {key: str(group) for key, group in given.items()}


def _refuse_text_folder(out_dir: Path, options: Options) -> None:
    for given in options.get("text"), options.get("collection"):
        if isinstance(given, str | PathLike) and Path(given).resolve() == out_dir.resolve():
            raise LmAdaptError(
                f"{out_dir} is read as text, so a rerun would learn from its own transcripts. "
                "Choose another output directory."
            )


def _text(options: Options, model: BackoffModel, reading: TextOptions) -> Corpus | None:
    if (given := options.get("text")) is None:
        return None
    text = read_documents(given, model, reading)
    if shown := options.get("write_text"):
        write_documents(text, shown)
    return text


def _warn_if_references_are_text(options: Options) -> None:
    ref = options.get("ref")
    for name, given in (("text", options.get("text")), ("collection", options.get("collection"))):
        paths = [Path(each) for each in (ref, given) if isinstance(each, str | PathLike)]
        if len(paths) == 2 and all(map(Path.is_file, paths)) and Path.samefile(*paths):
            log.warning("--%s is the file of references, so the error rates are far too low", name)


def _collection(
    given: FileName | Collection | Corpus | Iterable[str] | None,
    model: BackoffModel,
    reading: TextOptions,
    workspace: Workspace,
    with_classes: bool,
) -> Collection | None:
    """A collection, whose index is kept as a stage if it comes as a file or folder of text."""
    if given is None or isinstance(given, Collection):
        return given

    def completed(collection: Collection) -> Collection:
        return collection.with_classes() if with_classes else collection

    if not isinstance(given, str | PathLike):
        return completed(Collection.build(read_documents(given, model, reading)))

    def read() -> Collection:
        return read_collection(given, model, options=reading)

    if Path(given).is_file():
        with open_input(given) as stream:
            if stream.read(len(INDEX.magic)) == INDEX.magic:
                return read()
    elif not Path(given).is_dir():
        return completed(read())
    files = map(file_fingerprint, document_files(given))
    folder = workspace.stage(
        "index",
        fingerprint(*files, model.vocabulary.lines, repr(reading), with_classes),
        lambda folder: completed(read()).write(folder / "index"),
    )
    return read_collection(folder / "index", options=reading)


def _with_spelled_words(sources: Sources, first: FirstPass, settings: Settings) -> Sources:
    decoder = first.recogniser.decoder
    if not (isinstance(decoder, EmbeddedDecoder) and settings.takes_new_words):
        return sources
    matrices = (decoder.posteriors[key] for key in first.keys if settings.spelled_words)
    known, most = sources.background.vocabulary, settings.max_new_words
    return sources.with_spelled_words(spelled_words(matrices, decoder.alphabet, known, most))


def _graph_ngrams(old: BackoffModel | Fst, settings: Settings) -> int:
    """As many as the user's graph has. A Gr.fst is cheap, so a small one may grow."""
    size = len(old.arcs) - len(old.finals) if isinstance(old, Fst) else sum(old.sizes[1:])
    return max(size, _LEAST_REBUILT_NGRAMS if settings.mode == "rebuild" else settings.graph_ngrams)


def _groups(first: FirstPass, utt2group: Mapping[str, str] | None) -> dict[str, list[str]]:
    utt2group = first.utt2group if utt2group is None else utt2group
    if first.recordings is not None and utt2group is not None:
        utt2group = {key: utt2group[first.recordings[key]] for key in first.keys}
    return grouped(first.keys, utt2group)


def _require_outside(out_dir: Path, vosk_model: Path) -> None:
    if out_dir.resolve().is_relative_to(vosk_model.resolve()):
        raise LmAdaptError(
            f"the output {out_dir} would be in {vosk_model}, which must stay as it is. "
            "Name a directory beside it."
        )


@contextmanager
def open_run(
    speech: Speech,
    lm: FileName | BackoffModel | None,
    out_dir: Path,
    options: Options,
    outputs: Sequence[str] = RUN_FILES,
    searches: bool = True,
) -> Iterator[Run]:
    """Read the cheap inputs first, so that a mistake in one shows before any long stage.

    `outputs` are the files that will be written, and `searches` whether the mode's search is run.
    """
    settings = settings_of(speech, options)
    if searches and isinstance(speech, Lattices):
        speech._require_search(settings.mode)
    has_vosk = isinstance(speech, Audio) and speech._is_for_vosk
    if isinstance(speech, Audio) and has_vosk:
        _require_outside(out_dir, Path(speech.acoustic_model))
        lm = speech._vosk_model.model if lm is None else lm
    if lm is None and isinstance(speech, Audio) and speech.acoustic_model != DEFAULT_MODEL:
        name = speech.acoustic_model
        fault = "has no am/final.mdl" if Path(name).is_dir() else "is not a folder"
        raise LmAdaptError(
            f"{name} {fault}, so it is no Vosk model. Give the folder of an unpacked one, or "
            "for a wav2vec2 model give the model to adapt as --lm."
        )
    if lm is None:
        raise LmAdaptError("there is no model to adapt. Give it as --lm.")
    out = run_directory(out_dir, [lm, *vars(speech).values(), *options.values()], outputs)
    _refuse_text_folder(out_dir, options)
    utt2group = _utt2group(options.get("utt2group"))
    ref = options.get("ref")
    references, model = _references(ref), _model(lm, speech)
    if references is not None:
        warn_of_written_references(references, model.vocabulary)
    others = [_model(other, speech) for other in options.get("mix_lm") or ()]
    reading = text_options_of(options)
    text = _text(options, model, reading)
    _warn_if_references_are_text(options)
    final = final_models(options, from_kaldi=has_vosk or isinstance(speech, Lattices))

    def check(keys: Sequence[str]) -> None:
        if references is not None:
            check_keys(
                references, dict.fromkeys(keys), "ref" if isinstance(ref, Mapping) else str(ref)
            )
        grouped(keys, utt2group)

    with Workspace.open(out_dir) as workspace:
        reading = reading if text is None else reading.for_other_texts()
        collection = _collection(
            options.get("collection"), model, reading, workspace, final.builds_classes
        )
        sources = Sources(model, collection, others, text, settings.takes_new_words)
        first = speech._first_pass(model, settings, workspace, check)
        sources = _with_spelled_words(sources, first, settings)
        groups = _groups(first, utt2group)
        run = Run(first, groups, sources, settings, references, workspace, out, final)
        if has_vosk and 1 < len(run.groups) > len(first.keys) / 2:
            log.warning(
                "the %d groups have only %d utterances, which is too little to adapt from. "
                "Join them with --group-by=set or --utt2group.",
                *(len(run.groups), len(first.keys)),
            )
        if not run.is_embedded and options.get("graph_ngrams") is None:
            size = _graph_ngrams(first.recogniser.old_model, settings)
            run = replace(run, settings=replace(settings, graph_ngrams=size))
        yield run

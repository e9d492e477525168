"""Opening a run: its inputs read and checked, its directory locked, and its first pass made."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from kaldi_lmadapt.adapt.retrieval import INDEX, Collection, read_collection
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName, open_input
from kaldi_lmadapt.lm.documents import document_files, read_documents, write_documents
from kaldi_lmadapt.lm.files import read_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.neural.request import neural_request
from kaldi_lmadapt.options import named_inputs
from kaldi_lmadapt.recognisers.interface import FirstPass, Recogniser
from kaldi_lmadapt.recognisers.registry import recogniser_for
from kaldi_lmadapt.scoring.error_rate import Transcripts
from kaldi_lmadapt.storage.guard import (
    Named,
    OutputDirectory,
    require_inputs,
)
from kaldi_lmadapt.storage.workspace import Workspace, file_fingerprint, fingerprint
from kaldi_lmadapt.text.conventions import Conventions
from kaldi_lmadapt.text.spelling import Spelled
from kaldi_lmadapt.text.word_list import read_word_list
from kaldi_lmadapt.twopass.estimate.listening import listen
from kaldi_lmadapt.twopass.estimate.rounds import RunCounts
from kaldi_lmadapt.twopass.estimate.sources import Sources, Supplied
from kaldi_lmadapt.twopass.final.classes import uses_classes
from kaldi_lmadapt.twopass.final.interface import FinalPass
from kaldi_lmadapt.twopass.final.passes import final_passes
from kaldi_lmadapt.twopass.grouping import UserGrouping
from kaldi_lmadapt.twopass.options import Options, options_for
from kaldi_lmadapt.twopass.output.files import RUN_FILES, run_directory
from kaldi_lmadapt.twopass.output.kept_file import KeptFile, has_layout
from kaldi_lmadapt.twopass.output.timed import CTM


@dataclass(frozen=True, eq=False)
class Run:
    """All that the second pass works on.

    Attributes:
        inputs: the files' names, by option.
        counts: those of the neural LM, if the run has them.
    """

    recogniser: Recogniser
    first: FirstPass
    sources: Sources
    finals: Sequence[FinalPass]
    options: Options
    references: Transcripts | None
    inputs: Mapping[str, str]
    workspace: Workspace
    out: OutputDirectory
    counts: RunCounts | None
    kept_file: KeptFile | None

    @property
    def conventions(self) -> Conventions:
        return Conventions(self.sources.supplied.background, self.options.reading.language)

    @property
    def control_differs(self) -> bool:
        """Whether a second search with the control would be more than the first pass again."""
        is_first_model = self.first.had_background or self.options.mode == "reweight"
        return self.options.searches_again and (self.sources.adds_anything or not is_first_model)

    @property
    def searches_control(self) -> bool:
        return self.options.search_control and self.control_differs


def _check_texts(options: Options, out_dir: Path) -> None:
    ref = options.ref
    for name in ("text", "collection"):
        if not isinstance(given := getattr(options, name), str | PathLike):
            continue
        if Path(given).resolve() == out_dir.resolve():
            raise LmAdaptError(
                f"{out_dir} is read as text, so a rerun would learn from its own transcripts. "
                "Choose another output directory."
            )
        is_file = isinstance(ref, str | PathLike) and os.path.isfile(ref) and os.path.isfile(given)
        if is_file and os.path.samefile(str(ref), given):
            log.warning("--%s is the file of references, so the error rates are far too low", name)


def _hotwords(options: Options, model: BackoffModel) -> Spelled:
    given = options.hotwords
    reading = replace(options.reading, format=None, field=None)
    if isinstance(given, str | PathLike):
        return read_word_list(given, model, options=reading)
    if not given:
        return Spelled()
    if isinstance(given, Spelled):
        return given
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hotwords.json")
        path.write_text(json.dumps(dict(given) if isinstance(given, Mapping) else list(given)))
        return read_word_list(path, model, options=replace(reading, encoding=None))


def _collection(options: Options, model: BackoffModel, workspace: Workspace) -> Collection | None:
    """The collection, whose index is kept as a stage if it comes as a file or folder of text."""
    given = options.collection
    if given is None or isinstance(given, Collection):
        return given
    reading = options.reading if options.text is None else options.reading.for_other_texts()

    def indexed() -> Collection:
        if isinstance(given, str | PathLike):
            collection = read_collection(given, model, options=reading)
        else:
            collection = Collection.build(read_documents(given, model, reading))
        return collection.with_classes() if uses_classes(options) else collection

    if not (isinstance(given, str | PathLike) and (os.path.isfile(given) or os.path.isdir(given))):
        return indexed()
    if os.path.isfile(given):
        with open_input(given) as stream:
            if stream.read(len(INDEX.magic)) == INDEX.magic:
                return read_collection(given, model, options=reading)
    files = map(file_fingerprint, document_files(given))
    inputs = fingerprint(*files, model.vocabulary.lines, repr(reading), uses_classes(options))
    folder = workspace.stage("index", inputs, lambda folder: indexed().write(folder / "index"))
    return read_collection(folder / "index", options=reading)


def _shown(inputs: Iterable[Named]) -> dict[str, str]:
    """The names of those inputs that have any, by option."""
    shown = {}
    for flag, given in inputs:
        each = given if isinstance(given, list | tuple) else [given]
        if names := [os.fspath(name) for name in each if isinstance(name, str | PathLike)]:
            shown[flag.removeprefix("--")] = ", ".join(names)
    return shown


@contextmanager
def open_run(
    speech: object,
    lm: FileName | BackoffModel | None,
    out_dir: Path,
    keywords: Mapping[str, Any],
    outputs: Sequence[str] = RUN_FILES,
    searches: bool = True,
) -> Iterator[Run]:
    """Read the cheap inputs first, so that a mistake in one shows before any long stage.

    `outputs` are the files that will be written, and `searches` whether the mode's search is run.
    """
    recogniser = recogniser_for(speech)
    options = options_for(recogniser, keywords)
    speech = recogniser.speech
    source = next(iter(vars(speech).values()))
    require_inputs([("--lm", lm), *named_inputs(speech), *named_inputs(options)])
    require_inputs([("the speech", source)] if isinstance(source, str | PathLike) else [])
    lm = recogniser.own_model() if lm is None else lm
    recogniser.check(options if searches else replace(options, mode="rescore"), out_dir)
    late = recogniser.defaults_once_checked()
    options = replace(options, **{name: late[name] for name in late.keys() - options.given})
    inputs = [lm, *vars(speech).values()]
    inputs += [value for name, value in keywords.items() if name != "write_lm"]
    if outputs is RUN_FILES and not recogniser.why_no_times():
        outputs = (*outputs, CTM)
    out = run_directory(out_dir, inputs, outputs)
    _check_texts(options, out_dir)
    grouping = UserGrouping(options.utt2group, options.ref)
    model, *others = (
        given if isinstance(given, BackoffModel) else read_lm(given, words=recogniser.words)
        for given in (lm, *options.mix_lm)
    )
    named = [("speech", source), ("--lm", lm), *named_inputs(speech), *named_inputs(options)]
    kept_file = None
    if options.write_lm:
        like = recogniser.model_directory or (lm if has_layout(lm) else model)
        kept_file = KeptFile(like, options.write_lm)
        kept_file.check(named, out_dir)
    text = None
    if options.text is not None:
        text = read_documents(options.text, model, options.reading)
        if options.write_text:
            write_documents(text, options.write_text)
    hotwords = _hotwords(options, model)
    if neural := neural_request(vars(options)):
        wanted = (phrase for phrase, weight in hotwords.items() if weight > 1)
        neural = replace(neural, phrases=(*wanted, *neural.phrases))
        _ = neural.model

    with Workspace.open(out_dir) as workspace:
        collection = _collection(options, model, workspace)
        supplied = Supplied(model, collection, others, text, neural, hotwords)
        finals = final_passes(options, supplied)
        has_new_words = options.takes_new_words or recogniser.has_any_words
        models = supplied.models(has_new_words)
        first = recogniser.first_pass(model, options, workspace, grouping)
        if "graph_ngrams" not in options.given:
            options = replace(options, graph_ngrams=recogniser.graph_ngrams(first, options))
        spelled = {word: each.logprob for word, each in first.spelled.items()}
        heard, expected = listen(supplied, first, options, workspace)
        sources = Sources(supplied, models, has_new_words, spelled, expected)
        counts = None
        if neural and options.neural_counts:
            counts = RunCounts(neural, sources, first, heard)
        yield Run(
            recogniser=recogniser,
            first=first,
            sources=sources,
            finals=finals,
            options=options,
            references=grouping.references,
            inputs=_shown([*named, ("--neural-lm", options.neural_lm)]),
            workspace=workspace,
            out=out,
            counts=counts,
            kept_file=kept_file,
        )

"""The one way in for text: files and folders as people have them, in the spelling of a model."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName, display_name, open_input
from kaldi_lmadapt.kaldi.text import NotText, decode, encode, line_chunks, write_lines
from kaldi_lmadapt.lm import layout
from kaldi_lmadapt.lm.corpus import Corpus, tokenize
from kaldi_lmadapt.lm.matching import unigram_model
from kaldi_lmadapt.lm.model import LanguageModel
from kaldi_lmadapt.lm.respelling import Respeller
from kaldi_lmadapt.lm.trie import offsets_from_sizes
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.text.code_pages import transcoded
from kaldi_lmadapt.text.containers import HEAD_BYTES, NOT_RUNNING_TEXT, detect_format, spoken_lines
from kaldi_lmadapt.text.conventions import Conventions
from kaldi_lmadapt.text.options import DEFAULT_OPTIONS, TextOptions
from kaldi_lmadapt.text.segmentation import UNSPACED
from kaldi_lmadapt.text.turns import has_turn_marks, without_turn_marks

# What lies beside the documents in a folder: a page's assets, and Kaldi's tables.
_NOT_DOCUMENTS = re.compile(
    r"(?i).*\.(?:css|js|svg|xml|ya?ml|toml|ini|py|sh|scp|ark|arpa|fst|log|wav|flac|mp3|png|jpe?g)"
    r"|utt2\w+|spk2\w+|reco2\w+|segments|frame_shift"
)


def document_files(name: FileName) -> list[Path]:
    """The files under a folder, in order; or just the file itself.

    Hidden files are left out, and so are the output directories of two-pass that lie within, lest
    a rerun learn from its own hypotheses.
    """
    if not os.path.isdir(name):
        return [Path(name)]
    paths = sorted(Path(name).rglob("*"))
    runs = {path.parent for path in paths if path.name == ".outputs"}
    runs |= {path.parents[1] for path in paths if path.parts[-2:] == ("work", "lock")}
    runs.discard(Path(name))
    found = (path for path in paths if path.is_file() and runs.isdisjoint(path.parents))
    return [p for p in found if not any(part[0] == "." for part in p.relative_to(name).parts)]


def _parse(
    chunks: Iterator[bytes], name: str, options: TextOptions, respell: Respeller | None
) -> Corpus:
    chunks = transcoded(chunks, options.encoding, name)
    first = next(chunks, b"")
    chunks = chain([first], chunks)
    format = detect_format(decode(first[:HEAD_BYTES]), name, options)
    if options.field and format not in ("json", "csv"):
        raise LmAdaptError(f"{name} is read as {format}, which has no fields. Drop --text-field.")
    if format in NOT_RUNNING_TEXT:
        raise NotText(
            f"{name} seems to be {format}. {NOT_RUNNING_TEXT[format]}, or give --text-format=plain."
        )
    if format not in (None, "plain", "kaldi"):
        if not options.format:
            log.info("%s: read as %s", name, format)
        lines = spoken_lines(decode(b"".join(chunks)), format, name, options.field)
        chunks = iter([first := encode("".join(line + "\n" for line in lines))])
    may_have_turns = options.normalize and options.format not in ("plain", "kaldi")
    if may_have_turns and has_turn_marks(decode(first[:HEAD_BYTES])):
        chunks = without_turn_marks(chunks, name)
    corpus = tokenize(chunks, name, keyed=format == "kaldi")
    if respell:
        return respell(corpus, lines=format in (None, "plain"), keys=format is None)
    if options.normalize and not format and layout.has_keys(corpus):
        log.info("%s: took the first field of each line for an utterance id", name)
        return layout.without_keys(corpus)
    return corpus


def _joined(parts: Sequence[Corpus], name: str) -> Corpus:
    vocabulary = Vocabulary(chain.from_iterable(part.vocabulary for part in parts))
    tokens = [vocabulary.ids(part.vocabulary).take(part.tokens) for part in parts]
    sentences = np.concatenate([np.diff(part.sentence_starts) for part in parts])
    documents = np.concatenate([np.diff(part.document_starts) for part in parts])
    starts = offsets_from_sizes(sentences), offsets_from_sizes(documents)
    return Corpus(vocabulary, np.concatenate(tokens), *starts, name)


def _folder(folder: FileName, options: TextOptions, respell: Respeller | None) -> Corpus:
    parts, passed = [], []
    for path in document_files(folder):
        if _NOT_DOCUMENTS.fullmatch(path.name):
            passed.append(path.name)
            continue
        try:
            with open_input(path) as stream:
                parts.append(_parse(line_chunks(stream, str(path)), str(path), options, respell))
        except NotText:
            passed.append(path.name)
    if passed:
        log.warning(
            "%s: passed over %d files that are not text documents (%s)",
            *(folder, len(passed), examples(passed)),
        )
    if not parts:
        raise LmAdaptError(f"{folder} has no text documents. Save them as plain text or HTML.")
    return _joined(parts, os.fspath(folder))


def read_documents(
    source: FileName | IO[bytes] | Iterable[str] | Corpus,
    vocabulary: Vocabulary | LanguageModel | None = None,
    options: TextOptions = DEFAULT_OPTIONS,
    name: str = "the text",
) -> Corpus:
    """Read text as it would be spoken, in the spelling of a model.

    Args:
        source: a file, pipe or folder of plain text, subtitles, Markdown, HTML, JSON, CSV or
            Kaldi `text`; or an open binary file, a list of lines, or a `Corpus`.
        vocabulary: the model, or just its words. Its probabilities help to tell the language,
            to inflect numbers and to cut words. Without it, words are taken out of their
            container and left as they were written.
        options: what should not be inferred, or `normalize=False` to take lines as they are.
        name: what messages call a source that is not a file name.

    Returns:
        Documents of sentences. Each file ends a document, as does a blank line in plain text.
    """
    respell = None
    if vocabulary is not None and options.normalize:
        respell = Respeller(vocabulary, options.language)
    if isinstance(source, Corpus):
        corpus = respell(source) if respell and not source.spelled else source
    elif not isinstance(source, str | os.PathLike):
        if hasattr(source, "readinto"):
            chunks = line_chunks(source, name)  # type: ignore[arg-type]
        else:
            sentences = (" ".join(s) if isinstance(s, list | tuple) else str(s) for s in source)
            lines = (sentence.rstrip("\n") + "\n" for sentence in sentences)
            chunks = iter([encode("".join(lines))])
        corpus = _parse(chunks, name, options, respell)
    elif os.path.isdir(source):
        corpus = _folder(source, options, respell)
    else:
        with open_input(source) as stream:
            name = display_name(source)
            corpus = _parse(line_chunks(stream, name), name, options, respell)
    if respell:
        respell.report(corpus.name)
    if not len(corpus):
        raise LmAdaptError(f"{corpus.name} has no sentences. Give a text with some words in it.")
    return replace(corpus, spelled=True) if vocabulary is not None else corpus


def read_without_model(name: FileName, options: TextOptions = DEFAULT_OPTIONS) -> Corpus:
    """Read text as it would be spoken, for a new model.

    The text's own plain words stand in for a vocabulary. They are put in lower case, unless the
    text is in upper case throughout.
    """
    written = read_documents(name, None, options)
    plain = (word.strip(".,;:?!").replace("’", "'") for word in written.vocabulary)
    words = [
        word
        for word in plain
        if all(map(str.isalpha, word.split("'"))) and not UNSPACED.search(word)
    ]
    uses = written.uses()
    if uses @ [len(UNSPACED.findall(word)) > 0 for word in written.vocabulary] > uses.sum() / 2:
        runs = Vocabulary(run for word in written.vocabulary for run in UNSPACED.findall(word))
        if len(written.tokens) < 1.5 * len(written):
            raise LmAdaptError(
                f"{written.name} has no spaces between words. Segment it, or give --vocab."
            )
        words += runs
    if any(word != word.upper() for word in words):
        words = list(map(Conventions(set(words), options.language).lower, words))
    uses_of = Counter(dict.fromkeys(words, 1))
    for word, count in zip(written.vocabulary, uses.tolist(), strict=True):
        if word.lower() in uses_of:
            uses_of[word.lower()] += count
    respell = Respeller(unigram_model(uses_of), options.language)
    corpus = respell(written, lines=options.format in (None, "plain"), keys=False)
    respell.report(corpus.name)
    return corpus


def write_documents(corpus: Corpus, name: FileName) -> None:
    """Write a sentence on each line, and a blank line between documents."""
    starts = set(corpus.document_starts[1:].tolist())
    lines = ("\n" * (at in starts) + " ".join(words) for at, words in enumerate(corpus))
    write_lines(lines, name)

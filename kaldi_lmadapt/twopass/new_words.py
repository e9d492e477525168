"""What the first pass says of the whole run: mixture weights, and the new words worth a search."""

from __future__ import annotations

from collections.abc import Container, Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from kaldi_lmadapt.adapt.support.constants import TUNED
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.marks import UNKNOWN_SPELLINGS
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lattice.batch import naming_utterance
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.twopass.estimate.sources import Sources
from kaldi_lmadapt.twopass.run import Run

NEW_WORDS_FILE = "new_words.txt"
_SAMPLED_UTTERANCES = 3000


@dataclass(frozen=True, eq=False)
class Survey:
    """The groups' (sources,) mean `weights` and (words,) highest `probabilities`.

    `text` is a sample of their best paths.
    """

    weights: np.ndarray
    probabilities: np.ndarray
    text: Corpus


def _token_counts(text: Corpus, vocabulary: Vocabulary) -> np.ndarray:
    ids = vocabulary.ids(text.vocabulary)[text.tokens]
    return np.bincount(ids[ids >= 0], minlength=len(vocabulary)).astype(np.float64)


def _transcripts(run: Run) -> Iterable[Corpus]:
    first = run.first
    settings = run.options
    for group, keys in first.groups.items():
        sentences = []
        for key, lattice in first.lattices[group].items(keys):
            with naming_utterance(key):
                labels = lattice.best_path(settings.acoustic_scale, settings.word_penalty)
                sentences.append(first.symbols.spell(labels))
        yield Corpus.from_sentences(sentences)


def survey(run: Run) -> Survey:
    """Fit the control to each group's best paths, and raise the words of its nearest passages."""
    sources = run.sources
    vocabulary = sources.vocabulary
    near = sources.neighbourhoods
    weights = np.zeros(len(sources.models))
    highest = np.zeros(len(vocabulary))
    sample: list[list[str]] = []
    step = 1 + len(run.first.utterances) // _SAMPLED_UTTERANCES
    for text in _transcripts(run):
        sample += islice(text, 0, None, step)
        control = sources.control(text)
        weights += (1 + len(text.tokens)) * control.weights
        marginal = sources.marginal(control.weights)
        counts = _token_counts(text, vocabulary)
        if near and counts.any():
            marginal = marginal * near.word_ratios(near.rank(sources.zero_special_symbols(counts)))
        np.maximum(highest, marginal, out=highest)
    ids = vocabulary.ids(sources.expected)
    highest[ids] = np.maximum(highest[ids], list(sources.expected.values()))
    return Survey(weights / weights.sum(), highest, Corpus.from_sentences(sample))


def new_words(
    sources: Sources, probabilities: np.ndarray, known: Container[str], most: int
) -> dict[str, float]:
    """The words worth adding to those `known`, with their uses per million.

    The hotwords' and the text's come first, then the spelled ones, then the likeliest others.
    """
    vocabulary = sources.vocabulary
    in_text = np.zeros(len(sources.vocabulary), bool)
    if sources.supplied.text is not None:
        in_text = _token_counts(sources.supplied.text, vocabulary) > 0
    in_text[vocabulary.ids(sources.listed_words)] = True
    is_spelled = np.zeros(len(vocabulary), bool)
    is_spelled[vocabulary.ids(sources.spelled)] = True
    wanted = np.flatnonzero(in_text | is_spelled | (probabilities >= TUNED.new_word_probability))
    ranked = wanted[np.lexsort((-probabilities[wanted], ~is_spelled[wanted], ~in_text[wanted]))]
    pairs = zip(map(vocabulary.__getitem__, ranked.tolist()), probabilities[ranked], strict=True)
    words = [
        (word, float(1e6 * probability))
        for word, probability in pairs
        if word not in known and is_word(word) and word not in UNKNOWN_SPELLINGS
    ]
    if left_out := [word for word, _ in words[most:] if in_text[vocabulary.id(word)]]:
        log.warning(
            "left out the %d rarest new words of the text (%s). Raise --max-new-words.",
            len(left_out),
            examples(left_out),
        )
    return dict(words[:most])


def write_new_words(run: Run) -> int:
    """List the words for which a Kaldi system should get pronunciations, and give their number."""
    known = run.first.symbols.labels
    words = new_words(run.sources, survey(run).probabilities, known, run.options.max_new_words)
    with run.out.replacing({NEW_WORDS_FILE, *run.out.made()}):
        lines = (f"{word} {uses:.4g}" for word, uses in words.items())
        write_lines(lines, run.workspace.root / NEW_WORDS_FILE)
    return len(words)

"""Making listed words and phrases a given number of times likelier.

Each use of a phrase multiplies a sentence's probability by the phrase's weight. That reward falls
on the last word, where a normalised model could not pay it: a word that is already likely cannot
become ten times likelier. So a history that has begun a phrase gets a value, the expected reward of
going on from it, and the word that enters the history is paid that value in advance:

    p'(w|h) = p(w|h) reward(h w) value(h w) / z(h),   value(h) = z(h) within a phrase, else 1.

Along a phrase the values cancel, and a sentence that leaves it halfway gives the advance back.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from kaldi_lmadapt.adapt.support.new_words import with_rare_words
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName, display_name
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.matching import match_text
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel, log10
from kaldi_lmadapt.lm.trie import MAX_ORDER, NgramTrie
from kaldi_lmadapt.lm.vocabulary import Vocabulary

DEFAULT_WEIGHT = 10.0
LEAST_WEIGHT, MOST_WEIGHT = 1e-6, 1e6

Phrases = dict[tuple[str, ...], float]


def _number(text: str) -> float | None:
    try:
        return float(text) if any(map(str.isdigit, text)) else None
    except ValueError:
        return None


def _check(words: Sequence[str], weight: float, place: str) -> None:
    if not LEAST_WEIGHT <= weight <= MOST_WEIGHT:
        raise LmAdaptError(
            f"{place}: the weight is {weight:g}. Give how many times likelier the phrase should "
            f"be, from {LEAST_WEIGHT:g} to {MOST_WEIGHT:g}."
        )
    if not 0 < len(words) <= MAX_ORDER or not all(map(is_word, words)):
        raise LmAdaptError(
            f"{place}: expected 1 to {MAX_ORDER} words and no marks such as <s> or #0. "
            "Put one word or phrase on each line; for running text, use `adapt`."
        )


def read_phrases(name: FileName, vocabulary: Vocabulary, weight: float) -> dict[str, float]:
    """Read a phrase from each line, perhaps followed by its own weight.

    A last number that is also a word of the model counts as a weight only after a tab.
    """
    phrases = {}
    for place, line in numbered_lines(name):
        words = split_fields(line)
        after_tab = line.rpartition("\t")[2].strip(" ") == words[-1]
        has_weight = len(words) > 1 and (after_tab or words[-1] not in vocabulary)
        own = _number(words[-1]) if has_weight else None
        words, own = (words, weight) if own is None else (words[:-1], own)
        _check(words, own, place)
        phrases[" ".join(words)] = own
    if not phrases:
        raise LmAdaptError(f"{display_name(name)} is empty. Put a word or phrase on each line.")
    return phrases


def _spelled(phrases: Mapping[str, float], vocabulary: Vocabulary) -> Phrases:
    # The empty last sentence keeps a first word such as R2D2 from being taken for an utterance id.
    sentences = match_text(Corpus.from_sentences([*phrases, ""]), vocabulary)
    spelled = {}
    for words, (phrase, weight) in zip(sentences, phrases.items(), strict=False):
        _check(words, weight, f"`{phrase[:60]}`")
        spelled[tuple(words)] = weight
    return spelled


def _rows(phrases: Phrases, length: int, vocabulary: Vocabulary) -> np.ndarray:
    """The first words of each phrase that has so many."""
    words = (word for phrase in phrases if len(phrase) >= length for word in phrase[:length])
    return vocabulary.ids(words).reshape(-1, length)


def _mark(trie: NgramTrie, phrases: Phrases) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """By level, each n-gram's log10 reward, and whether it ends inside a phrase."""
    rewards, inside = [np.zeros(1, np.float32)], [np.zeros(1, bool)]
    for level in range(1, trie.order + 1):
        rewards.append(rewards[-1][trie.suffix[level]])
        inside.append(inside[-1][trie.suffix[level]])
        long_enough = [phrase for phrase in phrases if len(phrase) >= level]
        ends = np.array([len(phrase) == level for phrase in long_enough], bool)
        found = trie.find(_rows(phrases, level, trie.vocabulary))
        rewards[level][found[ends]] += [
            math.log10(phrases[phrase]) for phrase in long_enough if len(phrase) == level
        ]
        inside[level][found[~ends]] = True
    return rewards, inside


def _reward(model: BackoffModel, phrases: Phrases) -> BackoffModel:
    trie, ones = model.trie, np.ones(len(model.vocabulary))
    rewards, inside = _mark(trie, phrases)
    log_z = [np.zeros(len(weights), np.float32) for weights in model.backoff]
    # Each round carries the rewards one word further back.
    for _ in range(max(map(len, phrases))):
        values = [np.where(mask, z, np.float32(0)) for mask, z in zip(inside, log_z, strict=False)]
        values.append(values[-1][trie.suffix[-1]])
        paid = [p + r + v for p, r, v in zip(model.logprob, rewards, values, strict=True)]
        log_z = [log10(z) for z in BackoffModel(trie, paid, model.backoff).expectations(ones)]
    logprob, backoff = [model.logprob[0]], [model.backoff[0]]
    for level in range(1, model.order + 1):
        logprob.append(np.minimum(paid[level] - log_z[level - 1][trie.parents(level)], 0))
    logprob[1][model.logprob[1] <= LOG_ZERO] = LOG_ZERO
    for level in range(1, model.order):
        backoff.append(model.backoff[level] + log_z[level - 1][trie.suffix[level]] - log_z[level])
    return BackoffModel(trie, logprob, backoff)


def boost(model: BackoffModel, phrases: Mapping[str, float]) -> BackoffModel:
    """Make each word or phrase `phrases[it]` times likelier against its rivals.

    A new word starts as likely as the model's median word. The order rises to the length of the
    longest phrase. Letter case and punctuation are matched to the model's.
    """
    spelled = _spelled(phrases, model.vocabulary)
    if not spelled:
        return model
    words = list(dict.fromkeys(word for phrase in spelled for word in phrase))
    if new := [word for word in words if word not in model.vocabulary]:
        log.warning(
            "added %d new words (%s). They need pronunciations and a new graph.",
            *(len(new), examples(new)),
        )
    longest = max(map(len, spelled))
    model = with_rare_words(model, words).with_order(max(model.order, longest))
    for length in range(2, longest + 1):
        model = model.with_ngrams(_rows(spelled, length, model.vocabulary))
    return _reward(model, spelled)

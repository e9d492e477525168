"""Making listed words and phrases (hotwords) a given number of times likelier."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from kaldi_lmadapt.adapt.support.bans import without_phrases
from kaldi_lmadapt.adapt.support.new_words import with_rare_words
from kaldi_lmadapt.adapt.support.normalizers import from_scores
from kaldi_lmadapt.adapt.support.phrase_rewards import PhraseTable, log_gains
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.kaldi.text import split_fields
from kaldi_lmadapt.lm.model import BackoffModel, exp10
from kaldi_lmadapt.lm.scratch import elementwise
from kaldi_lmadapt.lm.trie import MAX_ORDER
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.text.spelling import Spelled, Speller
from kaldi_lmadapt.text.word_list import LEAST_WEIGHT, MOST_WEIGHT, spelled_phrase

DEFAULT_MAX_ORDER = 10

# A list may make the words of ordinary text this many times less likely before the user is told.
_BEARABLE_LOSS = 2.0
_LONG_LIST = 100

Phrases = dict[tuple[str, ...], float]


def _check(words: Sequence[str], weight: float, place: str) -> None:
    if weight != 0 and not LEAST_WEIGHT <= weight <= MOST_WEIGHT:
        raise LmAdaptError(
            f"{place}: the weight is {weight:g}. Give how many times likelier the phrase should "
            f"be, from {LEAST_WEIGHT:g} to {MOST_WEIGHT:g}, or 0 to ban it."
        )
    if not words or not all(map(is_word, words)):
        raise LmAdaptError(
            f"{place}: expected words, and no marks such as <s> or #0. "
            "Put one word or phrase on each line."
        )


def _spelled(phrases: Mapping[str, float], model: BackoffModel) -> Phrases:
    speller = Speller(model)
    if not isinstance(phrases, Spelled):
        speller.study([word for phrase in phrases for word in phrase.split()])
    spelled = {}
    for phrase, weight in phrases.items():
        words = split_fields(phrase)
        if not isinstance(phrases, Spelled):
            words = spelled_phrase(phrase.replace("\n", " "), speller)
        _check(words, weight, f"`{phrase[:60]}`")
        spelled[tuple(words)] = weight
    speller.report_matches("the phrases")
    return spelled


def _shortened(phrases: Phrases, length: int) -> Phrases:
    """Long phrases cut to their first words. Of those that then agree, the strongest counts."""
    if long := [" ".join(words[:length]) for words in phrases if len(words) > length]:
        log.warning(
            "%d phrases have more than %d words, and only their beginning is boosted (%s). "
            "Split them or raise --max-order; for running text, use `adapt`.",
            *(len(long), length, examples(long)),
        )
    weakest_first = sorted(phrases.items(), key=lambda item: abs(math.log(item[1])))
    return {words[:length]: weight for words, weight in weakest_first}


def _loss(model: BackoffModel, word_gains: np.ndarray) -> float:
    """By how many times these log10 gains raise the unigram perplexity of the model's own text."""
    shares = exp10(model.logprob[1].astype(float))
    shares /= shares.sum()
    return float(shares @ exp10(word_gains) / 10 ** (shares @ word_gains))


def _bearable_gains(model: BackoffModel, phrases: PhraseTable) -> list[np.ndarray]:
    """The gains, weakened if a long list piles up so many weights that they swamp the model.

    The sign of that is a loss which no single weight could cause.
    """
    gains, power = log_gains(model, phrases), 1.0
    asked = loss = _loss(model, gains[1])
    if len(phrases.lengths) > _LONG_LIST and loss > 10 ** np.abs(phrases.log_weights).max():
        while loss > _BEARABLE_LOSS:
            power *= 0.7
            gains = log_gains(model, phrases, power)
            loss = _loss(model, gains[1])
    if asked > _BEARABLE_LOSS:
        log.warning(
            "these weights make the words of ordinary speech about %.2g times less likely%s. "
            "List rarer phrases or lower the weights; for in-domain text, use `adapt`.",
            *(asked, f", so each weight was raised to the power {power:.2g}" if power < 1 else ""),
        )
    return gains


def _weighted(model: BackoffModel, phrases: Phrases, max_order: int) -> BackoffModel:
    words = list(dict.fromkeys(word for phrase in phrases for word in phrase))
    if new := [word for word in words if word not in model.vocabulary]:
        log.warning(
            "added %d new words (%s). They need pronunciations and a new graph, except with CTC.",
            len(new),
            examples(new),
        )
    model = with_rare_words(model, words)
    weighted = {phrase: weight for phrase, weight in phrases.items() if weight != 1}
    if not weighted:
        return from_scores(model.trie, model.logprob, model.backoff)
    table = PhraseTable(_shortened(weighted, max(model.order, max_order)), model.vocabulary)
    longest = int(table.lengths.max())
    model = model.with_order(max(model.order, longest))
    for length in range(2, longest + 1):
        model = model.with_ngrams(table.parts(length))
    levels = zip(_bearable_gains(model, table), model.logprob, strict=True)
    scores = [elementwise(np.add, gains, logprob, dtype=float) for gains, logprob in levels]
    return from_scores(model.trie, scores, model.backoff)


def _parts(words: tuple[str, ...], longest: int) -> Iterator[tuple[str, ...]]:
    for start in range(len(words)):
        for end in range(start + 1, min(start + longest, len(words)) + 1):
            yield words[start:end]


def _bans(phrases: Phrases, vocabulary: Vocabulary, max_order: int) -> list[tuple[str, ...]]:
    """The phrases of weight 0 that the model could output."""
    listed = [words for words, weight in phrases.items() if weight == 0]
    bans = {words: None for words in listed if all(word in vocabulary for word in words)}
    if needless := [" ".join(words) for words in listed if words not in bans]:
        log.info("the model lacks words of %d bans anyway (%s)", len(needless), examples(needless))
    if long := [" ".join(words) for words in bans if len(words) > max_order]:
        raise LmAdaptError(
            f"`{long[0][:60]}` has more than {max_order} words, so it cannot be banned. "
            "Shorten it, or raise --max-order."
        )
    overruled = [
        " ".join(words)
        for words, weight in phrases.items()
        if weight and bans and any(part in bans for part in _parts(words, max_order))
    ]
    if overruled:
        log.warning(
            "%d phrases hold a banned one, and are banned with it (%s). Remove one or the other.",
            len(overruled),
            examples(overruled),
        )
    return list(bans)


def boost(
    model: BackoffModel, phrases: Mapping[str, float], *, max_order: int = DEFAULT_MAX_ORDER
) -> BackoffModel:
    """Make each use of a word or phrase (a hotword) so many times likelier against its rivals.

    A new word starts as likely as the model's median word. Letter case and punctuation are matched
    to the model's. A long list of overlapping everyday phrases is weakened, with a warning.

    Args:
        model: the model to boost.
        phrases: the weight of each phrase, from 1e-6 to 1e6. A weight below 1 suppresses it, and
            0 bans it.
        max_order: the model's order rises to the length of the longest phrase, but not past this.
            A longer phrase is recognised by its first words, with a warning.

    Returns:
        A normalised model that lists each phrase.
    """
    if not 1 <= max_order <= MAX_ORDER:
        raise LmAdaptError(f"the maximum order is {max_order}. Give one from 1 to {MAX_ORDER}.")
    if not hasattr(phrases, "items"):
        raise LmAdaptError(
            "boost takes a weight for each phrase. Give `dict.fromkeys(phrases, 10)` for a list, "
            "or `read_word_list` of a file."
        )
    spelled = _spelled(phrases, model)
    wanted = {phrase: weight for phrase, weight in spelled.items() if weight}
    if wanted:
        model = _weighted(model, wanted, max_order)
    bans = _bans(spelled, model.vocabulary, max(model.order, max_order))
    return without_phrases(model, bans) if bans else model

"""N-gram counts, whole or fractional."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName, display_name
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields, write_lines
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.trie import MAX_ORDER, NgramTrie, SortedPairs
from kaldi_lmadapt.lm.vocabulary import END, START, UNKNOWN, UNKNOWN_SPELLINGS, Vocabulary
from kaldi_lmadapt.parallel import BLOCK, blocks


@dataclass(frozen=True, eq=False)
class NgramCounts:
    """A count for every n-gram of a trie, by level."""

    trie: NgramTrie
    counts: list[np.ndarray]

    @classmethod
    def from_ngrams(
        cls, vocabulary: Vocabulary, tables: Sequence[tuple[np.ndarray, np.ndarray]]
    ) -> NgramCounts:
        """Sum pairs of (rows of word ids, their counts). Missing contexts and suffixes get 0."""
        trie = NgramTrie.of_words(vocabulary).with_order(max(rows.shape[1] for rows, _ in tables))
        for rows, _ in sorted(tables, key=lambda table: table[0].shape[1]):
            trie, _ = trie.with_ngrams(rows)
        counts = [np.zeros(len(words)) for words in trie.words]
        for rows, values in tables:
            level = rows.shape[1]
            counts[level] += np.bincount(trie.find(rows), values, trie.size(level))
        return cls(trie, counts)


def training_vocabulary(words: Iterable[str]) -> Vocabulary:
    """The sentence marks, an unknown word and then the words, sorted as Kaldi sorts `words.txt`."""
    listed = sorted(filter(is_word, words))
    has_unknown = not set(UNKNOWN_SPELLINGS).isdisjoint(listed)
    return Vocabulary([START, END, *([] if has_unknown else [UNKNOWN]), *listed])


def check_order(order: int) -> None:
    if not 1 <= order <= MAX_ORDER:
        raise LmAdaptError(f"the order is {order}. Give one from 1 to {MAX_ORDER}.")


def count_ngrams(
    corpus: Corpus,
    order: int,
    vocabulary: Vocabulary | None = None,
    sentence_weights: np.ndarray | None = None,
) -> NgramCounts:
    """Count the n-grams of a text. Words outside `vocabulary` are its `<unk>`, or are skipped."""
    check_order(order)
    if vocabulary is None:
        used = np.zeros(len(corpus.vocabulary), bool)
        for block in blocks(len(corpus.tokens)):
            used[corpus.tokens[block]] = True
        vocabulary = training_vocabulary(compress(corpus.vocabulary, used.tolist()))
    stream = corpus.marked(vocabulary)
    weights = None
    if sentence_weights is not None:
        weights = np.repeat(sentence_weights, np.diff(corpus.sentence_starts) + 2)
    del corpus  # often the last reference
    skipped = (stream < 0) | (stream == vocabulary.start)
    unigrams = np.zeros(len(vocabulary))
    for block in blocks(len(stream), 32 * BLOCK):
        uses = ~skipped[block] if weights is None else ~skipped[block] * weights[block]
        unigrams += np.bincount(stream[block].clip(0), uses, len(vocabulary))
    trie, counts = NgramTrie.of_words(vocabulary), [np.zeros(1), unigrams]
    contexts = np.roll(stream, 1)  # the n-gram of the last level that ends before each position
    for level in range(2, order + 1):
        contexts[skipped] = -1
        pairs = SortedPairs.of(contexts, stream, trie.size(level - 1))
        if level == order:
            stream = contexts = np.zeros(0, np.int32)  # freed, before the largest level is made
        first_child, words, uses = _distinct(pairs, weights, contexts)
        del pairs
        trie = trie.with_level(first_child, words)
        counts.append(uses)
    return NgramCounts(trie, counts)


def _distinct(
    pairs: SortedPairs, weights: np.ndarray | None, contexts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `first_child`, words and counts of a level, from the n-gram at each position of a text.

    Unless `contexts` is empty, it gets the index of the n-gram that ends before each position.
    """
    starts = pairs.run_starts()
    counts = np.empty(np.count_nonzero(starts))
    contexts[:] = -1

    def count(positions: np.ndarray, indices: np.ndarray) -> None:
        uses = None if weights is None else weights[positions]
        counts[indices[0] : indices[-1] + 1] = np.bincount(indices - indices[0], uses)
        if len(contexts):
            contexts.put(positions + 1, indices, mode="wrap")

    return *pairs.distinct(starts, count), counts


def _count_lines(name: FileName) -> Iterable[tuple[list[str], float]]:
    empty = True
    for place, line in numbered_lines(name):
        *words, last = split_fields(line)
        try:
            count = float(last)
        except ValueError:
            count = math.nan
        if not words or not 0 <= count < 1e30:
            raise LmAdaptError(
                f"{place}: expected words and then a count of 0 or more, found `{line[:60]}`. "
                "Mend the line, or give running text as text."
            )
        empty = False
        yield words, count
    if empty:
        raise LmAdaptError(f"{display_name(name)} is empty. Give lines of `word count`.")


def read_word_counts(name: FileName) -> dict[str, float]:
    """Read `word count` lines. Repeats add up, and a phrase counts for each of its words.

    A file of n-gram counts has counted the words of its phrases already, as unigrams.
    """
    counts: dict[str, float] = {}
    in_phrases: dict[str, float] = {}
    phrases = []
    for words, count in _count_lines(name):
        if len(words) > 1:
            phrases.append((words[-1], count))
        for word in words:
            tally = counts if len(words) == 1 else in_phrases
            tally[word] = tally.get(word, 0) + count
    repeats_unigrams = all(counts.get(last, 0) >= count * 0.999 for last, count in phrases)
    if phrases and repeats_unigrams and in_phrases.keys() - {START} <= counts.keys():
        log.warning(
            "%s: took it for n-gram counts, and passed over its %d lines of several words",
            *(display_name(name), len(phrases)),
        )
    elif phrases:
        log.info("%s: counted each word of %d phrases", display_name(name), len(phrases))
        counts |= {word: counts.get(word, 0) + count for word, count in in_phrases.items()}
    return counts


def write_word_counts(counts: Mapping[str, float], name: FileName) -> None:
    write_lines((f"{word} {count:.7g}" for word, count in counts.items()), name)


def read_ngram_counts(
    name: FileName, order: int, vocabulary: Vocabulary | None = None
) -> NgramCounts:
    """Read `words count` lines, as SRILM's `ngram-count -write` gives them, up to an order."""
    check_order(order)
    seen: dict[str, int] = {}
    columns = [(array("i"), array("d")) for _ in range(order)]
    for words, count in _count_lines(name):
        if len(words) <= order and START not in words[1:] and END not in words[:-1]:
            ids, values = columns[len(words) - 1]
            ids.extend([seen.setdefault(word, len(seen)) for word in words])
            values.append(0 if words == [START] else count)
    vocabulary = training_vocabulary(seen) if vocabulary is None else vocabulary
    translation = vocabulary.ids(seen)
    translation[translation < 0] = vocabulary.unknown
    tables = [
        (translation[np.array(ids, np.int32)].reshape(-1, level), np.array(values))
        for level, (ids, values) in enumerate(columns, 1)
    ]
    table = NgramCounts.from_ngrams(vocabulary, tables)
    # A file may list only its longest n-grams, and each of those is also a use of its suffix.
    for level in range(order, 1, -1):
        implied = np.bincount(
            table.trie.suffix[level], table.counts[level], table.trie.size(level - 1)
        )
        np.maximum(table.counts[level - 1], implied, out=table.counts[level - 1])
    return table

"""Building a model, order by order, from n-grams in any order and with any gaps."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.staging import BUCKETS, StagedRows
from kaldi_lmadapt.lm.trie import SortedPairs, check_level_size, offsets_from_sizes
from kaldi_lmadapt.lm.vocabulary import END, START, Vocabulary
from kaldi_lmadapt.parallel import blocks, ordered_map

_OTHER_SPELLINGS = {START: ("<S>", "!ENTER", "!SENT_START"), END: ("</S>", "!EXIT", "!SENT_END")}
_REPAIRS = {
    "crossing": "ignored %d n-grams that run across a sentence boundary",
    "repeated": "ignored %d repeats of an n-gram with the same values",
    "missing": "listed %d missing contexts or suffixes at the probability that backing off gives",
}


# The columns of a staged n-gram. The last two hold the bits of floats.
_CONTEXT, _WORD, _SUFFIX, _LOGPROB, _BACKOFF = range(5)
_SortedRun = tuple[int, np.ndarray, np.ndarray]  # first context, children of each, and the rows


class LevelReader:
    """The next order's n-grams, which `locate` takes in pieces on any thread, and `add` in turn."""

    def __init__(self, lower: BackoffModel, bucket_of_word: np.ndarray, expected: int) -> None:
        self._vocabulary, self._bucket_of_word = lower.vocabulary, bucket_of_word
        self._find = lower.trie.finder(lower.order, 2 * expected)
        self.staged = StagedRows()
        self.unplaced: list[tuple[np.ndarray, np.ndarray]] = []  # n-grams and their rows
        self.size = 0

    def locate(self, ngrams: np.ndarray, logprobs: np.ndarray, backoffs: np.ndarray) -> Located:
        """Find each n-gram's context and suffix. `backoffs` may be empty."""
        has_backoffs = bool(backoffs.any())
        rows = np.empty((len(ngrams), _BACKOFF + has_backoffs), np.int32)
        rows[:, _CONTEXT] = contexts = self._find(ngrams[:, :-1])
        rows[:, _WORD] = ngrams[:, -1]
        rows[:, _SUFFIX] = suffixes = self._find(ngrams[:, 1:])
        rows.view(np.float32)[:, _LOGPROB] = logprobs
        if has_backoffs:
            rows.view(np.float32)[:, _BACKOFF] = backoffs
        inside = np.ones(len(ngrams), bool)
        for column in range(1, ngrams.shape[1]):
            inside &= ngrams[:, column] != self._vocabulary.start
            inside &= ngrams[:, column - 1] != self._vocabulary.end
        found, buckets = (contexts | suffixes) >= 0, self._bucket_of_word.take(ngrams[:, 0])
        at = np.flatnonzero(inside & ~found)
        unplaced = ngrams[at], np.pad(rows[at], ((0, 0), (0, 1 - has_backoffs)))
        if not (placed := inside & found).all():
            rows, buckets = rows[placed], buckets[placed]
        return Located(StagedRows.piece(rows, buckets), unplaced, len(ngrams))

    def add(self, located: Located) -> None:
        self.staged.add(*located.piece)
        self.unplaced.append(located.unplaced)
        self.size += located.size

    def stop(self) -> None:
        """Free the hash tables, before the level's own arrays are made."""
        del self._find


class Located(NamedTuple):
    piece: tuple[np.ndarray, np.ndarray]
    unplaced: tuple[np.ndarray, np.ndarray]  # those that lack a context or a suffix
    size: int


def _buckets_of_words(logprobs: np.ndarray) -> np.ndarray:
    """Ranges of words that start about equally many n-grams, to judge by their probabilities."""
    shares = np.cumsum(10 ** (0.75 * logprobs.clip(-9, 0).astype(np.float64)))
    return (shares * ((BUCKETS - 1) / shares[-1])).astype(np.uint8)


class ModelBuilder:
    """Takes the unigrams, then each higher order. Repairs are reported once, by `finish`."""

    def __init__(
        self,
        name: str,
        vocabulary: Vocabulary,
        ids: np.ndarray,
        logprobs: np.ndarray,
        backoffs: np.ndarray,
    ) -> None:
        self._name = name
        self._repairs: Counter[str] = Counter()
        self._vocabulary = vocabulary = self._with_markers(vocabulary)
        self._lacks_end = vocabulary.end not in ids
        order = np.argsort(ids, kind="stable")
        starts = np.diff(ids[order], prepend=-1) != 0
        self._check_repeats(lambda i: [ids[order[i]]], starts, logprobs[order], backoffs[order])
        self._repairs["repeated"] += int(np.count_nonzero(~starts))
        unigrams = np.full(len(vocabulary), LOG_ZERO, np.float32)
        unigrams[ids] = logprobs
        unigrams[vocabulary.start] = LOG_ZERO
        self._model = BackoffModel.from_unigrams(vocabulary, unigrams)
        self._top_backoff = np.zeros(len(vocabulary), np.float32)
        self._top_backoff[ids] = backoffs
        self._buckets = _buckets_of_words(unigrams)

    def _with_markers(self, vocabulary: Vocabulary) -> Vocabulary:
        for marker, spellings in _OTHER_SPELLINGS.items():
            if marker in vocabulary:
                continue
            if other := next((word for word in spellings if word in vocabulary), None):
                log.warning("%s: read %s as %s", self._name, other, marker)
                vocabulary = Vocabulary(marker if word == other else word for word in vocabulary)
            else:
                log.warning("%s: has no %s; added it with probability zero", self._name, marker)
                vocabulary = vocabulary.extended([marker])
        return vocabulary

    def _check_repeats(
        self, ngram: Callable[[int], Iterable[int]], starts: np.ndarray, *columns: np.ndarray
    ) -> None:
        """Sorted n-grams that do not start a run must have the values of the one before."""
        repeats = np.flatnonzero(~starts)
        for values in columns:
            differing = repeats[values[repeats] != values[repeats - 1]]
            if len(differing):
                raise ConflictingNgram([self._vocabulary[i] for i in ngram(differing[0])])

    @contextmanager
    def next_level(self, expected: int) -> Iterator[LevelReader]:
        """Add the next order, from what the block reads. `expected` is a guess at its size."""
        with closing((reader := LevelReader(self._model, self._buckets, expected)).staged):
            yield reader
            reader.stop()
            places = self._place_the_rest(reader)
            self._repairs["crossing"] += reader.size - reader.staged.size
            self._add_level(reader.staged, places)

    def add_order(self, ngrams: np.ndarray, logprobs: np.ndarray, backoffs: np.ndarray) -> None:
        """Add the next order from arrays. `backoffs` may be empty."""
        with self.next_level(len(ngrams)) as level:
            pieces = ((ngrams[b], logprobs[b], backoffs[b]) for b in blocks(len(ngrams)))
            for located in ordered_map(lambda piece: level.locate(*piece), pieces):
                level.add(located)

    def _place_the_rest(self, reader: LevelReader) -> np.ndarray | None:
        """List missing contexts and suffixes, and stage the n-grams that waited for them.

        Rows refer to the level below by its old indices, and then to further ones that count on
        from those. If there are any, the result has the new index for each.
        """
        if not any(len(rows) for _, rows in reader.unplaced):
            return None
        ngrams, rows = map(np.concatenate, zip(*reader.unplaced, strict=True))
        reader.unplaced.clear()
        before, wanted = self._model.trie, np.concatenate([ngrams[:, :-1], ngrams[:, 1:]])
        self._list(wanted)
        further = np.arange(len(wanted)) + before.size(before.order)
        rows[:, _CONTEXT], rows[:, _SUFFIX] = np.split(further, 2)
        reader.staged.add(*StagedRows.piece(rows, self._buckets.take(ngrams[:, 0])))
        find = self._model.trie.find
        return np.concatenate([find(before.ngrams(before.order)), find(wanted)])

    def _sorted(self, rows: np.ndarray, places: np.ndarray | None) -> _SortedRun:
        contexts = rows[:, _CONTEXT] if places is None else places.take(rows[:, _CONTEXT])
        first, last = int(contexts.min()), int(contexts.max())
        pairs = SortedPairs.of(contexts - first, rows[:, _WORD], last + 1 - first)
        rows, first_child = rows.take(pairs.positions, 0), pairs.first_child
        if not (starts := pairs.run_starts()).all():

            def ngram(i: int) -> list[int]:
                context = first + np.searchsorted(first_child, i, "right") - 1
                trie = self._model.trie
                return [*trie.ngrams(trie.order, slice(context, context + 1))[0], rows[i, _WORD]]

            values = rows.view(np.float32)
            self._check_repeats(ngram, starts, *values[:, _LOGPROB:].T)
            rows, first_child = rows[starts], offsets_from_sizes(starts)[first_child]
        if places is not None:
            rows[:, _SUFFIX] = places.take(rows[:, _SUFFIX])
        return first, np.diff(first_child), rows

    def _add_level(self, staged: StagedRows, places: np.ndarray | None) -> None:
        check_level_size(staged.size)
        lower, size = self._model, 0
        first_child = np.zeros(lower.sizes[-1] + 1, np.int32)
        words, suffix = np.empty(staged.size, np.int32), np.empty(staged.size, np.int32)
        # Pages of zeros that are never written take no memory, and the top order has only zeros.
        logprobs, backoffs = np.empty(staged.size, np.float32), np.zeros(staged.size, np.float32)
        for first, sizes, rows in ordered_map(partial(self._sorted, places=places), staged.runs()):
            block, values = slice(size, size := size + len(rows)), rows.view(np.float32)
            first_child[first + 1 : first + 1 + len(sizes)] = sizes
            words[block], suffix[block] = rows[:, _WORD], rows[:, _SUFFIX]
            logprobs[block] = values[:, _LOGPROB]
            if rows[:, _BACKOFF:].any():
                backoffs[block] = values[:, _BACKOFF]
        self._repairs["repeated"] += staged.size - size
        np.cumsum(first_child, out=first_child)
        trie = lower.trie.with_linked_level(first_child, words[:size], suffix[:size])
        self._model = BackoffModel(
            trie, [*lower.logprob, logprobs[:size]], [*lower.backoff, self._top_backoff]
        )
        self._top_backoff = backoffs[:size]

    def _list(self, ngrams: np.ndarray) -> None:
        """List missing n-grams of the highest order so far."""
        model = self._model
        raised = model.with_order(model.order + 1)
        raised = BackoffModel(raised.trie, raised.logprob, [*model.backoff, self._top_backoff])
        raised = raised.with_ngrams(ngrams)
        self._model, self._top_backoff = raised.with_order(model.order), raised.backoff[-1]
        self._repairs["missing"] += sum(self._model.sizes) - sum(model.sizes)

    def finish(self, report_backoffs: bool = False) -> BackoffModel:
        model = self._model
        if model.order > 1 and self._lacks_end:
            raise LmAdaptError(
                f"{self._name}: the model never ends a sentence, since it has no {END}. "
                f"Add a unigram line such as `-1.3 {END}`, or train it with sentence marks."
            )
        for repair, count in (+self._repairs).items():
            # Pruning tools drop suffixes as a matter of course, and no score changes.
            report = log.info if repair == "missing" else log.warning
            report("%s: " + _REPAIRS[repair], self._name, count)
        if report_backoffs and (count := int(np.count_nonzero(self._top_backoff))):
            log.warning("%s: ignored %d backoff weights on the highest order", self._name, count)
        return model


class ConflictingNgram(LmAdaptError):
    """An n-gram is listed twice with different values."""

    def __init__(self, words: list[str]) -> None:
        super().__init__(
            f"the n-gram `{' '.join(words)}` is listed twice with different values. "
            "Remove one of the lines."
        )
        self.words = words

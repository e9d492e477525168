"""Building a model, order by order, from n-grams in any order and with any gaps."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.scratch import ArrayWriter
from kaldi_lmadapt.lm.staging import StagedRows
from kaldi_lmadapt.lm.trie import check_level_size
from kaldi_lmadapt.lm.vocabulary import END, START, Vocabulary
from kaldi_lmadapt.parallel import blocks, ordered_map

_OTHER_SPELLINGS = {START: ("<S>", "!ENTER", "!SENT_START"), END: ("</S>", "!EXIT", "!SENT_END")}
_REPAIRS = {
    "crossing": "ignored %d n-grams that run across a sentence boundary",
    "repeated": "ignored %d repeats of an n-gram with the same values",
    "missing": "listed %d missing contexts or suffixes at the probability that backing off gives",
}

# The columns of a staged n-gram, as in _native/staging.cc. The last two hold the bits of floats.
_CONTEXT, _WORD, _SUFFIX, _LOGPROB, _BACKOFF = range(5)


class Located(NamedTuple):
    """A piece of an order, ready to be staged."""

    rows: np.ndarray
    offsets: np.ndarray  # of the buckets
    unplaced: tuple[np.ndarray, ...]  # the n-grams that lack a context or a suffix, with values
    size: int


class LevelReader:
    """The next order's n-grams, which `locate` takes in pieces on any thread, and `add` in turn."""

    def __init__(self, lower: BackoffModel, bucket_of_word: np.ndarray, expected: int) -> None:
        self._bucket_of_word = bucket_of_word
        self._marks = lower.vocabulary.start, lower.vocabulary.end
        self._find = lower.trie.finder(lower.order, 2 * expected)
        self.staged = StagedRows()
        self.unplaced: list[tuple[np.ndarray, ...]] = []
        self.size = 0

    def locate(self, ngrams: np.ndarray, logprobs: np.ndarray, backoffs: np.ndarray) -> Located:
        """Find each n-gram's context and suffix. `backoffs` may be empty."""
        contexts, suffixes = self._find(ngrams[:, :-1]), self._find(ngrams[:, 1:])
        return self.bucketed(contexts, suffixes, ngrams, logprobs, backoffs)

    def bucketed(
        self,
        contexts: np.ndarray,
        suffixes: np.ndarray,
        ngrams: np.ndarray,
        logprobs: np.ndarray,
        backoffs: np.ndarray,
    ) -> Located:
        """`locate`, given the contexts and suffixes."""
        weights = backoffs if backoffs.any() else backoffs[:0]
        rows, offsets, at = _native.bucket_ngrams(
            ngrams, contexts, suffixes, logprobs, weights, self._bucket_of_word, *self._marks
        )
        unplaced = ngrams[at], logprobs[at], weights[at] if len(weights) else np.zeros(len(at))
        return Located(rows[: offsets[-1]], offsets, unplaced, len(ngrams))

    def add(self, located: Located) -> None:
        self.staged.add(located.rows, located.offsets)
        if len(located.unplaced[0]):
            self.unplaced.append(located.unplaced)
        self.size += located.size

    def stop(self) -> None:
        """Free the hash tables, before the level's own arrays are made."""
        del self._find


def _buckets_of_words(logprobs: np.ndarray) -> np.ndarray:
    """Ranges of words that start about equally many n-grams, to judge by their probabilities."""
    shares = np.cumsum(10 ** (0.75 * logprobs.clip(-9, 0).astype(np.float64)))
    return (shares * ((_native.BUCKETS - 1) / shares[-1])).astype(np.uint8)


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
        repeats = np.flatnonzero(np.diff(ids[order]) == 0)
        earlier, later = order[repeats], order[repeats + 1]
        for values in logprobs, backoffs:
            if len(differing := later[values[later] != values[earlier]]):
                raise ConflictingNgram([vocabulary[ids[differing[0]]]])
        self._repairs["repeated"] += len(repeats)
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

    @contextmanager
    def next_level(self, expected: int) -> Iterator[LevelReader]:
        """Add the next order, from what the block reads. `expected` is a guess at its size."""
        reader = LevelReader(self._model, self._buckets, expected)
        yield reader
        reader.stop()
        places = self._place_the_rest(reader) if reader.unplaced else None
        self._repairs["crossing"] += reader.size - reader.staged.size
        self._add_level(reader.staged, places)
        del reader.staged  # and with it the file, though the caller may keep the reader

    def add_order(self, ngrams: np.ndarray, logprobs: np.ndarray, backoffs: np.ndarray) -> None:
        """Add the next order from arrays. `backoffs` may be empty."""
        with self.next_level(len(ngrams)) as level:
            pieces = ((ngrams[b], logprobs[b], backoffs[b]) for b in blocks(len(ngrams)))
            for located in ordered_map(lambda piece: level.locate(*piece), pieces):
                level.add(located)

    def _place_the_rest(self, reader: LevelReader) -> np.ndarray:
        """List missing contexts and suffixes, and stage the n-grams that waited for them.

        Rows refer to the level below by its old indices, and then to further ones that count on
        from those. The result has the new index for each.
        """
        ngrams, logprobs, backoffs = map(np.concatenate, zip(*reader.unplaced, strict=True))
        reader.unplaced.clear()
        wanted = np.concatenate([ngrams[:, :-1], ngrams[:, 1:]])
        contexts, suffixes = np.split(np.arange(len(wanted)) + self._model.sizes[-1], 2)
        located = reader.bucketed(contexts, suffixes, ngrams, logprobs, backoffs)
        reader.staged.add(located.rows, located.offsets)
        missing = self._model.trie.find(wanted) < 0
        self._list(wanted[missing])
        found = self._model.trie.find(wanted)
        old = np.delete(np.arange(self._model.sizes[-1], dtype=np.int32), found[missing])
        return np.concatenate([old, found])

    def _sorted(
        self, rows: np.ndarray, places: np.ndarray | None
    ) -> tuple[int, np.ndarray, np.ndarray]:
        """The first context of some rows, where each context's children end, and the columns."""
        if places is not None:
            rows = rows.copy()
            for column in _CONTEXT, _SUFFIX:
                rows[:, column] = places.take(rows[:, column])
        try:
            return _native.sort_rows(rows)
        except _native.Fault as fault:
            trie, row = self._model.trie, rows[fault.args[1]]
            [context] = trie.ngrams(trie.order, slice(row[_CONTEXT], row[_CONTEXT] + 1))
            raise ConflictingNgram([self._vocabulary[i] for i in (*context, row[_WORD])]) from None

    def _add_level(self, staged: StagedRows, places: np.ndarray | None) -> None:
        check_level_size(staged.size)
        lower, size = self._model, 0
        offsets = ArrayWriter(np.int32, lower.sizes[-1] + 1)
        writers = [ArrayWriter(np.int32, staged.size) for _ in (_WORD, _SUFFIX)]
        writers += [ArrayWriter(np.float32, staged.size) for _ in (_LOGPROB, _BACKOFF)]
        runs = ordered_map(lambda run: self._sorted(staged.read(run), places), staged.runs())
        for first, ends, columns in runs:
            offsets.append(np.full(first + 1 - offsets.size, size, np.int32))
            offsets.append(size + ends)
            for writer, column in zip(writers, columns, strict=False):
                writer.append(column[: ends[-1]].view(writer.dtype))
            size += int(ends[-1])
        offsets.append(np.full(lower.sizes[-1] + 1 - offsets.size, size, np.int32))
        self._repairs["repeated"] += staged.size - size
        words, suffix, logprobs, backoffs = (writer.finish() for writer in writers)
        trie = lower.trie.with_linked_level(offsets.finish(), words, suffix)
        self._model = BackoffModel(
            trie, [*lower.logprob, logprobs], [*lower.backoff, self._top_backoff]
        )
        # Pages of zeros that are never written take no memory, and the top order has only zeros.
        self._top_backoff = backoffs if len(backoffs) else np.zeros(size, np.float32)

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
        if report_backoffs and (count := int(np.count_nonzero(self._top_backoff != 0))):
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

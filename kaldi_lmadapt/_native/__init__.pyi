from typing import Any

import numpy as np

_Array = np.ndarray

BUCKETS: int
END_OF_LINE: int
FST_ARC: np.dtype[Any]
LANDING: np.dtype[Any]
LATTICE_ARC: np.dtype[Any]
TRANSITION: np.dtype[Any]

class Fault(Exception):
    """Its `args` are a short code and a position: a line, an offset or a label."""

class WordIndex:
    def __len__(self) -> int: ...
    def joined(self) -> bytes: ...
    def find(self, word: bytes) -> int: ...
    def word(self, id: int) -> bytes: ...
    def add_text(self, text: _Array) -> _Array:
        """The id of each word, new ones added, with END_OF_LINE after each line."""
    def find_text(self, text: _Array) -> _Array:
        """As `add_text`, with -1 for a new word."""

class ChildTable:
    def __init__(self, first_child: _Array, words: _Array) -> None: ...
    def find(self, parents: _Array, wanted: _Array) -> _Array: ...

class Trie:
    def __init__(self, levels: list[tuple[_Array, _Array, _Array, _Array, _Array]]) -> None: ...
    def logprobs(self, ngrams: _Array) -> _Array: ...
    def histories(self, histories: _Array) -> tuple[_Array, _Array]:
        """The level and index of the longest listed ending of each row."""

def share_one_heap() -> None:
    """Let new threads reuse what others have freed. With glibc, each would keep 10 MB or so."""

def trim_heap() -> None:
    """Give freed memory back to the system. glibc would keep what lies between live blocks."""

def parse_ngrams(index: WordIndex, text: _Array, order: int) -> tuple[_Array, _Array, _Array, int]:
    """Word ids, log-probabilities, backoff weights and the number of lines."""

def format_ngrams(index: WordIndex, ngrams: _Array, logprobs: _Array, backoffs: _Array) -> _Array:
    """ARPA lines. A NaN backoff weight is left out, as all are if the array is empty."""

def bucket_ngrams(
    ngrams: _Array,
    contexts: _Array,
    suffixes: _Array,
    logprobs: _Array,
    backoffs: _Array,
    bucket_of_word: _Array,
    start_word: int,
    end_word: int,
) -> tuple[_Array, _Array, _Array]:
    """Rows in order of their first word's bucket, the buckets' offsets, and the unplaced n-grams.

    Those have -1 for context or suffix. They, and n-grams across sentences, are in no bucket.
    """

def sort_rows(rows: _Array) -> tuple[int, _Array, _Array]:
    """The first context, where each one's children end, and the other columns without repeats.

    A repeat with other values is a Fault at its row.
    """

def find_children(first_child: _Array, words: _Array, parents: _Array, wanted: _Array) -> _Array:
    """The index of each (parent, wanted word), or -1."""

def bucket_pairs(parents: _Array, words: _Array, parent_count: int) -> tuple[_Array, _Array]:
    """Offsets by parent, and the pairs in parent order as `word << 32 | position`."""

def add_bin_sums(bins: _Array, weights: _Array, factors: _Array | None, sums: _Array) -> None: ...
def sort_buckets(offsets: _Array, keys: _Array) -> None: ...
def spread(offsets: _Array, values: _Array, start: int, stop: int) -> _Array:
    """For each item from `start` to `stop`, its row's value: int32, float32 or float64."""

def row_sums(
    offsets: _Array, columns: _Array, values: _Array, factors: _Array, rows: _Array | None
) -> _Array:
    """A sparse matrix times a vector, for the given rows or all."""

def column_sums(
    offsets: _Array, columns: _Array, values: _Array, factors: _Array, column_count: int
) -> _Array:
    """A vector times a sparse matrix."""

def add_column_sums(
    offsets: _Array, columns: _Array, values: _Array, factors: _Array, sums: _Array
) -> None: ...

class PhoneGraph:
    """HCLr.fst or HCLG.fst, read phone by phone. Costs leave out those of the HMMs."""

    def __init__(
        self,
        finals: _Array,
        offsets: _Array,
        arc_bytes: _Array,
        start: int,
        transitions: _Array,
        phone_count: int,
    ) -> None: ...
    def first_words(self, begins: _Array, ends: _Array, backoff: int) -> tuple[_Array, ...]:
        """The label, first state and cost of each first word; offsets into phones; the phones."""

    def cost(self, state: int, label: int, phones: list[int], at_once: bool) -> float:
        """The cost of one word and then the end. With `at_once`, no epsilon may come first."""

    def next_phones(self, state: int, limit: int) -> _Array:
        """A mask of the phones that can begin next, with 0 for the end, below state `limit`."""

    def survey(self, probes: list[tuple[int, list[int]]], original: int) -> tuple[_Array, ...]:
        """(left, transition state) pairs, a mask of right phones for each, and (state, left,
        first phone) rows with the cost of the probes. All are flat."""

def interval_list_offsets(cells: _Array, count: int) -> _Array: ...
def read_vector_states(data: _Array, state_count: int) -> tuple[_Array, _Array, _Array]: ...
def grammar_states(
    trie: Trie,
    level: int,
    histories: _Array,
    landings: list[_Array],
    labels: _Array,
    end_word: int,
    backoff_label: int,
) -> _Array: ...
def parse_binary_lattice(
    data: _Array, state_count: int, start: int, compact: bool, doubles: bool
) -> tuple[tuple[_Array, _Array, str], int]:
    """(arcs, frames, fault code or "") and the number of bytes read."""

def parse_text_lattice(text: _Array) -> tuple[tuple[_Array, _Array, str], bool]:
    """(arcs, frames, fault code or "") and whether the lattice is compact."""

def format_lattice(arcs: _Array, frames: _Array, compact: bool, text: bool) -> _Array: ...
def sort_lattice(arcs: _Array, state_count: int) -> _Array: ...
def best_path(arcs: _Array, costs: _Array) -> _Array: ...
def extra_costs(arcs: _Array, costs: _Array) -> _Array: ...
def arc_posteriors(arcs: _Array, costs: _Array) -> _Array: ...
def determinize(
    arcs: _Array, frames: _Array, scale: float, beam: float, max_work: int
) -> tuple[_Array, _Array]: ...
def expand_histories(
    arcs: _Array,
    word_of_label: _Array,
    floor_of_label: _Array,
    start_word: int,
    end_word: int,
    width: int,
    trie: Trie | None,
    max_arcs: int,
) -> tuple[_Array, _Array, _Array, _Array]:
    """The fields of an `ExpandedLattice`, with its arcs first and its n-grams in one row."""

def plus_logprobs(
    arcs: _Array, scored: _Array, ngrams: _Array, floor: _Array, logprobs: _Array
) -> _Array:
    """The arcs with each row's floor and, unless its word is -1, its log-probability added."""

def subtract_model(
    arcs: _Array,
    trie: Trie,
    word_of_label: _Array,
    start_word: int,
    end_word: int,
    exact: bool,
    max_arcs: int,
) -> _Array: ...
def subtract_fst(
    arcs: _Array,
    finals: _Array,
    offsets: _Array,
    grammar_arcs: _Array,
    start: int,
    exact: bool,
    max_arcs: int,
) -> _Array: ...
def align_words(reference: _Array, hypothesis: _Array, as_sclite: bool) -> str:
    """A letter for each step: Correct, Substituted, Inserted or Deleted."""

def exchange_words(
    successors: tuple[_Array, _Array, _Array],
    predecessors: tuple[_Array, _Array, _Array],
    classes: _Array,
    words: _Array,
    open_classes: int,
) -> _Array:
    """The classes after each of `words` has moved to its best one below `open_classes`."""

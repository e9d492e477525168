"""Taking one model's scores out of a lattice and putting another's in."""

from __future__ import annotations

import copy
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kaldi_lmadapt import _native
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.symbols import SymbolTable, is_word
from kaldi_lmadapt.lattice.lattice import Lattice, LatticeTooLarge
from kaldi_lmadapt.lm.model import LOG_ZERO, NEGLIGIBLE_LOGPROB, BackoffModel, LanguageModel
from kaldi_lmadapt.lm.vocabulary import NO_WORD, UNKNOWN_SPELLINGS, Vocabulary
from kaldi_lmadapt.wfst.decompile import require_own_symbols
from kaldi_lmadapt.wfst.formats.fst import Fst, parse_fst
from kaldi_lmadapt.wfst.sources import read_old_lm as read_old_lm

MAX_ARCS = 20_000_000


def label_words(symbols: SymbolTable, vocabulary: Vocabulary, oov: str | None = None) -> np.ndarray:
    """The vocabulary's id for each label, or -1. Any spelling of `<unk>`, or `oov`, is its own."""
    ids = np.full(symbols.label_count, NO_WORD, np.int32)
    ids[list(symbols.labels.values())] = vocabulary.ids(Vocabulary(symbols.labels))
    for spelling in (*UNKNOWN_SPELLINGS, oov):
        if spelling in symbols.labels and ids[symbols.labels[spelling]] < 0:
            ids[symbols.labels[spelling]] = vocabulary.unknown
    return ids


@contextmanager
def _explained(lattice: Lattice, symbols: SymbolTable) -> Iterator[None]:
    try:
        yield
    except _native.Fault as fault:
        code, label = fault.args
        symbols.spell([int(lattice.arcs["word"].max(initial=0))])
        if code == "growth":
            raise LatticeTooLarge(
                f"the lattice would grow past {MAX_ARCS} arcs. Prune it with lattice-prune."
            ) from None
        if code == "rejected":
            what = f"the word {symbols.spell([label])[0]}" if label > 0 else "the sentence end"
            raise LmAdaptError(
                f"the old model does not allow {what}, so it did not make this lattice. "
                "Give the model and the words.txt of the graph that did."
            ) from None
        raise LmAdaptError(
            "the old model is damaged, or its backoff arcs form a loop. Create it again."
        ) from None


class OldScores:
    """The model that made some lattices, ready to be subtracted from their graph costs.

    A graph from `mkgraph.sh` may back off even where a word is listed, so by default a sentence
    costs its cheapest path. `exact` is for lattices that were already rescored exactly.
    """

    def __init__(
        self,
        model: BackoffModel | Fst | Any,
        symbols: SymbolTable,
        exact: bool = False,
        oov: str | None = None,
    ) -> None:
        self._symbols, self._exact = symbols, exact
        if hasattr(model, "write_to_string"):
            model = parse_fst(io.BytesIO(model.write_to_string()), "the old model")
        if isinstance(model, Fst):
            self._model: BackoffModel | Fst = self._as_acceptor(model)
        else:
            self._model, self._ids = model, label_words(symbols, model.vocabulary, oov)

    def _as_acceptor(self, grammar: Fst) -> Fst:
        """Backoff arcs get output 0, also in a G.fst that was projected on its input side."""
        require_own_symbols(grammar, self._symbols, "the old G.fst")
        arcs = grammar.arcs.copy()
        self._symbols.spell([int(arcs["olabel"].max(initial=0))])
        marks = [
            label for s, label in self._symbols.labels.items() if s[0] == "#" and not is_word(s)
        ]
        arcs["olabel"][np.isin(arcs["olabel"], marks)] = 0
        return replace(grammar, arcs=arcs).sorted_by("olabel")

    def subtract(self, lattice: Lattice) -> Lattice:
        model, limits = self._model, (self._exact, MAX_ARCS)
        with _explained(lattice, self._symbols):
            if isinstance(model, Fst):
                grammar = model.finals, model.offsets, model.arcs, model.start
                arcs = _native.subtract_fst(lattice.arcs, *grammar, *limits)
            else:
                marks = model.vocabulary.start, model.vocabulary.end
                arcs = _native.subtract_model(
                    lattice.arcs, model.native, self._ids, *marks, *limits
                )
        return replace(lattice, arcs=arcs)


@dataclass(frozen=True, eq=False)
class ExpandedLattice:
    """A lattice whose states each have one history, so that any model can score its arcs.

    `ngrams` has a row of word ids for each arc in `scored`, those with a word or a sentence end.
    """

    lattice: Lattice
    scored: np.ndarray
    ngrams: np.ndarray
    floor: np.ndarray  # log10 weight of each row besides the model's: see `Expander`

    def plus_logprobs(self, logprobs: np.ndarray) -> Lattice:
        """The lattice with a base-10 log-probability for each row added to the graph costs."""
        rows = self.scored, self.ngrams, self.floor
        return replace(self.lattice, arcs=_native.plus_logprobs(self.lattice.arcs, *rows, logprobs))

    def plus_gains(self, gains: np.ndarray) -> Lattice:
        """For a lattice that has a model's scores: with a base-10 change to each row's."""
        return replace(self, floor=np.zeros_like(self.floor)).plus_logprobs(gains)

    def scored_by(self, model: LanguageModel) -> Lattice:
        return self.plus_logprobs(model.logprobs(self.ngrams))


class Expander:
    """Splits lattice states by history, for models with the vocabulary and order of `model`.

    A backoff model's histories stop where its n-grams do, unless `full_histories` is set. A word
    that the model lacks is scored as `<unk>`, brought down to a tenth of its rarest word.
    """

    def __init__(
        self,
        model: LanguageModel,
        symbols: SymbolTable,
        oov: str | None = None,
        full_histories: bool = False,
    ) -> None:
        self._symbols, self._vocabulary = symbols, model.vocabulary
        self._width = model.order - 1
        self._trie = (
            model.native if isinstance(model, BackoffModel) and not full_histories else None
        )
        self.ids = label_words(symbols, model.vocabulary, oov)
        self.is_unknown = self.ids < 0
        unigrams = model.logprobs(np.arange(len(model.vocabulary), dtype=np.int32)[:, None])
        rarest = unigrams[unigrams > NEGLIGIBLE_LOGPROB].min(initial=0)
        unknown = model.vocabulary.unknown
        if unknown >= 0 and unigrams[unknown] > LOG_ZERO:
            self.ids[self.is_unknown] = unknown
            rarest -= unigrams[unknown]
        self._floors = np.where(self.is_unknown, rarest - 1, 0).astype(np.float32)

    @property
    def order(self) -> int:
        """The width of the rows of n-grams."""
        return self._width + 1

    def with_order(self, order: int) -> Expander:
        """One that keeps whole histories, for n-grams of at least this order."""
        other = copy.copy(self)
        other._width, other._trie = max(self._width, order - 1), None
        return other

    def report_unknown_words(self) -> None:
        """Warn once about the symbols that the model lacks, or refuse if case is the cause."""
        symbols, vocabulary = self._symbols, self._vocabulary
        absent = (symbols.symbols.get(label) for label in np.flatnonzero(self.is_unknown).tolist())
        words = [word for word in absent if word and is_word(word)]
        if not words:
            return
        message = f"the new model lacks {len(words)} words of {symbols.name} ({examples(words)})"
        if (
            sum(w.upper() in vocabulary or w.lower() in vocabulary for w in words)
            > len(symbols.labels) / 2 - 2
        ):
            raise LmAdaptError(f"{message}. They differ in letter case, so convert one side.")
        if len(words) > 1 and set(self.ids.tolist()) <= {
            NO_WORD,
            vocabulary.start,
            vocabulary.end,
            vocabulary.unknown,
        }:
            raise LmAdaptError(f"{message}, which is all of them. Give a model of these words.")
        log.warning("%s. Each is scored below its rarest word.", message)

    def expand(self, lattice: Lattice) -> ExpandedLattice:
        with _explained(lattice, self._symbols):
            marks = self._vocabulary.start, self._vocabulary.end
            arcs, scored, words, floor = _native.expand_histories(
                lattice.arcs, self.ids, self._floors, *marks, self._width, self._trie, MAX_ARCS
            )
        ngrams = words.reshape(-1, self._width + 1)
        return ExpandedLattice(replace(lattice, arcs=arcs), scored, ngrams, floor)


class Rescorer:
    """Replaces the old model's scores in lattices with the new model's exact ones.

    Alignments and acoustic costs are kept.

    Args:
        old: a model, a `pywrapfst.Fst` of G, or None if the graph costs hold no model.
        new: any model.
        symbols: the lattices' words.txt.
        exact_old: whether the old scores are exact, as after rescoring. Otherwise they are the
            cheapest path through the backoff arcs, as in `lmrescore.sh --mode 3`.
        oov: the symbol for `<unk>`.
    """

    def __init__(
        self,
        old: BackoffModel | Fst | Any | None,
        new: LanguageModel,
        symbols: SymbolTable,
        *,
        exact_old: bool = False,
        oov: str | None = None,
    ) -> None:
        self._old = None if old is None else OldScores(old, symbols, exact_old, oov)
        self._new, self._expander = new, Expander(new, symbols, oov)
        self._expander.report_unknown_words()

    def __call__(self, lattice: Lattice) -> Lattice:
        """The rescored lattice."""
        bare = lattice if self._old is None else self._old.subtract(lattice)
        return self._expander.expand(bare).scored_by(self._new)

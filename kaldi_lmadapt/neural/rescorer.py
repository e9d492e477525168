"""Rescoring the lattices of a recording with a neural LM."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.batch import Lattices, compacted, naming_utterance
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.nbest import NbestLists, as_lattice, symbols_of, with_lattice_costs
from kaldi_lmadapt.lattice.online import group_of
from kaldi_lmadapt.neural.context import CARRIED_TOKENS, Hints, Trunk
from kaldi_lmadapt.neural.language import LanguageCheck
from kaldi_lmadapt.neural.model import CausalModel
from kaldi_lmadapt.neural.search import ROUNDS, Callback, LatticeSearch, ScoredLattice
from kaldi_lmadapt.neural.settings import NeuralSettings
from kaldi_lmadapt.neural.spelling import TokenSpeller
from kaldi_lmadapt.neural.tree import TokenTree

_Starter = Callable[[str, Lattice], LatticeSearch | None]


@dataclass
class _Block:
    """Consecutive utterances. One whose lattice has no path has no search."""

    entries: list[tuple[str, Lattice, LatticeSearch | None]] = field(default_factory=list)
    searches: list[LatticeSearch] = field(default_factory=list)
    tokens: int = 0


def _blocks(lattices: Lattices, start: _Starter, size: int) -> Iterator[_Block]:
    block = _Block()
    for key, lattice in lattices:
        search = start(key, lattice)
        block.entries.append((key, lattice, search))
        if search:
            block.searches.append(search)
            block.tokens += sum(map(len, search.best_tokens()))
        if block.tokens >= size:
            yield block
            block = _Block()
    yield block


class NeuralRescorer:
    """Adds a causal neural LM's scores to lattices, which keep their alignments.

    Args:
        model: the name or folder of a Hugging Face model.
        symbols: the lattices' words.txt. N-best lists need none.
        settings: the weights, and the limits of the search.
        topic: a line about the speech, which the model reads first.
        phrases: words or phrases to expect. The model reads those that the lattices hold.
        oov: the symbol of the unknown word, if it is not in brackets.
    """

    _block_tokens = 448  # of the best paths of the utterances that are searched together
    _carried_tokens = CARRIED_TOKENS

    def __init__(
        self,
        model: str | Path | CausalModel,
        symbols: SymbolTable | None = None,
        settings: NeuralSettings | None = None,
        *,
        topic: str = "",
        phrases: Iterable[str] = (),
        oov: str | None = None,
    ) -> None:
        self._model = model if isinstance(model, CausalModel) else CausalModel(model)
        self._symbols, self.settings = symbols, settings or NeuralSettings()
        self._speller = TokenSpeller(self._model, oov)
        self._hints = Hints(self._speller, topic, phrases, self._model.max_positions)
        self._language = LanguageCheck(self._model)
        self._lock = threading.Lock()  # torch has threads of its own
        self.tokens_read = 0

    def __call__(
        self,
        lattices: Lattices,
        acoustic_scale: float = 0.1,
        word_penalty: float = 0.0,
        groups: Mapping[str, str] | None = None,
    ) -> Iterator[tuple[str, Lattice]]:
        """Rescore lattices.

        Args:
            lattices: (key, lattice) pairs in spoken order, with an n-gram LM in the graph costs.
            acoustic_scale, word_penalty: those that the result will be read with.
            groups: the recording of each utterance. By default all are of one.

        Returns:
            The pairs in the same order. A lattice with no real rival to its best path is unchanged.
        """
        for key, scored in self.search(lattices, acoustic_scale, word_penalty, groups):
            yield key, scored.weighted(self.settings)

    def search(
        self,
        lattices: Lattices,
        acoustic_scale: float = 0.1,
        word_penalty: float = 0.0,
        groups: Mapping[str, str] | None = None,
    ) -> Iterator[tuple[str, ScoredLattice]]:
        """As a call, with the neural costs kept apart, so that other weights can be tried."""
        if self._symbols is None:
            raise LmAdaptError("lattices need their words.txt. Give NeuralRescorer the symbols.")
        start = self._starter(self._symbols, acoustic_scale, word_penalty, prune=True)
        return self._searched(lattices, start, groups)

    def rescore_nbest(
        self,
        lists: NbestLists,
        acoustic_scale: float = 0.1,
        word_penalty: float = 0.0,
        groups: Mapping[str, str] | None = None,
    ) -> NbestLists:
        """Rescore N-best lists. The other arguments are those of a call.

        Args:
            lists: the hypotheses of each utterance, in spoken order.

        Returns:
            The same, with the neural costs in each `lm_cost`. Hopeless hypotheses, and words that
            all the likely ones share, have estimates.
        """
        symbols = symbols_of(lists)
        lattices = ((key, as_lattice(hypotheses, symbols)) for key, hypotheses in lists.items())
        start = self._starter(symbols, acoustic_scale, word_penalty, prune=False)
        return {
            key: with_lattice_costs(lists[key], scored.weighted(self.settings))
            for key, scored in self._searched(lattices, start, groups)
        }

    def _starter(self, symbols: SymbolTable, scale: float, penalty: float, prune: bool) -> _Starter:
        def start(key: str, lattice: Lattice) -> LatticeSearch | None:
            if lattice.is_empty:
                return None
            parts = symbols, self._speller, self.settings
            with naming_utterance(key), self._lock:
                return LatticeSearch(compacted(lattice, scale), *parts, scale, penalty, prune)

        return start

    def _searched(
        self, lattices: Lattices, start: _Starter, groups: Mapping[str, str] | None
    ) -> Iterator[tuple[str, ScoredLattice]]:
        earlier: dict[str, list[int]] = defaultdict(list)
        for group, run in groupby(lattices, lambda entry: group_of(entry[0], groups)):
            for block in _blocks(run, start, self._block_tokens):
                with self._lock:
                    if usable := self._knows_language(block.searches):
                        earlier[group] = self._search_block(block.searches, earlier[group])
                for key, lattice, search in block.entries:
                    yield key, search.result() if search and usable else ScoredLattice(lattice)

    def _needs_model(self, searches: Sequence[LatticeSearch]) -> bool:
        return not all(search.is_sure for search in searches)

    def _knows_language(self, searches: Sequence[LatticeSearch]) -> bool:
        if not (self.settings.check_language and self._needs_model(searches)):
            return True
        words = [tokens for search in searches for tokens in search.best_tokens()[:-1] if tokens]
        return self._language.passes(words)

    def _search_block(self, searches: Sequence[LatticeSearch], earlier: list[int]) -> list[int]:
        """Search some lattices in step, after the `earlier` tokens. Gives the next ones' text."""
        tree = TokenTree(self._model)
        hints = self._hints.tokens({word for search in searches for word in search.words})
        trunk = Trunk(tree, hints, earlier, self._model.max_positions, self._carried_tokens)
        attached = []
        for search in searches:
            if not self.settings.context:
                trunk.restart()
            words = search.best_tokens()
            if any(words[:-1]) or not search.is_sure:
                search.attach(trunk.add(words))
                attached.append(search)
        self._read(tree, attached)
        self.tokens_read += tree.tokens_read
        return trunk.text

    def _requests(
        self, tree: TokenTree, searches: Sequence[LatticeSearch], round_number: int
    ) -> Iterator[tuple[int, Callback]]:
        for search in searches:
            yield from search.requests(tree, round_number)

    def _read(self, tree: TokenTree, searches: Sequence[LatticeSearch]) -> None:
        """Give the searches the predictions that they ask for, round by round."""
        for round_number in range(ROUNDS):
            callbacks: dict[int, list[Callback]] = defaultdict(list)
            for node, callback in self._requests(tree, searches, round_number):
                callbacks[node].append(callback)
            for node, logprobs in tree.predictions(callbacks):
                for callback in callbacks[node]:
                    callback(logprobs)

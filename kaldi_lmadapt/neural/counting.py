"""A neural LM's search of lattices, with a listener that counts what the model expected."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import partial
from itertools import chain

from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lattice.batch import Lattices
from kaldi_lmadapt.neural.expectations import Listener
from kaldi_lmadapt.neural.rescorer import NeuralRescorer
from kaldi_lmadapt.neural.search import Callback, LatticeSearch
from kaldi_lmadapt.neural.tree import TokenTree

# With no rivals to score, a longer block fits the window, and less is read twice.
_LISTENING_BLOCK_TOKENS = 736
_LISTENING_CARRIED_TOKENS = 96


class CountingRescorer(NeuralRescorer):
    """A rescorer whose forward passes also serve a `Listener`."""

    _listener: Listener | None = None
    _rescores = True

    def of_symbols(self, symbols: SymbolTable | None) -> CountingRescorer:
        """A copy for other lattices, which shares the verdict on the language."""
        rescorer = copy(self)
        rescorer._symbols = symbols
        return rescorer

    def heard_by(self, listener: Listener | None) -> CountingRescorer:
        """A copy that tells the listener each prediction of its searches."""
        rescorer = copy(self)
        rescorer._listener = listener
        return rescorer

    def listen(self, lattices: Lattices, scale: float, penalty: float, listener: Listener) -> None:
        """Only count. The histories are weighed by the lattices' own scores."""
        reader = self.heard_by(listener)
        reader._rescores = False
        reader._block_tokens = _LISTENING_BLOCK_TOKENS
        reader._carried_tokens = _LISTENING_CARRIED_TOKENS
        for _ in reader.search(lattices, scale, penalty):
            pass

    def _needs_model(self, searches: Sequence[LatticeSearch]) -> bool:
        return bool(self._listener) or super()._needs_model(searches)

    def _requests(
        self, tree: TokenTree, searches: Sequence[LatticeSearch], round_number: int
    ) -> Iterator[tuple[int, Callback]]:
        requests = list(super()._requests(tree, searches, round_number))
        yield from requests
        if listener := self._listener:
            nodes: Iterable[int] = (node for node, _ in requests)
            if round_number == 0:  # the best paths are read now in any case
                nodes = chain(nodes, *(search.nodes for search in searches))
            yield from ((node, partial(listener.hear, node)) for node in set(nodes))

    def _read(self, tree: TokenTree, searches: Sequence[LatticeSearch]) -> None:
        if self._rescores:
            super()._read(tree, searches)
        if listener := self._listener:
            places = (search.places(tree, listener.rivals) for search in searches)
            listener.count(tree, chain.from_iterable(places))

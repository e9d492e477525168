"""What the model reads before an utterance: the user's hints, and the earlier hypotheses."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.neural.spelling import TokenSpeller
from kaldi_lmadapt.neural.tree import ROOT, TokenTree

CARRIED_TOKENS = 192  # of earlier hypotheses, when a new window begins
_MAX_HINT_TOKENS = 192


class Hints:
    """A line about the topic and a list of words or phrases, as the start of the model's text."""

    def __init__(
        self, speller: TokenSpeller, topic: str, phrases: Iterable[str], max_positions: int
    ) -> None:
        self._speller, self._limit = speller, min(_MAX_HINT_TOKENS, max_positions // 4)
        line = speller.text(" " + " ".join(topic.split())) if topic.strip() else ()
        if len(line) > self._limit // 2:
            log.warning("only the first %d tokens of the topic are read", self._limit // 2)
        self._newline = speller.text("\n")
        self._topic = [*line[: self._limit // 2], *self._newline] if line else []
        self._phrases = [words for phrase in phrases if (words := phrase.split())]

    def tokens(self, candidates: Collection[str]) -> list[int]:
        """The topic, and as many phrases as fit of those whose words are all among `candidates`."""
        present, comma = {word.casefold() for word in candidates}, self._speller.text(",")
        listed: list[int] = []
        for words in self._phrases:
            if all(word.casefold() in present for word in words):
                tokens = [token for word in words for token in self._speller.word(word)]
                if len(self._topic) + len(listed) + len(tokens) < self._limit:
                    listed += [*comma, *tokens] if listed else tokens
        return [*self._topic, *listed, *(self._newline if listed else ())]


class Trunk:
    """The hints and then each utterance's best path, as one branch of a tree.

    An utterance's other paths branch off it, so they see the earlier hypotheses and never their
    own. A trunk that nears the model's window starts again from its last tokens.
    """

    def __init__(
        self,
        tree: TokenTree,
        hints: Sequence[int],
        earlier: Sequence[int],
        max_positions: int,
        carried: int = CARRIED_TOKENS,
    ) -> None:
        self._tree, self._start = tree, tree.extend(ROOT, hints)
        self._max_depth = max_positions * 7 // 8  # the rest is for the branches
        self._carried = min(carried, max_positions // 4)
        self.restart(earlier)

    def restart(self, earlier: Sequence[int] = ()) -> None:
        """Begin again after the hints and the end of some earlier text."""
        self.text = list(earlier[-self._carried :])
        self._node = self._tree.extend(self._start, self.text)

    def add(self, words: Iterable[Sequence[int]]) -> list[int]:
        """Append the tokens of each word, and give the node before each."""
        nodes = []
        for tokens in words:
            if self._tree.depths[self._node] > self._max_depth:
                self.restart(self.text)
            nodes.append(self._node)
            self._node = self._tree.extend(self._node, tokens)
            self.text += tokens
        return nodes

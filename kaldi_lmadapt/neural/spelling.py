"""A recogniser's words as the tokens of a model that was trained on written text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice

from kaldi_lmadapt.kaldi.marks import is_tag
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.lexicon.files import headword
from kaldi_lmadapt.neural.model import CausalModel
from kaldi_lmadapt.parallel import blocks
from kaldi_lmadapt.text.segmentation import UNSPACED

_ANCHOR = "a"
_BLOCK_WORDS = 5000
_LONGEST_ACRONYM = 6


class TokenSpeller:
    """Gives each word its tokens as it would stand inside a sentence, and an utterance its end.

    A word in one case is written in lower case, unless the tokenizer has a shorter spelling with
    capitals, as it has for names. `<unk>`, `oov` and marks such as `[noise]` have no tokens.
    """

    def __init__(self, model: CausalModel, oov: str | None = None) -> None:
        self._model, self._oov = model, oov
        self._anchor = model.encode(_ANCHOR)
        self._known: dict[str, tuple[int, ...]] = {}
        self.end = self.text(".") or (model.start_token,)

    def _after_a_word(self, texts: Sequence[str]) -> list[tuple[int, ...]]:
        """Some tokenizers treat a beginning differently."""
        size = len(self._anchor)
        encoded = self._model.encode_all([_ANCHOR + text for text in texts]) if texts else []
        return [
            tuple(tokens[size:] if tokens[:size] == self._anchor else self._model.encode(text))
            for text, tokens in zip(texts, encoded, strict=True)
        ]

    def text(self, text: str) -> tuple[int, ...]:
        """The tokens of text that follows a word."""
        return self._after_a_word([text])[0]

    def word(self, word: str) -> tuple[int, ...]:
        """The tokens of a word, with the space before it."""
        if word not in self._known:
            self._known[word] = next(self.many([word]))
        return self._known[word]

    def many(self, words: Sequence[str]) -> Iterator[tuple[int, ...]]:
        """The tokens of each word of a whole vocabulary, which are not remembered."""
        for block in blocks(len(words), _BLOCK_WORDS):
            forms = [self._forms(word) for word in words[block]]
            encoded = iter(self._after_a_word(list(chain(*forms))))
            for each in forms:
                yield min(islice(encoded, len(each)), key=len, default=())

    def _forms(self, word: str) -> list[str]:
        if word == self._oov or not is_word(word) or is_tag(word):
            return []
        # A word list in an older encoding is held with surrogates, which tokenizers refuse.
        word = word.encode(errors="replace").decode()
        word = headword(word).replace("_", " ")
        if UNSPACED.match(word):
            return [word]
        lower = word.lower()
        if word not in (lower, word.upper()):
            forms = [word]
        elif lower.partition("'")[0] == "i":
            forms = [lower.capitalize()]
        else:
            forms = [lower, lower.capitalize(), word.upper()][: 2 + (len(word) <= _LONGEST_ACRONYM)]
        return [" " + form for form in forms]

"""A recogniser's words as the tokens of a model that was trained on written text."""

from __future__ import annotations

from kaldi_lmadapt.kaldi.marks import is_tag
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.lexicon.files import headword
from kaldi_lmadapt.neural.model import CausalModel
from kaldi_lmadapt.text.segmentation import UNSPACED

_ANCHOR = "a"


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

    def text(self, text: str) -> tuple[int, ...]:
        """The tokens of text that follows a word. Some tokenizers treat a beginning differently."""
        tokens = self._model.encode(_ANCHOR + text)
        if tokens[: len(self._anchor)] == self._anchor:
            return tuple(tokens[len(self._anchor) :])
        return tuple(self._model.encode(text))

    def word(self, word: str) -> tuple[int, ...]:
        """The tokens of a word, with the space before it."""
        if word not in self._known:
            self._known[word] = self._spelled(word)
        return self._known[word]

    def _spelled(self, word: str) -> tuple[int, ...]:
        if word == self._oov or not is_word(word) or is_tag(word):
            return ()
        # A word list in an older encoding is held with surrogates, which tokenizers refuse.
        word = word.encode(errors="replace").decode()
        word = headword(word).replace("_", " ")
        if UNSPACED.match(word):
            return self.text(word)
        lower = word.lower()
        if word not in (lower, word.upper()):
            forms = [word]
        elif lower.partition("'")[0] == "i":
            forms = [lower.capitalize()]
        else:
            forms = [lower, lower.capitalize(), word.upper()]
        return min((self.text(" " + form) for form in forms), key=len)

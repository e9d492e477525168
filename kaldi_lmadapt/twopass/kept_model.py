"""`--write-lm`: one model from all that a run learnt, for a first pass over later speech."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from kaldi_lmadapt.adapt.mixture.best import adapt_best
from kaldi_lmadapt.adapt.support.constants import TUNED
from kaldi_lmadapt.adapt.support.new_words import rare_logprob
from kaldi_lmadapt.kaldi.symbols import SymbolTable, is_word
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.neural.expectations import Expectations
from kaldi_lmadapt.twopass.estimate.hypotheses import Hypotheses
from kaldi_lmadapt.twopass.estimate.listening import expected_words, pooled_expectations
from kaldi_lmadapt.twopass.estimate.methods import method_of
from kaldi_lmadapt.twopass.estimate.neural_counts import (
    OTHER_SPEECH,
    ExpectedModel,
    WordCounter,
    counted,
)
from kaldi_lmadapt.twopass.estimate.sources import Sources
from kaldi_lmadapt.twopass.new_words import new_words
from kaldi_lmadapt.twopass.run import Run
from kaldi_lmadapt.wfst.shrinking import GraphShrinker, pruned_to

_SURE_SPELLING = 0.9  # the trust that a spelled word needs, since it would stay for good
_SAID_ONCE = 1e-4  # a nominal probability in the speech
_FREE_NGRAMS = 20_000
_EASY_NGRAMS = 600_000  # a small model may double in size, up to this


def _sources(run: Run, said: Vocabulary, expectations: Expectations | None) -> Sources:
    """The run's sources with all their words, and with those others that are worth keeping."""
    supplied = run.sources.supplied
    spelled = {
        word: each.logprob
        for word, each in run.first.spelled.items()
        if word in said and each.trust >= _SURE_SPELLING
    }
    known = supplied.background.vocabulary
    listed = (word for word in run.sources.listed_words if word not in known)
    spelled |= dict.fromkeys(listed, rare_logprob(supplied.background))
    # Any other word that came out is the neural LM's or the lexicon's. Other systems may misspell.
    others = (word for word in said if word not in run.first.spelled and is_word(word))
    expected = {} if run.recogniser.has_any_words else dict.fromkeys(others, _SAID_ONCE)
    expected |= {word: rate for word, rate in run.sources.expected.items() if word in said}
    if supplied.neural and expectations:
        expected |= expected_words(
            supplied.neural, expectations, None, known, run.workspace, "kept_words"
        )
    return Sources(supplied, supplied.models(new_words=True), True, spelled, expected)


class KeptModel:
    """The whole run as one group, adapted to as in a second pass and then to its transcripts.

    Hotwords become ordinary words, with no boost.

    Args:
        transcripts: the final words of each utterance.
        folders: each group's stage.
        symbols: the labels of the groups' lattices.

    Attributes:
        new_words: those that the background lacks, with their uses per million.
    """

    def __init__(
        self,
        run: Run,
        transcripts: Sequence[Sequence[str]],
        folders: Iterable[Path],
        symbols: SymbolTable,
    ) -> None:
        options = run.options
        self._size = options.graph_ngrams if "graph_ngrams" in options.given else None
        self._text = Corpus.from_sentences(transcripts)
        neural = run.sources.supplied.neural
        expectations = pooled_expectations(folders) if run.counts else None
        sources = _sources(run, self._text.vocabulary, expectations)
        hypotheses = Hypotheses.of_text(self._text, sources.vocabulary, sources.mixture.order)
        control = sources.control(self._text, first_pass=False)
        marginal = sources.marginal(control.weights)
        plain, _ = method_of(sources, options.method, options.beta)(hypotheses, control)
        self._counts: ExpectedModel | None = None
        if neural and expectations:
            counts = WordCounter(neural, sources, run.first.oov)(expectations, symbols)
            self._counts = counted(plain, [(counts, OTHER_SPEECH)], marginal, hypotheses)
        self._model = self._counts.scaled_model if self._counts else plain

        probabilities = marginal * (self._counts or plain).factors
        probabilities[hypotheses.word_counts() > 0] += TUNED.new_word_probability
        known = sources.supplied.background.vocabulary.words
        self.new_words = new_words(sources, probabilities, {*known}, options.max_new_words)
        self._words = SymbolTable.for_words([*known, *self.new_words])

    def like(self, old: BackoffModel) -> BackoffModel:
        """The model, at a size that a decoder which took the `old` one can take."""
        before = sum(old.sizes[1:])
        size = self._size or max(before, min(2 * before + _FREE_NGRAMS, _EASY_NGRAMS))
        shrink = GraphShrinker(self._words, None, size)
        model = shrink(self._model.backoff_model(shrink))
        if len(self._text.tokens):
            model = adapt_best(model, self._text, new_words=False)
        return self._counts.onto(model, size) if self._counts else pruned_to(model, size)

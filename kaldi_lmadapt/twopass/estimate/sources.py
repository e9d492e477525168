"""The models that every group's model is made from, and the control, which only mixes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from kaldi_lmadapt.adapt.mixture import Mixture, em_weights, joint_vocabulary, translation
from kaldi_lmadapt.adapt.mixture.best import adapt_best
from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.adapt.retrieval.neighbourhood import Neighbourhoods
from kaldi_lmadapt.adapt.support.adaptation_text import with_text_words
from kaldi_lmadapt.adapt.support.constants import TUNED
from kaldi_lmadapt.adapt.support.new_words import with_unigrams
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.lm.model import RESERVED_LOGPROB, BackoffModel
from kaldi_lmadapt.lm.vocabulary import Vocabulary, values_at
from kaldi_lmadapt.neural.request import NeuralRequest
from kaldi_lmadapt.recognisers.fingerprints import model_fingerprint
from kaldi_lmadapt.recognisers.interface import SearchModel
from kaldi_lmadapt.storage.workspace import fingerprint
from kaldi_lmadapt.text.spelling import Spelled
from kaldi_lmadapt.twopass.estimate.group_models import GroupModel
from kaldi_lmadapt.twopass.estimate.hotwords import Hotwords

MAX_EM_ROWS = 50_000
_EM_TOLERANCE = 1e-3
_LEAST_SHARED_MASS = 0.3
_UNSEEN_LOGPROB = -8.0  # of a word that gets its probability from elsewhere


def cautious_weights(probabilities: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """EM weights for (models, n-grams) probabilities. Few counts leave the first model ahead."""
    only_first = np.eye(len(probabilities), 1)
    return em_weights(
        np.hstack([probabilities, only_first]), np.append(counts, TUNED.prior_words), _EM_TOLERANCE
    )


def _require_shared_words(model: BackoffModel, vocabulary: Vocabulary, name: str) -> None:
    """A model in another spelling would add every one of its words a second time."""
    marginal = word_marginal(model).copy()
    marginal[[model.vocabulary.end, max(model.vocabulary.unknown, model.vocabulary.start)]] = 0
    shared = marginal[translation(model.vocabulary, vocabulary)[:-1] >= 0].sum()
    if shared >= _LEAST_SHARED_MASS * marginal.sum():
        return
    recased = Vocabulary(dict.fromkeys(word.casefold() for word in vocabulary))
    folded = recased.ids(word.casefold() for word in model.vocabulary)
    if marginal[folded >= 0].sum() > 2 * shared:
        raise LmAdaptError(
            f"the words of {name} differ in letter case from those of --lm. Make it again from "
            "text in the same case; `index --lm` does that for a collection."
        )


@dataclass(frozen=True, eq=False)
class Supplied:
    """What the user gave a run to learn from. `others` are further backoff models."""

    background: BackoffModel
    collection: Collection | None = None
    others: Sequence[BackoffModel] = ()
    text: Corpus | None = None
    neural: NeuralRequest | None = None
    hotwords: Spelled = field(default_factory=Spelled)

    def models(self, new_words: bool = False) -> list[BackoffModel]:
        """The background, the collection's model, the others, and the background adapted to text.

        With `new_words`, the last of them has all the text's words.
        """
        background = self.background
        models = [background]
        if self.collection:
            _require_shared_words(self.collection.model, background.vocabulary, "--collection")
            models.append(self.collection.model)
        for model in self.others:
            _require_shared_words(model, background.vocabulary, "--mix-lm")
            models.append(model)
        if self.text is not None:
            # The second search says what becomes of the new words, so they are added quietly.
            widened = with_text_words(background, self.text, new_words)
            models.append(adapt_best(widened, self.text, new_words=False))
        return models


class Sources:
    """The run's vocabulary and source models, and their interpolation, `mixture`.

    Args:
        models: those of `supplied`.
        new_words: whether the vocabulary is that of all the models, and not only the first's.
        spelled: words that only the acoustic model knows. Each model gives them these log10
            probabilities.
        expected: words that only the neural LM knows, with their probabilities in the speech. They
            get next to none here, so that the control is without them.
    """

    def __init__(
        self,
        supplied: Supplied,
        models: Sequence[BackoffModel],
        new_words: bool = False,
        spelled: Mapping[str, float] | None = None,
        expected: Mapping[str, float] | None = None,
    ) -> None:
        self.supplied = supplied
        self.spelled = spelled or {}
        written = joint_vocabulary(models if new_words else models[:1])
        self._written_words = len(written)
        wanted = (phrase for phrase, weight in supplied.hotwords.items() if weight > 1)
        self.listed_words = list(dict.fromkeys(" ".join(wanted).split()))
        unlisted = (word for word in self.listed_words if word not in written)
        added = dict.fromkeys(unlisted, _UNSEEN_LOGPROB) | dict(self.spelled)
        self.expected = {
            word: rate for word, rate in (expected or {}).items() if word not in written
        }
        self.added = added = dict.fromkeys(self.expected, RESERVED_LOGPROB) | added
        self.vocabulary = written.extended(added)
        self.models = [with_unigrams(model, added) for model in models]
        self.mixture = Mixture(self.models, vocabulary=self.vocabulary)

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods | None:
        collection = self.supplied.collection
        return Neighbourhoods(collection, self.vocabulary) if collection else None

    @cached_property
    def fingerprint(self) -> str:
        collection = self.supplied.collection
        passages = (collection.text.tokens, collection.passage_starts) if collection else ()
        return fingerprint(
            *passages,
            *map(model_fingerprint, self.models),
            len(self.vocabulary),
            self.supplied.hotwords,
        )

    def control(self, transcripts: Corpus, first_pass: bool = True) -> Mixture:
        """The mixture, with the weights that suit some transcripts."""
        if len(self.models) == 1:
            return self.mixture
        ngrams = transcripts.ngrams(self.vocabulary, self.mixture.order)
        ngrams = ngrams[:: 1 + len(ngrams) // MAX_EM_ROWS]
        weights = cautious_weights(self.mixture.probabilities(ngrams), np.ones(len(ngrams)))
        weights[1:] *= TUNED.first_pass_bias if first_pass else TUNED.second_pass_bias
        return self.mixture.with_weights(weights)

    def marginal(self, weights: Sequence[float] | np.ndarray) -> np.ndarray:
        """(words,) the word marginal of the mixture with these weights."""
        parts = zip(self.models, self.mixture.translations, weights, strict=True)
        total = sum(
            weight * values_at(word_marginal(model), ids[:-1]) for model, ids, weight in parts
        )
        return total / np.sum(total)

    def search_model(self, model: GroupModel, weights: np.ndarray) -> SearchModel:
        """A model that was adapted from the mixture with these weights, as a search takes it."""
        marginal = self.marginal(weights)
        return SearchModel(
            vocabulary=self.vocabulary,
            marginal=marginal,
            factors=np.where(self.hotwords.factors == 1, model.factors, self.hotwords.factors),
            backoff_model=lambda shrink: self.hotwords.onto(model.backoff_model(shrink)),
        )

    @cached_property
    def hotwords(self) -> Hotwords:
        phrases = self.supplied.hotwords
        marginal = self.marginal(self.background_weights) if phrases else np.zeros(0)
        return Hotwords(phrases, self.vocabulary, marginal)

    @property
    def adds_anything(self) -> bool:
        """Whether the mixture is more than the background model."""
        return len(self.models) > 1 or bool(self.spelled or self.supplied.hotwords)

    @property
    def background_weights(self) -> np.ndarray:
        return np.eye(len(self.models))[0]

    def zero_special_symbols(self, values: np.ndarray) -> np.ndarray:
        """(..., words) values without the sentence marks and `<unk>`, which carry no topic.

        Words that only the acoustic model vouches for go too, since it repeats its misspellings.
        """
        vocabulary = self.vocabulary
        values = values.copy()
        unknown = max(vocabulary.unknown, vocabulary.start)
        values[..., [vocabulary.start, vocabulary.end, unknown]] = 0
        values[..., self._written_words :] = 0
        return values

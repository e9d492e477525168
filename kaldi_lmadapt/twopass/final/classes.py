"""The final pass with the class model of the collection."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kaldi_lmadapt.adapt.mixture import em_weights, translation
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lattice.lattice import Lattice, LatticeTooLarge
from kaldi_lmadapt.lm.collection_classes import LEAST_WORDS, CollectionClasses
from kaldi_lmadapt.lm.model import exp10
from kaldi_lmadapt.lm.vocabulary import NO_WORD, Vocabulary
from kaldi_lmadapt.parallel import ordered_map
from kaldi_lmadapt.recognisers.fingerprints import model_fingerprint
from kaldi_lmadapt.storage.workspace import fingerprint
from kaldi_lmadapt.twopass.estimate.group_models import FoldedModel
from kaldi_lmadapt.twopass.estimate.sources import Supplied
from kaldi_lmadapt.twopass.final.interface import AdaptedGroup, FinalPass
from kaldi_lmadapt.twopass.options import Options

# The hypotheses came from a word model, so EM on them underrates the classes. Tuned on dev speech.
_EM_GAIN = 2.0
_MAX_WEIGHT = 0.4
_EM_UTTERANCES = 32


def uses_classes(options: Options) -> bool:
    """Whether the collection's class model is to rescore, if it has one."""
    return options.class_lm is None and options.class_weight != 0


class _WordClasses:
    """A collection's classes for the word ids of another vocabulary.

    Attributes:
        has_class: (words + 1,) whether the collection gave each one a class.
        classes: (words + 1,) the class model's id for each.
    """

    def __init__(
        self, source: CollectionClasses, words: Vocabulary, vocabulary: Vocabulary
    ) -> None:
        ids = translation(vocabulary, words)
        found = np.append(source.classes, np.int32(NO_WORD))[ids]
        self.has_class = found >= 0
        self.classes = np.where(self.has_class, found, source.class_lm.vocabulary.unknown)
        self.classes[-1] = NO_WORD
        self._members = np.flatnonzero(self.has_class)
        self._shares = exp10(source.logprobs[ids[self._members]].astype(np.float64))

    def in_class(self, factors: np.ndarray) -> np.ndarray:
        """(words + 1,) log10 p(w | c(w)) after the word factors, which leave each class's mass."""
        classes = self.classes[self._members]
        scaled = self._shares * factors[self._members]
        before, after = (np.bincount(classes, shares)[classes] for shares in (self._shares, scaled))
        logprobs = np.zeros(len(self.classes))
        logprobs[self._members] = np.log10(np.maximum(scaled * before, 1e-99) / (after + 1e-99))
        return logprobs


class ClassPass(FinalPass):
    """Scores with (1 − κ) log p_adapted(w|h) + κ log p_class(w|h), as Wang and Stolcke (2007) join
    class models to an adapted word model. A word without a class keeps its score.

    The group's word factors apply within each class. κ is `weight`, or is fitted to each group.
    """

    def __init__(self, source: CollectionClasses, words: Vocabulary, weight: float | None) -> None:
        self._source = source
        self._words = words
        self._weight = weight
        self._members: _WordClasses | None = None

    @classmethod
    def asked_for(cls, options: Options, supplied: Supplied) -> ClassPass | None:
        collection = supplied.collection
        if not (collection and uses_classes(options)):
            return None
        if collection.classes:
            return cls(collection.classes, collection.vocabulary, options.class_weight)
        remedy = f"`kaldi-lmadapt index` stores one for a text of {LEAST_WORDS} words or more."
        if options.class_weight is not None:
            raise LmAdaptError(f"the collection has no class model for --class-weight. {remedy}")
        if len(collection.text.tokens) >= LEAST_WORDS:
            log.info("the collection has no class model, which may remove more errors. %s", remedy)
        return None

    def fingerprint(self) -> str:
        source = self._source
        constants = self._weight, _EM_GAIN, _MAX_WEIGHT
        return fingerprint(
            model_fingerprint(source.class_lm), source.classes, source.logprobs, constants
        )

    def __call__(self, group: AdaptedGroup) -> Iterator[Lattice]:
        # The run's vocabulary is known only after the first pass.
        vocabulary = group.hypotheses.vocabulary
        members = self._members = self._members or _WordClasses(
            self._source, self._words, vocabulary
        )
        model = group.model
        class_lm = self._source.class_lm
        factors = model.fold_factors if isinstance(model, FoldedModel) else [model.factors]
        in_class = [members.in_class(each) for each in factors]
        expander = group.expander.with_order(class_lm.order)

        def gains(ngrams: np.ndarray, position: int) -> np.ndarray:
            """log10 p_class − log10 p_adapted."""
            words = ngrams[:, -1]
            logprobs = class_lm.logprobs(members.classes[ngrams])
            logprobs = logprobs + in_class[position % len(in_class)][words]
            return np.where(
                members.has_class[words], logprobs - model.logprobs(ngrams, position), 0
            )

        weight = self._weight
        if weight is None:
            hypotheses = group.hypotheses
            size = len(group.keys)
            positions = range(0, size, 1 + size // _EM_UTTERANCES)
            rows = [slice(*hypotheses.starts[i : i + 2]) for i in positions]
            found = [gains(hypotheses.ngrams[r], i) for i, r in zip(positions, rows, strict=True)]
            ratios = exp10(np.concatenate(found).clip(-20, 20))
            counts = np.concatenate([hypotheses.counts[r] for r in rows])
            share = em_weights(np.array([np.ones(len(ratios)), ratios]), counts, 1e-3)[1]
            weight = min(_EM_GAIN * share, _MAX_WEIGHT)

        def rescored(position: int) -> Lattice:
            lattice = group.lattices[group.keys[position]]
            try:
                expanded = expander.expand(lattice)
            except LatticeTooLarge:
                return lattice  # the adapted pass has named it
            return expanded.plus_gains(weight * gains(expanded.ngrams, position))

        return ordered_map(rescored, range(len(group.keys)))

"""The final pass with the class model of the collection."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kaldi_lmadapt.adapt.mixture import em_weights, translation
from kaldi_lmadapt.lattice.lattice import Lattice, LatticeTooLarge
from kaldi_lmadapt.lm.collection_classes import CollectionClasses
from kaldi_lmadapt.lm.model import exp10
from kaldi_lmadapt.lm.vocabulary import NO_WORD, Vocabulary
from kaldi_lmadapt.parallel import ordered_map
from kaldi_lmadapt.storage.workspace import fingerprint
from kaldi_lmadapt.twopass.fingerprints import model_fingerprint
from kaldi_lmadapt.twopass.group_models import FoldedModel
from kaldi_lmadapt.twopass.second_pass import AdaptedGroup

# The hypotheses came from a word model, so EM on them underrates the classes. Tuned on dev speech.
_EM_GAIN = 2.0
_MAX_WEIGHT = 0.4
_EM_UTTERANCES = 32


class ClassPass:
    """Scores with (1 − κ) log p_adapted(w|h) + κ log p_class(w|h), as Wang and Stolcke (2007) join
    class models to an adapted word model. A word without a class keeps its score.

    The group's word factors apply within each class. κ is `weight`, or is fitted to each group.

    Args:
        classes: over the words of `collection_words`.
        vocabulary: that of the run's models.
    """

    def __init__(
        self,
        classes: CollectionClasses,
        collection_words: Vocabulary,
        vocabulary: Vocabulary,
        weight: float | None = None,
    ) -> None:
        self._source, self._weight = classes, weight
        ids = translation(vocabulary, collection_words)
        found = np.append(classes.classes, np.int32(NO_WORD))[ids]
        self._has_class = found >= 0
        self._members = np.flatnonzero(self._has_class)
        self._classes = np.where(self._has_class, found, classes.class_lm.vocabulary.unknown)
        self._classes[-1] = NO_WORD
        self._shares = exp10(classes.logprobs[ids[self._members]].astype(np.float64))

    def fingerprint(self) -> str:
        source, constants = self._source, (self._weight, _EM_GAIN, _MAX_WEIGHT)
        arrays = source.classes, source.logprobs
        return fingerprint(model_fingerprint(source.class_lm), *arrays, constants)

    def _in_class(self, factors: np.ndarray) -> np.ndarray:
        """(words + 1,) log10 p(w | c(w)) after the word factors, which leave each class's mass."""
        classes, scaled = self._classes[self._members], self._shares * factors[self._members]
        before, after = (np.bincount(classes, shares)[classes] for shares in (self._shares, scaled))
        logprobs = np.zeros(len(self._classes))
        logprobs[self._members] = np.log10(np.maximum(scaled * before, 1e-99) / (after + 1e-99))
        return logprobs

    def __call__(self, group: AdaptedGroup) -> Iterator[Lattice]:
        model, class_lm = group.model, self._source.class_lm
        factors = model.fold_factors if isinstance(model, FoldedModel) else [model.factors]
        in_class = [self._in_class(each) for each in factors]
        expander = group.expander.with_order(class_lm.order)

        def gains(ngrams: np.ndarray, position: int) -> np.ndarray:
            """log10 p_class − log10 p_adapted."""
            words = ngrams[:, -1]
            logprobs = class_lm.logprobs(self._classes[ngrams])
            logprobs = logprobs + in_class[position % len(in_class)][words]
            return np.where(self._has_class[words], logprobs - model.logprobs(ngrams, position), 0)

        weight = self._weight
        if weight is None:
            hypotheses, size = group.hypotheses, len(group.keys)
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

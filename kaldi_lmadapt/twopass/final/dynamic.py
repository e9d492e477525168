"""The final pass with the user's cache, class model and topic models."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from kaldi_lmadapt.adapt.dynamic import DynamicModel
from kaldi_lmadapt.adapt.support.dynamic_options import dynamic_arguments
from kaldi_lmadapt.lattice.lattice import Lattice, LatticeTooLarge
from kaldi_lmadapt.lm.classes import ClassModel
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.online import known_rows
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.recognisers.fingerprints import model_fingerprint
from kaldi_lmadapt.storage.workspace import fingerprint
from kaldi_lmadapt.twopass.estimate.group_models import GroupModel
from kaldi_lmadapt.twopass.estimate.sources import Supplied
from kaldi_lmadapt.twopass.final.interface import AdaptedGroup, FinalPass
from kaldi_lmadapt.twopass.options import Options


@dataclass
class _AtUtterance:
    """A group's model as a `LanguageModel`, for the utterance whose turn it is."""

    model: GroupModel
    vocabulary: Vocabulary
    order: int
    position: int = 0

    def logprobs(self, ngrams: np.ndarray) -> np.ndarray:
        return self.model.logprobs(ngrams, self.position)


class DynamicPass(FinalPass):
    """Rescores a group in order, with a `DynamicModel` whose word model is the adapted one.

    `arguments` are that class's keyword arguments.
    """

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self._arguments = arguments

    @classmethod
    def asked_for(cls, options: Options, supplied: Supplied) -> DynamicPass | None:
        arguments = dynamic_arguments(vars(options))
        return cls(arguments) if arguments else None

    def fingerprint(self) -> str:
        settings = dict(self._arguments)
        models = list(settings.pop("topics", ()))
        classes: ClassModel | None = settings.pop("classes", None)
        if classes:
            models.append(classes.class_lm)
            settings["members"] = classes.members
        return fingerprint(repr(sorted(settings.items())), *map(model_fingerprint, models))

    def __call__(self, group: AdaptedGroup) -> Iterator[Lattice]:
        vocabulary = group.hypotheses.vocabulary
        settings = group.settings
        adapted = _AtUtterance(group.model, vocabulary, group.expander.order)
        model = DynamicModel(cast(BackoffModel, adapted), **self._arguments)
        expander = group.expander.with_order(model.order)
        for position, key in enumerate(group.keys):
            adapted.position = position
            lattice = group.lattices[key]
            try:
                expanded = expander.expand(lattice)
            except LatticeTooLarge:
                yield lattice  # the adapted pass has named it
                continue
            rows = expanded.ngrams
            lattice = expanded.plus_gains(model.logprobs(rows) - adapted.logprobs(rows))
            if labels := lattice.best_path(settings.acoustic_scale, settings.word_penalty):
                text = Corpus.from_sentences([group.symbols.spell(labels)])
                model.read(known_rows(text.ngrams(vocabulary, model.order), vocabulary))
            yield lattice

"""The final passes of a run, in the order in which they rescore."""

from __future__ import annotations

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.collection_classes import LEAST_WORDS
from kaldi_lmadapt.twopass.final_classes import ClassPass
from kaldi_lmadapt.twopass.final_dynamic import DynamicPass
from kaldi_lmadapt.twopass.final_neural import NeuralPass
from kaldi_lmadapt.twopass.run import Run
from kaldi_lmadapt.twopass.second_pass import FinalPass


def final_passes(run: Run) -> list[FinalPass]:
    """The collection's classes, then the user's cache, classes and topics, then a neural LM."""
    models, collection = run.final_models, run.sources.collection
    passes: list[FinalPass] = []
    if collection and models.uses_classes:
        remedy = f"`kaldi-lmadapt index` stores one for a text of {LEAST_WORDS} words or more."
        if collection.classes:
            words = collection.vocabulary, run.sources.vocabulary
            passes.append(ClassPass(collection.classes, *words, models.class_weight))
        elif models.class_weight is not None:
            raise LmAdaptError(f"the collection has no class model for --class-weight. {remedy}")
        elif len(collection.text.tokens) >= LEAST_WORDS:
            log.info("the collection has no class model, which may remove more errors. %s", remedy)
    if models.dynamic:
        passes.append(DynamicPass(models.dynamic))
    if models.neural:
        passes.append(NeuralPass(models.neural, run.first.recogniser.oov))
    return passes

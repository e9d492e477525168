"""Choosing adaptation methods by name, and applying them one after another."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any

from kaldi_lmadapt.adapt.chain.evidence import Evidence
from kaldi_lmadapt.adapt.chain.steps import STEPS
from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.matching import match_text
from kaldi_lmadapt.lm.model import BackoffModel

Method = Callable[[BackoffModel, Evidence], BackoffModel]

_REMEDIES = {
    "text": "running text. Give --text",
    "collection": "a text collection. Give --collection",
    "models": "further models. Give --mix-lm",
}


@dataclass(frozen=True)
class Chain:
    """A `Method` made of named steps and their options."""

    steps: Sequence[tuple[str, dict[str, Any]]]

    def require(self, given: Container[str]) -> None:
        """Refuse early if a step needs "text", "collection" or "models" and that is not given."""
        made: set[str] = set()
        for name, _ in self.steps:
            for need in STEPS[name].needs:
                if need not in given and need not in made:
                    raise LmAdaptError(f"the method {name} needs {_REMEDIES[need]}.")
            made.update(STEPS[name].gives)

    def __call__(self, model: BackoffModel, evidence: Evidence) -> BackoffModel:
        self.require([need for need in _REMEDIES if getattr(evidence, need)])
        for name, options in self.steps:
            result = STEPS[name].run(model, evidence, **options)
            if isinstance(result, Evidence):
                evidence = result
            else:
                model = result
        return model


def _parse_step(text: str) -> tuple[str, dict[str, Any]]:
    name, _, settings = text.strip().partition(":")
    if name not in STEPS:
        raise LmAdaptError(f"unknown method `{name}`. Choose from {', '.join(STEPS)}.")
    types, options = STEPS[name].options, {}
    for setting in filter(None, settings.split(",")):
        key, _, value = setting.partition("=")
        if key not in types:
            remedy = f"Choose from {', '.join(types)}" if types else "It takes none"
            raise LmAdaptError(f"the method {name} has no option `{key}`. {remedy}.")
        if key in options or not value:
            raise LmAdaptError(f"{text}: {key} needs one value. Write {name}:{key}=VALUE once.")
        try:
            options[key] = types[key](value)
        except LmAdaptError as error:
            raise LmAdaptError(f"{name}:{setting}: {error}") from None
    if options.get("gather") == "lemma" and "lemmas" not in options:
        raise LmAdaptError(f"{text}: there are no lemmas to gather by. Add lemmas=en or a table.")
    return name, options


def parse_chain(description: str) -> Chain:
    """The method that a description such as `marginals:beta=0.6+interpolate` names.

    `+` joins steps, which run from left to right. Options follow `:`, with commas between them.
    """
    steps = [_parse_step(text) for text in description.split("+")]
    changed_by = None
    for name, _ in steps:
        if STEPS[name].restarts and changed_by:
            raise LmAdaptError(
                f"{name} trains anew from the collection, which would undo {changed_by}. "
                f"Put {name} first."
            )
        changed_by = changed_by if STEPS[name].gives else name
    if STEPS[last := steps[-1][0]].gives:
        raise LmAdaptError(f"{last} only finds text. Follow it with a method: {last}+marginals.")
    return Chain(steps)


def adapt_with(
    method: str,
    model: BackoffModel,
    text: Corpus,
    *,
    collection: Corpus | None = None,
    models: Sequence[BackoffModel] = (),
) -> BackoffModel:
    """Adapt to a text by a chain of methods, as `kaldi-lmadapt adapt --method` does."""
    chain, vocabulary = parse_chain(method), model.vocabulary
    evidence = Evidence(
        text=match_text(text, vocabulary),
        collection=Collection.build(match_text(collection, vocabulary)) if collection else None,
        models=models,
    )
    return chain(model, evidence)

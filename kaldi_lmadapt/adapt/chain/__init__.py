"""Choosing adaptation methods by name, and applying them one after another."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from kaldi_lmadapt.adapt.chain.evidence import Evidence
from kaldi_lmadapt.adapt.chain.steps import STEPS
from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.matching import match_text
from kaldi_lmadapt.lm.model import BackoffModel

Method = Callable[[BackoffModel, Evidence], BackoffModel]

_REMEDIES = {
    "text": "running text. Give --text",
    "collection": "a text collection. Give --collection",
    "models": "further models. Give --mix-lm",
}
_OPTIONS = {"models": "--mix-lm", "new_words": "--new-words"}
_PASSAGES = "passages"


@dataclass(frozen=True)
class Chain:
    """A `Method` made of named steps and their options."""

    steps: Sequence[tuple[str, dict[str, Any]]]

    def require(self, given: Sequence[str]) -> None:
        """Refuse early if a step needs "text", "collection" or "models" and that is not given."""
        made: set[str] = set()
        for name, _ in self.steps:
            for need in STEPS[name].needs:
                if need not in given and need not in made:
                    raise LmAdaptError(f"the method {name} needs {_REMEDIES[need]}.")
            made.update(STEPS[name].gives)
        if made and _PASSAGES not in self._used(given):
            raise LmAdaptError(
                f"no step of {self} reads the retrieved passages. Follow retrieve with a method "
                "that adapts to text, such as marginals."
            )

    def with_default(self, option: str, value: Any) -> Chain:
        """The chain with a value such as `--beta` for the steps that do not set their own.

        It goes to the `marginals` steps or, if there are none, to any step that has the option.
        A value that no step would use is refused.
        """
        names = {name for name, _ in self.steps if option in STEPS[name].options}
        names = names & {"marginals"} or names
        if not names:
            takers = ", ".join(name for name, step in STEPS.items() if option in step.options)
            raise LmAdaptError(
                f"--{option} is for the method {takers}, so {self} has no use for it. Leave it out."
            )
        if all(option in options for name, options in self.steps if name in names):
            raise LmAdaptError(f"--method sets its own {option}. Leave out --{option}.")
        steps = []
        for name, options in self.steps:
            if name in names and option not in options:
                options = options | {option: _option_value(name, option, str(value))}
            steps.append((name, options))
        return Chain(steps)

    def with_beta(self, beta: float) -> Chain:
        """`with_default` for β."""
        return self.with_default("beta", beta)

    def uses(self, what: str, given: Iterable[str] = ("text", "counts")) -> bool:
        """Whether "beta" or a field of `Evidence` would shape the result, beside those `given`."""
        if what != "beta":
            return what in self._used({what, *given})
        try:
            self.with_beta(0.5)
        except LmAdaptError:
            return False
        return True

    def _used(self, given: Iterable[str]) -> set[str]:
        """Those of the given fields that some step reads, and whether one reads the passages."""
        holds, used = {name: name for name in given}, set[str]()
        for name, options in self.steps:
            step, reads = STEPS[name], list(STEPS[name].reads)
            # Further models have weights of their own to tune.
            mixes = "models" in reads and "models" in holds
            if step.tunes and (step.tunes not in options or mixes):
                reads.append("dev")
            for choices in reads:
                used.update([holds[field] for field in choices.split("|") if field in holds][:1])
            if step.gives:
                if "text" in holds:
                    holds.setdefault("dev", holds["text"])
                holds.update(dict.fromkeys(step.gives, _PASSAGES))
                holds.pop("new_words", None)
        return used

    def check(self, given: Sequence[str]) -> None:
        """Refuse early if a field of `Evidence` is needed and not given, or given and not used."""
        self.require(given)
        used = self._used(given)
        for name in given:
            if name not in used:
                option = _OPTIONS.get(name, f"--{name}")
                raise LmAdaptError(
                    f"{self} makes no use of {option} here. Leave it out, or choose another "
                    "--method."
                )

    def __str__(self) -> str:
        return "+".join(name for name, _ in self.steps)

    def __call__(self, model: BackoffModel, evidence: Evidence) -> BackoffModel:
        self.require([need for need in _REMEDIES if getattr(evidence, need)])
        for name, options in self.steps:
            result = STEPS[name].run(model, evidence, **options)
            if isinstance(result, Evidence):
                evidence = result
            else:
                model = result
        return model


def _option_value(step: str, option: str, text: str) -> Any:
    try:
        return STEPS[step].options[option](text)
    except LmAdaptError as error:
        raise LmAdaptError(f"{step}:{option}={text}: {error}") from None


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
        options[key] = _option_value(name, key, value)
    if options.get("gather") == "lemma" and "lemmas" not in options:
        raise LmAdaptError(f"{text}: there are no lemmas to gather by. Add lemmas=en or a table.")
    if options.get("weighting") == "centred" and "keywords" in options:
        raise LmAdaptError(f"{text}: a centred query has every word. Leave out keywords.")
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
    collection: Corpus | Collection | None = None,
    models: Sequence[BackoffModel] = (),
    dev: Corpus | None = None,
    new_words: bool = True,
) -> BackoffModel:
    """Adapt a model to in-domain text by a chain of methods, as `adapt --method` does.

    Args:
        method: steps joined by `+`, such as "best" or "retrieve+marginals:beta=0.8".
        model: the background model.
        text: in-domain text, or first-pass hypotheses.
        collection: the text to retrieve from or to count, or its index.
        models: further models to interpolate with.
        dev: held-out text to tune weights on, in place of cross-validation.
        new_words: whether steps that add the text's n-grams add its OOV words too.

    Returns:
        The adapted model. An input that no step reads is named in a warning.
    """
    chain = parse_chain(method)
    optional = {"collection": collection, "models": models, "dev": dev}
    given = [name for name, value in optional.items() if value]
    for name in given:
        if not chain.uses(name, ["text", *given]):
            log.warning("the method %s makes no use of `%s`", method, name)
    if isinstance(collection, Corpus):
        collection = Collection.build(match_text(collection, model)) if collection else None
    evidence = Evidence(
        text=match_text(text, model),
        collection=collection,
        models=models,
        dev=dev,
        new_words=new_words,
    )
    return chain(model, evidence)

"""Kneser's tables of online adaptation, and class n-grams as Wang and Stolcke use them."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from dynamic_data import WEIGHTS, OnlineSpeech
from printing import folders, named_rows, print_table, with_gain

from kaldi_lmadapt import perplexity, read_lm, read_text
from kaldi_lmadapt.adapt.dynamic import DynamicModel
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lm.classes import ClassModel, train_class_model
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.word_exchange import induce_classes

MARGINALS = {
    f"marginals, λ={weight}, β={beta}": {"cache": "marginals", "cache_weight": weight, "beta": beta}
    for weight in (0.2, 0.5)
    for beta in (0.5, 1.0)
}


class BySentence(DynamicModel):
    """Learns a sentence only once it is over, as Kneser's standard cache does."""

    def read(self, ngrams: np.ndarray) -> np.ndarray:
        logprobs = []
        for sentence in np.split(
            ngrams, np.flatnonzero(ngrams[:-1, -1] == self.vocabulary.end) + 1
        ):
            logprobs.append(self.logprobs(sentence))
            super().read(sentence)
        return np.concatenate(logprobs)


def domain_column(model: BackoffModel, classes: ClassModel, stem: Path) -> dict[str, str]:
    dev, test = read_text(f"{stem}.dev.txt"), read_text(f"{stem}.test.txt")

    def tuned(weight: str, **settings: object) -> dict[str, object]:
        trials = [settings | {weight: value} for value in WEIGHTS]
        return min(trials, key=lambda trial: perplexity(DynamicModel(model, **trial), dev).ppl)

    unigram = tuned("cache_weight", cache="unigram")
    models = {
        "unigram cache, by sentence": BySentence(model, **unigram),
        **{name: DynamicModel(model, **settings) for name, settings in MARGINALS.items()},
        "unigram cache, by word": DynamicModel(model, **unigram),
        "bigram cache, by word": DynamicModel(model, **tuned("cache_weight", cache="bigram")),
        "classes": DynamicModel(model, **tuned("class_weight", classes=classes)),
    }
    baseline = perplexity(model, test).ppl
    values = {name: perplexity(dynamic, test).ppl for name, dynamic in models.items()}
    return {name: with_gain(v, baseline) for name, v in ({"background": baseline} | values).items()}


def write_chapters(speech: OnlineSpeech, stem: Path) -> None:
    """The references as a domain that the background matches, with a document for each chapter."""
    documents: dict[str, str] = {}
    for key, words in speech.references.items():
        chapter = speech.chapters[key]
        documents[chapter] = documents.get(chapter, "") + " ".join(words) + "\n"
    for first, part in enumerate(("dev", "test")):
        write_lines(list(documents.values())[first::2], Path(f"{stem}.{part}.txt"))


def error_rows(
    speech: OnlineSpeech, classes: ClassModel, same_text: BackoffModel
) -> dict[str, list[str]]:
    model = speech.model
    control = speech.errors([DynamicModel(model)])
    methods = {
        "unigram cache": [{"cache": "unigram", "cache_weight": weight} for weight in WEIGHTS[:2]],
        **{name: [settings] for name, settings in MARGINALS.items()},
    }
    rows = {"control": [speech.cell(control, control)] * 2}
    for name, trials in methods.items():
        candidates = [DynamicModel(model, **settings) for settings in trials]
        rows[name] = [speech.cell(speech.errors(candidates, s), control) for s in (True, False)]
    # The second row shows how much of the gain any further model of that text would bring.
    for name, other in (("classes", classes), ("a word trigram in their place", same_text)):
        candidates = [DynamicModel(model, classes=other, class_weight=w) for w in (0.15, 0.3, 0.5)]
        rows[name] = ["", speech.cell(speech.errors(candidates), control)]
    return rows


def main() -> None:
    data, work = folders(__doc__)
    model, text = read_lm(work / "background.bin"), read_text(work / "background.txt")
    classes = train_class_model(text, induce_classes(text))
    folder = data / "text" / "domains"
    domains = sorted(path.name.removesuffix(".test.txt") for path in folder.glob("*.test.txt"))
    speech = OnlineSpeech(data / "lattices")
    write_chapters(speech, work / "chapters")
    stems = [work / "chapters", *(folder / domain for domain in domains)]
    columns = [domain_column(model, classes, stem) for stem in stems]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    print_table(
        "Online adaptation and classes: perplexity (gain)",
        ["model", *(stem.name for stem in stems)],
        rows,
    )
    print_table(
        "Online adaptation and classes: WER (gain)",
        ["model", "supervised", "unsupervised"],
        named_rows(error_rows(speech, classes, model)),
    )


if __name__ == "__main__":
    main()

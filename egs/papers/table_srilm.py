"""`best` against tuned interpolation, and our perplexities beside SRILM's if it is on the PATH."""

from __future__ import annotations

import re
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

from printing import folders, print_table
from static_data import Domain, perplexity_table, read_domains

from kaldi_lmadapt.adapt.marginals import adapt_marginals
from kaldi_lmadapt.adapt.mixture import mix, tune_weights
from kaldi_lmadapt.adapt.mixture.best import adapt_best
from kaldi_lmadapt.adapt.mixture.interpolation import interpolate
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lm.corpus import Corpus, read_text
from kaldi_lmadapt.lm.files import read_lm, write_lm
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.perplexity import perplexity
from kaldi_lmadapt.lm.pruning import prune
from kaldi_lmadapt.lm.smoothing import train

SMOOTHINGS = {"kn": "-kndiscount", "wb": "-wbdiscount"}


def srilm(*arguments: object) -> str:
    command = [str(argument) for argument in arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def written(text: Corpus, path: Path) -> Path:
    write_lines(map(" ".join, text), path)
    return path


def srilm_train(text: Path, smoothing: str, out: Path) -> Path:
    options = SMOOTHINGS[smoothing], "-interpolate", "-gt3min", 1
    srilm("ngram-count", "-text", text, *options, "-lm", out)
    return out


def beside(test: Path, options: Iterable[object], *models: BackoffModel) -> list[float]:
    """The perplexity that `ngram` prints with these options, and then those of our models."""
    report = srilm("ngram", *options, "-ppl", test)
    fields = re.search(r"(\d+) OOVs\s+(\d+) zeroprobs.* ppl= (\S+)", report)
    ours = [perplexity(model, read_text(test)) for model in models]
    if not fields or any(result.oovs != int(fields[1]) + int(fields[2]) for result in ours):
        raise SystemExit(f"{test}: SRILM scored other tokens than we did:\n{report}")
    return [float(fields[3]), *(result.ppl for result in ours)]


def against_interpolation(title: str, model: BackoffModel, domains: list[Domain]) -> None:
    def tuned_on_dev(domain: Domain) -> BackoffModel:
        models = [model, train(domain.adapt)]
        return mix(models, tune_weights(models, domain.dev))

    methods = {
        "`train`, then `mix --tune` on dev": tuned_on_dev,
        "`interpolate`": lambda domain: interpolate(model, domain.adapt),
        "`best`": lambda domain: adapt_best(model, domain.adapt),
    }
    perplexity_table(title, domains, methods)


def without_unknown(model: BackoffModel) -> BackoffModel:
    """SRILM leaves unknown words out of a perplexity only if their probability is zero."""
    logprob = [level.copy() for level in model.logprob]
    logprob[1][model.vocabulary.unknown] = LOG_ZERO
    return BackoffModel(model.trie, logprob, model.backoff)


def mixture_rows(data: Path, background: Path, work: Path) -> Iterable[list[str]]:
    model = read_lm(background)
    for domain in read_domains(data):
        in_domain = srilm_train(
            written(domain.adapt, work / "adapt.txt"), "kn", work / "adapt.arpa"
        )
        models = [model, read_lm(in_domain)]
        weights = tune_weights(models, domain.dev)
        figures = beside(
            written(domain.test, work / "test.txt"),
            ["-lm", background, "-mix-lm", in_domain, "-lambda", weights[0]],
            mix(models, weights),
            adapt_best(model, domain.adapt),
        )
        yield [domain.name, *(f"{x:.1f}" for x in figures), f"{1 - figures[-1] / figures[0]:.1%}"]


def basic_rows(data: Path, work: Path) -> Iterable[list[str]]:
    """On the large text of the first domain."""
    domain = read_domains(data)[0]
    large = read_text(data / f"text/domains/{domain.name}.large.txt.xz")
    text, test = written(large, work / "large.txt"), written(domain.test, work / "test.txt")

    def row(name: str, options: Iterable[object], model: BackoffModel) -> list[str]:
        return [name, *(f"{x:.2f}" for x in beside(test, options, model))]

    for smoothing in SMOOTHINGS:
        theirs = srilm_train(text, smoothing, work / f"{smoothing}.arpa")
        yield row(f"train, {smoothing}", ["-lm", theirs], train(large, smoothing=smoothing))
    arpa, pruned = work / "kn.arpa", work / "pruned.arpa"
    model = read_lm(arpa)
    for threshold in (1e-6, 1e-5):
        srilm("ngram", "-lm", arpa, "-prune", threshold, "-write-lm", pruned)
        size = sum(map(int, re.findall(r"^ngram \d+=(\d+)", pruned.read_text(), re.MULTILINE)))
        yield row(f"prune to {size} n-grams", ["-lm", pruned], prune(model, size=size))

    # SRILM takes the two marginals as unigram models, so it gets one of each text.
    words = work / "words.txt"
    write_lines(model.vocabulary, words)
    marginals = work / "adapted.1.arpa", work / "base.1.arpa"
    for source, out in zip(
        [written(domain.adapt, work / "adapt.txt"), text], marginals, strict=True
    ):
        options = "-order", 1, "-wbdiscount", "-interpolate", "-vocab", words
        srilm("ngram-count", *options, "-text", source, "-lm", out)
    options = ["-lm", arpa, "-adapt-marginals", marginals[0], "-base-marginals", marginals[1]]
    yield row("marginals, β = 0.5", options, adapt_marginals(model, domain.adapt))


def main() -> None:
    data, work = folders(__doc__)
    domains, model = read_domains(data), read_lm(work / "background.bin")
    against_interpolation("Adapting to 12,000 words, with their new words", model, domains)
    pruned = read_lm(data / "lattices/lm.arpa.xz")
    against_interpolation("The same, from the lattices' pruned model", pruned, domains)
    if not (shutil.which("ngram") and shutil.which("ngram-count")):
        print("\nSRILM's ngram and ngram-count are not on the PATH, so its tables are left out.")
        return
    scratch = work / "srilm"
    scratch.mkdir(exist_ok=True)
    print_table("SRILM: the basic methods", ["method", "SRILM", "ours"], basic_rows(data, scratch))
    background = scratch / "background.arpa"
    write_lm(without_unknown(model), background)
    print_table(
        "SRILM: adapting to 12,000 words, with their new words",
        ["domain", "SRILM `-mix-lm`", "`mix`", "`best`", "gain of `best`"],
        mixture_rows(data, background, scratch),
    )


if __name__ == "__main__":
    main()

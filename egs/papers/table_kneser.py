"""Kneser, Peters and Klakow (1997), tables 1 and 2: adapting to 12,000 words of a domain."""

from __future__ import annotations

from collections.abc import Callable

from printing import folders
from static_data import Chapter, Domain, Speech, adapted, perplexity_table, read_domains

from kaldi_lmadapt.lm.corpus import Corpus, read_text
from kaldi_lmadapt.lm.files import read_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.lm.smoothing import train

CHAINS = [
    "marginals:beta=0.5",
    "marginals:beta=1",
    "marginals:beta=0.5,normalize=accelerated",
    "marginals:beta=1,normalize=accelerated",
    "gis:iterations=1",
    "gis:iterations=10",
    "fill-up",
]


def domain_methods(model: BackoffModel) -> dict[str, Callable[[Domain], BackoffModel]]:
    return {
        "background": lambda _: model,
        **{f"`{c}`": lambda domain, c=c: adapted(c, model, domain.adapt) for c in CHAINS},
        "adaptation text alone": lambda domain: train(
            domain.adapt, model.order, vocabulary=model.vocabulary
        ),
    }


def first_half(chapter: Chapter) -> Corpus:
    return Corpus.from_sentences(utterance.reference for utterance in chapter[: len(chapter) // 2])


def main() -> None:
    data, work = folders(__doc__)
    domains = read_domains(data)
    bigram, trigram = train(read_text(work / "background.txt"), 2), read_lm(work / "background.bin")
    perplexity_table("Kneser, table 1: bigrams", domains, domain_methods(bigram))
    perplexity_table("Kneser, table 2: trigrams", domains, domain_methods(trigram))

    speech = Speech(data, work)
    methods = {
        f"`{chain}`": lambda chapter, c=chain: adapted(c, speech.model, first_half(chapter))
        for chain in [*CHAINS[:3], *CHAINS[-2:], "interpolate", "best"]
    }
    speech.table(
        "Kneser: the second half of each chapter, adapted to the references of the first",
        {"background": lambda _: speech.model, **methods},
        scored=lambda chapter: chapter[len(chapter) // 2 :],
    )


if __name__ == "__main__":
    main()

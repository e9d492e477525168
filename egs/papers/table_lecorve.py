"""Lecorvé, Gravier and Sébillot (2009), tables 3 and 4: a topic corpus for each chapter."""

from __future__ import annotations

from printing import folders
from static_data import Speech, first_pass

from kaldi_lmadapt.adapt.chain import parse_chain
from kaldi_lmadapt.adapt.chain.evidence import Evidence
from kaldi_lmadapt.adapt.retrieval import Collection, read_collection
from kaldi_lmadapt.lm.lemmas import lemmatizer

CHAINS = [
    "interpolate",
    "marginals:beta=1",
    "terminology:size=500,lemmas=en",
    "terminology:size=5000,lemmas=en",
    "terminology:size=500,lemmas=en,gather=lemma",
    "terminology:size=5000,lemmas=en,gather=lemma",
    "terminology:size=5000,lemmas=en,gather=all",
    "marginals:beta=0.5",
]


def table(title: str, speech: Speech, collection: Collection, names: list[str]) -> None:
    chains = {name: parse_chain(f"retrieve+{name}") for name in names}
    methods = {
        f"`{name}`": lambda chapter, chain=chain: chain(
            speech.model, Evidence(first_pass(chapter), collection=collection)
        )
        for name, chain in chains.items()
    }
    speech.table(title, {"background": lambda _: speech.model, **methods}, lemma=lemmatizer("en"))


def main() -> None:
    data, work = folders(__doc__)
    speech, books = Speech(data, work), read_collection(work / "background.txt")
    table("Lecorvé, tables 3 and 4: after `retrieve` from the books", speech, books, CHAINS)
    articles = read_collection(data / "text/articles.txt.xz")
    table("Lecorvé: after `retrieve` from the articles", speech, articles, CHAINS[1:4])


if __name__ == "__main__":
    main()

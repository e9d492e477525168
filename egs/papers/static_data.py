"""What the tables of static methods share: the domains' texts, and the lattices."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from printing import gain_cell, print_table

from kaldi_lmadapt.adapt.chain import parse_chain
from kaldi_lmadapt.adapt.chain.evidence import Evidence
from kaldi_lmadapt.adapt.mixture import translation
from kaldi_lmadapt.kaldi.log import progress
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import read_table, read_transcripts
from kaldi_lmadapt.lattice.archive import read_lattices
from kaldi_lmadapt.lattice.rescoring import ExpandedLattice, Expander, OldScores
from kaldi_lmadapt.lm.corpus import Corpus, read_text
from kaldi_lmadapt.lm.files import read_lm, write_lm
from kaldi_lmadapt.lm.model import BackoffModel, LanguageModel
from kaldi_lmadapt.lm.perplexity import perplexity
from kaldi_lmadapt.scoring.error_rate import Errors, count_errors, total

FIRST_PASS_SCALE = 1 / 14
_SETTINGS = list(product((1 / 12, 1 / 14, 1 / 16), (0, 0.5)))  # acoustic scale, word penalty


def adapted(chain: str, model: BackoffModel, text: Corpus) -> BackoffModel:
    """Without new words, so that all models of a table score the same tokens."""
    return parse_chain(chain)(model, Evidence(text, new_words=False))


@dataclass(frozen=True)
class Domain:
    name: str
    adapt: Corpus
    dev: Corpus
    test: Corpus


def read_domains(data: Path) -> list[Domain]:
    folder = data / "text/domains"
    names = sorted(path.name.split(".")[0] for path in folder.glob("*.adapt.txt"))
    parts = ("adapt", "dev", "test")
    return [Domain(n, *(read_text(folder / f"{n}.{part}.txt") for part in parts)) for n in names]


def perplexity_table(
    title: str, domains: Sequence[Domain], methods: Mapping[str, Callable[[Domain], LanguageModel]]
) -> None:
    """Test perplexities, and their mean gain over the first method."""

    def rows() -> Iterable[list[str]]:
        baseline = None
        for name, method in methods.items():
            values = np.array([perplexity(method(domain), domain.test).ppl for domain in domains])
            baseline = values if baseline is None else baseline
            yield [name, *(f"{x:.1f}" for x in values), f"{np.mean(1 - values / baseline):.1%}"]

    print_table(title, ["model", *(domain.name for domain in domains), "gain"], rows())


@dataclass(frozen=True)
class Utterance:
    """`lattice` has no model's scores in it."""

    reference: list[str]
    first_pass: list[str]
    lattice: ExpandedLattice


Chapter = list[Utterance]


@dataclass(frozen=True)
class Outcome:
    references: list[list[str]]
    hypotheses: list[list[str]]
    ppl: float

    def errors(self, spelling: Callable[[str], str] = str) -> list[Errors]:
        pairs = zip(self.references, self.hypotheses, strict=True)
        return [count_errors(*(list(map(spelling, side)) for side in pair)) for pair in pairs]

    def cells(self, baseline: Outcome) -> list[str]:
        """The columns of `SPEECH_HEADER`."""
        errors = self.errors()
        return [
            f"{self.ppl:.1f}",
            f"{1 - self.ppl / baseline.ppl:.1%}",
            f"{total(errors).wer:.2f}",
            gain_cell(baseline.errors(), errors),
        ]


SPEECH_HEADER = ["model", "perplexity", "gain", "WER", "gain (95% interval)"]


class Speech:
    """The lattices by chapter, ready to be scored by any model of up to their model's order."""

    def __init__(self, data: Path, work: Path) -> None:
        folder, store = data / "lattices", work / "lattice_model.bin"
        source = folder / "lm.arpa.xz"
        if not store.is_file() or store.stat().st_mtime < source.stat().st_mtime:
            write_lm(read_lm(source), store)
        self.model: BackoffModel = read_lm(store)
        self._symbols = symbols = SymbolTable.read(folder / "words.txt")
        old = OldScores(self.model, symbols)
        expander = Expander(self.model, symbols, full_histories=True)
        references, groups = read_transcripts(folder / "text"), read_table(folder / "utt2chapter")
        chapters: dict[str, Chapter] = {}
        for key, lattice in progress(read_lattices(f"ark:{folder / 'lat.1.gz'}"), "lattices"):
            first_pass = self._spelled(lattice.best_path(FIRST_PASS_SCALE))
            utterance = Utterance(
                references[key], first_pass, expander.expand(old.subtract(lattice))
            )
            chapters.setdefault(groups[key], []).append(utterance)
        self.chapters = [chapters[name] for name in sorted(chapters)]

    def _spelled(self, labels: list[int]) -> list[str]:
        return [word for word in self._symbols.spell(labels) if word.lower() != "<unk>"]

    def _decode(self, model: LanguageModel, chapter: Chapter) -> list[list[list[str]]]:
        """By setting and utterance, the best words."""
        ids = translation(self.model.vocabulary, model.vocabulary)
        rows = [utterance.lattice.ngrams for utterance in chapter]
        logprobs = model.logprobs(ids[np.concatenate(rows)])
        pieces = np.split(logprobs, np.cumsum([len(part) for part in rows])[:-1])
        lattices = [
            u.lattice.plus_logprobs(piece) for u, piece in zip(chapter, pieces, strict=True)
        ]
        return [
            [self._spelled(lattice.best_path(*setting)) for lattice in lattices]
            for setting in _SETTINGS
        ]

    def rescore(
        self,
        adapt: Callable[[Chapter], LanguageModel],
        scored: Callable[[Chapter], Chapter] = list,
    ) -> Outcome:
        """Rescore the `scored` part of each chapter with a model adapted to that chapter.

        The odd chapters get the acoustic scale and word penalty that suit the even ones best, and
        the other way round, so that every word is a test word.
        """
        references, decoded, errors, logprob, tokens = [], [], [], 0.0, 0
        for chapter in progress(self.chapters, "chapters", len(self.chapters)):
            model, part = adapt(chapter), scored(chapter)
            references.append([utterance.reference for utterance in part])
            decoded.append(self._decode(model, part))
            errors.append(
                [total(map(count_errors, references[-1], best)).errors for best in decoded[-1]]
            )
            result = perplexity(model, Corpus.from_sentences(references[-1]))
            logprob += result.logprob
            tokens += result.words - result.oovs + result.sentences
        settings = [np.argmin(np.sum(errors[1 - half :: 2], axis=0)) for half in (0, 1)]
        return Outcome(
            [words for chapter in references for words in chapter],
            [words for i, trials in enumerate(decoded) for words in trials[settings[i % 2]]],
            10 ** (-logprob / tokens),
        )

    def table(
        self,
        title: str,
        methods: Mapping[str, Callable[[Chapter], LanguageModel]],
        scored: Callable[[Chapter], Chapter] = list,
        lemma: Callable[[str], str] | None = None,
    ) -> None:
        """Perplexity and error rates, with gains over the first method."""

        def rows() -> Iterable[list[str]]:
            baseline = None
            for name, method in methods.items():
                outcome = self.rescore(method, scored)
                baseline = baseline or outcome
                lemmas = [f"{total(outcome.errors(lemma)).wer:.2f}"] if lemma else []
                yield [name, *outcome.cells(baseline), *lemmas]

        print_table(title, SPEECH_HEADER + ["LER"] * bool(lemma), rows())


def first_pass(chapter: Chapter) -> Corpus:
    return Corpus.from_sentences(utterance.first_pass for utterance in chapter)

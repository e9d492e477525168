"""Wang and Stolcke (2007), tables 1 to 3: mixtures, marginals and MAP across genres.

The speech is read from books. Articles and the domains' large texts play the paper's broadcast
news, the large model of another genre; a sample of the books plays its small in-genre corpus.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from static_data import FIRST_PASS_SCALE, Chapter, Speech, first_pass, folders

from kaldi_lmadapt.adapt.counts.map_estimation import map1, map2
from kaldi_lmadapt.adapt.marginals import adapt_marginals
from kaldi_lmadapt.adapt.mixture import Mixture, em_weights, translation, tune_weights
from kaldi_lmadapt.adapt.mixture.log_linear import log_linear, tune_log_linear
from kaldi_lmadapt.lm.corpus import Corpus, read_text
from kaldi_lmadapt.lm.model import BackoffModel, LanguageModel
from kaldi_lmadapt.lm.smoothing import train

ARTICLE_WORDS, SEED_WORDS, TUNING_WORDS = 3_000_000, 300_000, 10_000
Method = Callable[[Chapter], LanguageModel]


def sample(text: Corpus, words: int, offset: int = 0) -> Corpus:
    """Evenly spread sentences. Other offsets give other sentences."""
    return text.select(np.arange(offset, len(text), max(len(text.tokens) // words, 2)))


def joined(texts: Sequence[Corpus]) -> Corpus:
    return Corpus.from_sentences(words for text in texts for words in text)


def fixed(model: LanguageModel) -> Method:
    return lambda _: model


def tuned_on(text: Corpus, *models: BackoffModel) -> Mixture:
    return Mixture(models, tune_weights(models, text))


def by_chapter(*models: BackoffModel) -> Method:
    return lambda chapter: tuned_on(first_pass(chapter), *models)


def by_lattices(speech: Speech, mixture: Mixture) -> Method:
    ids = translation(speech.model.vocabulary, mixture.vocabulary)

    def adapt(chapter: Chapter) -> Mixture:
        lattices = [utterance.lattice for utterance in chapter]
        rows = ids[np.concatenate([own.ngrams for own in lattices])]
        scored = [own.plus_logprobs(mixture.logprobs(ids[own.ngrams])) for own in lattices]
        pairs = zip(scored, lattices, strict=True)
        counts = np.concatenate(
            [new.posteriors(FIRST_PASS_SCALE)[own.scored] for new, own in pairs]
        )
        used = (counts > 1e-4) & (rows[:, -1] != mixture.vocabulary.unknown)
        return mixture.with_weights(em_weights(mixture.probabilities(rows[used]), counts[used]))

    return adapt


def main() -> None:
    data, work = folders(__doc__)
    speech, books = Speech(data, work), read_text(work / "background.txt")
    articles = read_text(data / "text/articles.txt.xz")
    sources = [sample(articles, ARTICLE_WORDS)]
    sources += map(read_text, sorted((data / "text/domains").glob("*.large.txt.xz")))
    other, seed = joined(sources), sample(books, SEED_WORDS)
    spare = [sample(articles, ARTICLE_WORDS, 1), sample(books, SEED_WORDS, 1)]
    both_genres = joined([sample(text, TUNING_WORDS) for text in spare])

    def pair(smoothing: str) -> list[BackoffModel]:
        words = speech.model.vocabulary
        return [train(text, smoothing=smoothing, vocabulary=words) for text in (other, seed)]

    large, small = pair("kn")
    static = tuned_on(both_genres, large, small)
    # Hypotheses of the lattices' own, stronger model would pass its knowledge on.
    speech.redo_first_pass(static)
    hypotheses = joined([first_pass(chapter) for chapter in speech.chapters])
    supervised = adapt_marginals(large, seed)
    speech.table(
        "Wang and Stolcke, tables 1 and 2: Kneser-Ney",
        {
            "static mixture": fixed(static),
            "weights for the set": fixed(tuned_on(hypotheses, large, small)),
            "weights for each chapter": by_chapter(large, small),
            "the same, from lattices": by_lattices(speech, static),
            "with unsupervised marginals": lambda chapter: tuned_on(
                first_pass(chapter), adapt_marginals(large, first_pass(chapter)), small
            ),
            "with supervised marginals": by_chapter(supervised, small),
            "log-linear, weights for the set": fixed(
                log_linear([large, small], tune_log_linear([large, small], hypotheses))
            ),
        },
    )

    large, small = pair("wb")
    first, second = map1(large, seed, sources), map2(large, seed, other, new_words=False)
    adapted = [first, second, supervised, small]
    speech.table(
        "Wang and Stolcke, table 3: Witten-Bell",
        {
            "static mixture": fixed(tuned_on(both_genres, large, small)),
            "weights for each chapter": by_chapter(large, small),
            "with MAP-1": by_chapter(first, small),
            "with MAP-2": by_chapter(second, small),
            "with MAP-2 and supervised marginals": by_chapter(adapt_marginals(second, seed), small),
            "log-linear: MAP-1, MAP-2, Kneser-Ney marginals, in-genre": fixed(
                log_linear(adapted, tune_log_linear(adapted, hypotheses))
            ),
        },
    )
    speech.table(
        "Wang and Stolcke: MAP without the in-genre model",
        {"other genre": fixed(large), "MAP-1": fixed(first), "MAP-2": fixed(second)},
    )


if __name__ == "__main__":
    main()

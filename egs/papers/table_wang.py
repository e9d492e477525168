"""Wang and Stolcke (2007), tables 1 to 3: mixtures, marginals and MAP across genres.

Each row is one run of `two_pass`, whose first pass has the static mixture. The speech is read from
books. Articles and the domains' large texts play the paper's broadcast news, the large model of
another genre; a sample of the books plays its small in-genre corpus.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from printing import folders

import kaldi_lmadapt as lma
from kaldi_lmadapt.adapt.counts.map_estimation import map2
from kaldi_lmadapt.kaldi.text import read_transcripts

ARTICLE_WORDS, SEED_WORDS, TUNING_WORDS = 3_000_000, 300_000, 10_000


def sample(text: lma.Corpus, words: int, offset: int = 0) -> lma.Corpus:
    """Evenly spread sentences. Other offsets give other sentences."""
    return text.select(np.arange(offset, len(text), max(len(text.tokens) // words, 2)))


def joined(texts: Sequence[lma.Corpus]) -> lma.Corpus:
    return lma.Corpus.from_sentences(words for text in texts for words in text)


def main() -> None:
    data, work = folders(__doc__)
    books = lma.read_text(work / "background.txt")
    articles = lma.read_text(data / "text/articles.txt.xz")
    domains = map(lma.read_text, sorted((data / "text/domains").glob("*.large.txt.xz")))
    other, seed = joined([sample(articles, ARTICLE_WORDS), *domains]), sample(books, SEED_WORDS)
    spare = [sample(articles, ARTICLE_WORDS, 1), sample(books, SEED_WORDS, 1)]
    both_genres = joined([sample(text, TUNING_WORDS) for text in spare])

    # One vocabulary for all, as in the paper, so that no row gains by new words.
    words = lma.train(joined([other, seed]), 1).vocabulary
    large, small = (lma.train(text, vocabulary=words) for text in (other, seed))
    static = lma.mix([large, small], lma.tune_weights([large, small], both_genres))
    supervised = lma.adapt_marginals(large, seed)
    with_map = map2(large, seed, other, new_words=False)
    rows = {
        "static mixture": {"beta": 0, "mode": "rescore"},
        "weights for each chapter, rescoring": {
            "mix_lm": [large, small],
            "beta": 0,
            "mode": "rescore",
        },
        "weights for each chapter": {"mix_lm": [large, small], "beta": 0},
        "with unsupervised marginals": {"mix_lm": [large, small]},
        "with supervised marginals": {"mix_lm": [supervised, small], "beta": 0},
        "with MAP-2": {"mix_lm": [with_map, small], "beta": 0},
        "`--text` with the in-genre corpus": {"text": seed},
    }

    test = data / "posteriors/test"
    speech = lma.Posteriors(test / "logp.ark.xz", data / "posteriors/tokens.txt")
    references, baseline = read_transcripts(test / "text"), None
    shared = {"utt2group": test / "utt2chapter", "spelled_words": False, "keep_models": False}
    print("| method | WER | gain |\n|---|---|---|")
    for name, options in rows.items():
        text = lma.two_pass(speech, static, work / "wang", **shared, **options).text
        baseline = baseline or text
        comparison = lma.compare_systems(references, baseline, text)
        gain = "{:.1f}% ({:.1f} to {:.1f})".format(comparison.gain, *comparison.gain_interval)
        wer = lma.word_errors(references, text).wer
        print(f"| {name} | {wer:.2f} | {'' if text is baseline else gain} |", flush=True)


if __name__ == "__main__":
    main()

"""Martin, Liermann and Ney's tables: varigrams, caches, topics and word-graph rescoring."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from dynamic_data import WEIGHTS, OnlineSpeech
from printing import folders, named_rows, print_table, with_gain

from kaldi_lmadapt import BackoffModel, Corpus, perplexity, read_text, train
from kaldi_lmadapt.adapt.dynamic import DynamicModel
from kaldi_lmadapt.lm.counts import count_ngrams, training_vocabulary
from kaldi_lmadapt.lm.topics import cluster_documents, train_topics
from kaldi_lmadapt.lm.varigram import (
    CRITERIA,
    estimate_by_singletons,
    extended_counts,
    find_extensions,
    train_varigram,
)

VOCABULARY_SIZE = 20_000
DEV_ARTICLES, TEST_ARTICLES = 20, 60
SMALL_CORPUS = 4_000_000
WORDS_PER_HISTORY = (1000, 300, 100)


def documents(text: Corpus, first: int, stop: int) -> Corpus:
    starts = text.document_starts[first : stop + 1]
    chosen = text.select(np.arange(starts[0], starts[-1]))
    return replace(chosen, document_starts=starts - starts[0])


def topic_models(text: Corpus, count: int, words: list[str]) -> list[BackoffModel]:
    topics = cluster_documents(text, count, vocabulary=words)
    return list(train_topics(text, topics, vocabulary=words))


def tuned_varigram(
    text: Corpus, words: list[str], criterion: str, dev: Corpus
) -> tuple[BackoffModel, int]:
    """The varigram whose number of histories suits the dev text best, and that number."""
    vocabulary = training_vocabulary(words)
    stream, table = text.marked(vocabulary), count_ngrams(text, 3, vocabulary)
    extensions = list(find_extensions(stream, vocabulary, 6, criterion, 2))
    trials = (
        (estimate_by_singletons(extended_counts(table, stream, extensions, count)), count)
        for count in (len(text.tokens) // share for share in WORDS_PER_HISTORY)
    )
    return min(trials, key=lambda trial: perplexity(trial[0], dev).ppl)


def perplexity_column(text: Corpus, dev: Corpus, test: Corpus) -> dict[str, str]:
    commonest = np.argsort(-np.bincount(text.tokens), kind="stable")[:VOCABULARY_SIZE]
    words = [text.vocabulary.words[i] for i in commonest]
    trigram = train_varigram(text, 3, vocabulary=words)
    baseline = perplexity(trigram, test).ppl

    def cell(model: BackoffModel, **settings: object) -> str:
        return with_gain(perplexity(DynamicModel(model, **settings), test).ppl, baseline)

    def tuned_cache(kind: str) -> dict[str, object]:
        trials = [{"cache": kind, "cache_weight": weight} for weight in WEIGHTS]
        return min(trials, key=lambda trial: perplexity(DynamicModel(trigram, **trial), dev).ppl)

    cache = tuned_cache("bigram")
    column = {
        "trigram": with_gain(baseline, baseline),
        "trigram + unigram cache": cell(trigram, **tuned_cache("unigram")),
        "trigram + cache": cell(trigram, **cache),
    }
    varigrams = {criterion: tuned_varigram(text, words, criterion, dev) for criterion in CRITERIA}
    for criterion, (model, histories) in varigrams.items():
        column[f"varigram by {criterion}"] = cell(model)
        column[f"… its histories and n-grams ({criterion})"] = (
            f"{histories:,} and {sum(model.sizes[3:]):,}"
        )
    varigram = varigrams["leave-one-out"][0]
    column["varigram + cache"] = cell(varigram, **cache)
    for count in (10, 20, 30):
        topics = topic_models(text, count, words)
        column |= {
            f"trigram + {count} topics": cell(trigram, topics=topics),
            f"trigram + cache + {count} topics": cell(trigram, topics=topics, **cache),
            f"varigram + cache + {count} topics": cell(varigram, topics=topics, **cache),
            f"trigram + cache + best of {count} topics": cell(
                trigram, topics=topics, topic_mix="binary", **cache
            ),
        }
    for order in (3, 5):
        column[f"Kneser-Ney {order}-gram"] = cell(train(text, order, vocabulary=words))
    return column


def error_rows(speech: OnlineSpeech, text: Corpus) -> dict[str, list[str]]:
    words = speech.model.vocabulary.words
    trigram, varigram = (train_varigram(text, order, vocabulary=words) for order in (3, 6))
    topics = topic_models(text, 20, words)
    models = {
        "varigram": DynamicModel(varigram),
        "trigram + cache": DynamicModel(trigram, cache="bigram"),
        "trigram + cache + 20 topics": DynamicModel(trigram, cache="bigram", topics=topics),
        "varigram + cache + 20 topics": DynamicModel(varigram, cache="bigram", topics=topics),
        "trigram + cache + best of 20 topics": DynamicModel(
            trigram, cache="bigram", topics=topics, topic_mix="binary"
        ),
    }
    control = speech.errors([DynamicModel(trigram)])
    rows = {"control: trigram": [speech.cell(control, control)]}
    return rows | {name: [speech.cell(speech.errors([m]), control)] for name, m in models.items()}


def main() -> None:
    data, work = folders(__doc__)
    articles, held_out = read_text(data / "text" / "articles.txt.xz"), DEV_ARTICLES + TEST_ARTICLES
    dev, test = documents(articles, 0, DEV_ARTICLES), documents(articles, DEV_ARTICLES, held_out)
    edges = articles.sentence_starts[articles.document_starts]
    small = int(np.searchsorted(edges, edges[held_out] + SMALL_CORPUS))
    texts = [documents(articles, held_out, stop) for stop in (small, len(edges) - 1)]
    columns = [perplexity_column(text, dev, test) for text in texts]
    print_table(
        f"Varigrams, caches and topics: perplexity (gain) of {len(test.tokens):,} words",
        ["model", *(f"{len(text.tokens) / 1e6:.1f}M words" for text in texts)],
        [[name, *(column[name] for column in columns)] for name in columns[0]],
    )
    print_table(
        "Varigrams, caches and topics: WER (gain)",
        ["model", "unsupervised"],
        named_rows(error_rows(OnlineSpeech(data / "lattices"), read_text(work / "background.txt"))),
    )


if __name__ == "__main__":
    main()

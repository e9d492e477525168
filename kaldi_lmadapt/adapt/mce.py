"""Minimum classification error training on N-best lists."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from kaldi_lmadapt.adapt.support.normalizers import from_scores
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log, progress
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.matching import require_overlap, word_counts
from kaldi_lmadapt.lm.model import LN10, LOG_ZERO, BackoffModel
from kaldi_lmadapt.lm.trie import offsets_from_sizes


@dataclass(frozen=True, eq=False)
class Candidates:
    """One utterance's N-best list, as `train_mce` takes it.

    Attributes:
        words: the words of each hypothesis.
        costs: each one's acoustic cost in nats, already scaled.
        errors: each one's word errors against the reference.
    """

    words: Sequence[Sequence[str]]
    costs: Sequence[float]
    errors: Sequence[int]


def loss_and_slopes(
    scores: np.ndarray, errors: np.ndarray, gamma: float, eta: float, theta: float
) -> tuple[float, np.ndarray]:
    """l = sigmoid(γ d − θ) and ∂l/∂g for each hypothesis, given each one's score g.

    W0 is the best-scoring hypothesis with the fewest errors, and its rivals are those with more.
    """
    is_rival = errors > errors.min()
    correct = np.argmax(np.where(is_rival, -np.inf, scores))
    top = scores[is_rival].max()
    slopes = np.zeros(len(scores))
    slopes[is_rival] = np.exp(eta * (scores[is_rival] - top))
    distance = top + np.log(slopes.sum() / is_rival.sum()) / eta - scores[correct]
    loss = (1 + np.tanh((gamma * distance - theta) / 2)) / 2
    slopes /= slopes.sum()
    slopes[correct] = -1
    return float(loss), gamma * loss * (1 - loss) * slopes


def _shifted(model: BackoffModel, ngrams: np.ndarray, shifts: np.ndarray) -> BackoffModel:
    """Add a base-10 shift to p(w|h) wherever h w ends in its n-gram, and normalise."""
    model, order = model.with_ngrams(ngrams), ngrams.shape[1]
    trie, score = model.trie, list(model.logprob)
    change = np.zeros(trie.size(order))
    change[trie.find(ngrams)] = shifts
    for level in range(order, model.order + 1):
        change = change[trie.suffix[level]] if level > order else change
        score[level] = score[level] + change
    return from_scores(trie, score, model.backoff)


def train_mce(
    model: BackoffModel,
    lists: Iterable[Candidates],
    *,
    order: int = 2,
    epochs: int = 5,
    step: float = 0.5,
    gamma: float = 0.5,
    eta: float = 1.0,
    theta: float = 0.0,
) -> BackoffModel:
    """Train a model by minimum classification error, so that the best hypothesis of each list wins.

    A hypothesis scores g = −cost + ln p(W). W0 has the fewest errors, and its rivals Wr have more.
    Gradient descent lowers sigmoid(γ d − θ), with d = −g(W0) + (1/η) ln mean_r exp(η g(Wr)).
    Reference: Kuo and others (2002), as given in Tsai's slides.

    Args:
        model: the starting model.
        lists: the N-best lists. Those whose hypotheses all have equal errors are passed over.
        order: the length of the n-grams that are trained. Longer ones move with their endings.
        epochs: passes over the lists.
        step: the learning rate.
        gamma, eta, theta: γ, η and θ above.

    Returns:
        The trained model, normalised.
    """
    if not 1 <= order <= model.order:
        raise LmAdaptError(f"cannot train {order}-grams. Give an order from 1 to {model.order}.")
    useful = [nbest for nbest in lists if len(set(nbest.errors)) > 1]
    if not useful:
        raise LmAdaptError(
            "no list has one hypothesis with fewer errors than another, so there is nothing to "
            "learn. Give longer lists, and references in the same letter case."
        )
    vocabulary = model.vocabulary
    text = Corpus.from_sentences(words for nbest in useful for words in nbest.words)
    require_overlap(word_counts(text), vocabulary, "the hypotheses")
    rows = text.ngrams(vocabulary, model.order)
    owners = np.repeat(np.arange(len(text)), np.diff(text.sentence_starts) + 1)
    unigrams = model.logprob[1]
    logprobs = model.logprobs(rows)
    # A word that the model cannot say costs as much as its rarest one, so its list still counts.
    is_oov = (logprobs <= LOG_ZERO) | (rows[:, -1] == vocabulary.unknown)
    logprobs[is_oov] = unigrams[unigrams > LOG_ZERO].min()
    start = LN10 * np.bincount(owners, logprobs) - np.concatenate([nbest.costs for nbest in useful])
    errors = np.concatenate([nbest.errors for nbest in useful])

    trained = ~is_oov & (rows[:, -order:] >= 0).all(axis=1)
    rows, owners = rows[trained, -order:], owners[trained]
    trie, _ = model.trie.with_order(1).with_order(order).with_ngrams(rows)
    features, shifts = trie.find(rows), np.zeros(trie.size(order))
    firsts = offsets_from_sizes(np.array([len(nbest.costs) for nbest in useful]))
    edges, losses = np.searchsorted(owners, firsts), np.zeros(epochs)
    visits = product(range(epochs), range(len(useful)))
    for epoch, i in progress(visits, "lists", epochs * len(useful)):
        hypotheses, uses = slice(firsts[i], firsts[i + 1]), slice(edges[i], edges[i + 1])
        ranks = owners[uses] - firsts[i]
        scores = start[hypotheses] + np.bincount(
            ranks, shifts[features[uses]], hypotheses.stop - hypotheses.start
        )
        loss, slopes = loss_and_slopes(scores, errors[hypotheses], gamma, eta, theta)
        np.subtract.at(shifts, features[uses], step * slopes[ranks])
        losses[epoch] += loss / len(useful)
    log.info(
        "mean loss of %d lists by epoch: %s", len(useful), " ".join(f"{x:.4f}" for x in losses)
    )
    moved = np.abs(shifts) > 1e-6
    return _shifted(model, trie.ngrams(order)[moved], shifts[moved] / LN10)

"""Slow, plain versions of the definitions, which share no code with the package."""

import itertools
import math
import random


class PlainModel:
    """An ARPA model as dictionaries of base-10 logarithms, keyed by tuples of words."""

    def __init__(self, logprob, backoff):
        self.logprob, self.backoff = logprob, backoff
        self.order = max(map(len, logprob))
        self.words = [ngram[0] for ngram in logprob if len(ngram) == 1 and ngram != ("<s>",)]

    @classmethod
    def parse(cls, text):
        logprob, backoff, order = {}, {}, 0
        for line in text.splitlines():
            if line.endswith("-grams:"):
                order = int(line[1:-7])
            elif order and len(fields := line.split()) > order:
                ngram = tuple(fields[1 : order + 1])
                logprob[ngram] = float(fields[0])
                backoff[ngram] = float(fields[-1]) if len(fields) > order + 1 else 0
        return cls(logprob, backoff)

    def arpa(self):
        orders = [[g for g in self.logprob if len(g) == n] for n in range(1, self.order + 1)]
        lines = ["\\data\\", *(f"ngram {n}={len(ngrams)}" for n, ngrams in enumerate(orders, 1))]
        for n, ngrams in enumerate(orders, 1):
            lines += ["", f"\\{n}-grams:"]
            for ngram in ngrams:
                weight = f"\t{self.backoff[ngram]:.8f}" if self.backoff.get(ngram) else ""
                lines.append(f"{self.logprob[ngram]:.8f}\t{' '.join(ngram)}{weight}")
        return "\n".join([*lines, "", "\\end\\", ""])

    def p(self, history, word):
        history = tuple(history)[max(0, len(history) - self.order + 1) :]
        if (*history, word) in self.logprob:
            return 10 ** self.logprob[(*history, word)]
        return 10 ** self.backoff.get(history, 0) * self.p(history[1:], word) if history else 0

    def cost(self, sentence):
        """The exact cost in nats."""
        words = ["<s>", *sentence, "</s>"]
        return -sum(math.log(self.p(words[:i], words[i])) for i in range(1, len(words)))

    def cheapest_cost(self, sentence):
        """The cost if any history may back off, even for a listed word."""

        def rest(history, words):
            if not words:
                return 0
            costs, ngram = [], (*history, words[0])
            if ngram in self.logprob:
                kept = ngram[1:] if len(ngram) == self.order else ngram
                costs.append(rest(kept, words[1:]) - self.logprob[ngram])
            if history:
                costs.append(rest(history[1:], words) - self.backoff.get(history, 0))
            return min(costs)

        return math.log(10) * rest(("<s>",)[: self.order - 1], (*sentence, "</s>"))

    def histories(self):
        """Every history that a sentence can have, listed or not."""
        words = [word for word in self.words if word != "</s>"]
        for length in range(self.order):
            yield from itertools.product(words, repeat=length)
            if length:
                yield from (("<s>", *rest) for rest in itertools.product(words, repeat=length - 1))

    def marginal(self):
        """Word frequencies in the model's own text, from the chain over whole histories."""
        start = ("<s>",)[: self.order - 1]
        moves, states = {}, {start: 1.0}
        for _ in range(150):
            following, marginal = {}, dict.fromkeys(self.words, 0.0)
            for history, share in states.items():
                if history not in moves:
                    moves[history] = [(word, self.p(history, word)) for word in self.words]
                for word, p in moves[history]:
                    grown = (*history, word)[max(0, len(history) + 2 - self.order) :]
                    target = start if word == "</s>" else grown
                    following[target] = following.get(target, 0) + share * p
                    marginal[word] += share * p
            states = following
        return {word: share / sum(marginal.values()) for word, share in marginal.items()}


def random_model(seed, order=3, words="abcd", gaps=False):
    """A normalised model. Suffixes may be missing, and with `gaps` contexts too."""
    rng = random.Random(seed)
    predicted = [*words, "</s>"]
    weights = [rng.uniform(0.2, 1) for _ in predicted]
    unigrams = {(w,): math.log10(x / sum(weights)) for w, x in zip(predicted, weights, strict=True)}
    model = PlainModel({("<s>",): -99, **unigrams}, {})
    for n in range(2, order + 1):
        contexts = [g for g in model.logprob if len(g) == n - 1 and g[-1] != "</s>"]
        model.order = n
        for i, context in enumerate(contexts):
            listed = rng.sample(predicted, rng.randint(0 if i else 1, len(predicted) - 2))
            room = 1 - sum(model.p(context[1:], word) for word in listed)
            shares = [rng.uniform(0.02, 1) for _ in range(len(listed) + 1)]
            for word, share in zip(listed, shares, strict=False):
                model.logprob[(*context, word)] = math.log10(share / sum(shares))
            model.backoff[context] = math.log10(shares[-1] / sum(shares) / room)
        if not any(len(g) == n for g in model.logprob):
            model.order = n - 1
            break
    if gaps:
        for ngram in [g for g in model.logprob if 1 < len(g) < model.order and rng.random() < 0.3]:
            del model.logprob[ngram]
            model.backoff.pop(ngram, None)
    items = list(model.logprob.items())
    rng.shuffle(items)
    return PlainModel(dict(items), model.backoff)


def random_sentences(seed, count=30, words="abcd", longest=6):
    rng = random.Random(seed)
    return [rng.choices(words, k=rng.randint(1, longest)) for _ in range(count)]

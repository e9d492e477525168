"""Adapt to a text as it was written and as it was spoken, and compare the two models.

Perplexity is over the test words that both models have. Prints the figures of docs/text.md.
"""

from __future__ import annotations

import argparse
import time

import numpy as np

import kaldi_lmadapt as lma


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "lm", "written", "spoken", "test":
        parser.add_argument(name)
    args = parser.parse_args()
    model, test = lma.read_lm(args.lm), lma.read_text(args.test)
    logprobs, known = {}, []
    for form in "written", "spoken":
        started = time.process_time()
        text = lma.read_documents(getattr(args, form), model.vocabulary)
        seconds = time.process_time() - started
        adapted = lma.adapt_with("best", model, text)
        rows = test.ngrams(adapted.vocabulary, adapted.order)
        known.append((rows[:, -1] >= 0) & (rows[:, -1] != adapted.vocabulary.unknown))
        logprobs[form] = adapted.logprobs(rows)
        new = len(adapted.vocabulary) - len(model.vocabulary)
        print(f"{form}: {len(text.tokens)} words, {new} new, read in {seconds:.1f} CPU seconds")
    shared = np.all(known, axis=0)
    for form, values in logprobs.items():
        ppl = 10 ** -values[shared].mean(dtype=float)
        print(f"{form}: perplexity {ppl:.2f} over {shared.sum()} of {len(shared)} tokens")


if __name__ == "__main__":
    main()

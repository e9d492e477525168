"""Adapting a Vosk directory with 200,000 words and 4M n-grams to 10,000 words of text.

The peer only unpacks the same Gr.fst and packs it again.
"""

from __future__ import annotations

import argparse
import random
import shutil
from collections.abc import Iterator
from pathlib import Path

from measure import Row, in_child, run

import kaldi_lmadapt as lma

WORDS, NGRAMS, TEXT_WORDS = 200_000, 4_000_000, 10_000
MOST_SECONDS, MOST_MEGABYTES = 10, 1000
GRAMMAR = "vosk/graph/Gr.fst"


def configure(parser: argparse.ArgumentParser) -> None:
    """These rows take no options."""


def _prepare() -> str:
    """An `ngram` Gr.fst with its ids in a random order, as a lookahead graph has them."""
    from kaldi_lmadapt.adapt.support.new_words import with_rare_words
    from kaldi_lmadapt.wfst.formats.embedded_symbols import pack_table
    from kaldi_lmadapt.wfst.lookahead import GrammarLayout

    model = lma.read_lm("large.bin")
    padding = [f"WORD{number}" for number in range(WORDS - model.sizes[0])]
    model = lma.prune(with_rare_words(model, padding), size=NGRAMS)
    words = list(model.vocabulary)
    random.Random(0).shuffle(words)
    symbols = lma.SymbolTable.for_words(words)
    Path(GRAMMAR).parent.mkdir(parents=True, exist_ok=True)
    GrammarLayout.of_acceptor(symbols, "ngram", (pack_table(symbols),) * 2).write(model, GRAMMAR)
    return f"{model.sizes[0]:,} words, {len(padding):,} of them made up"


def _perplexities() -> str:
    text = lma.read_text("vosk.txt")
    before, after = (lma.perplexity(lma.read_lm(name), text).ppl for name in ("vosk", "vosk_new"))
    if not after < before:
        raise SystemExit(f"adapting took the text's perplexity from {before} to {after}")
    return f"the text's perplexity {before:.0f} to {after:.0f}"


def rows(args: argparse.Namespace) -> Iterator[Row]:
    size = in_child(_prepare)
    run(f"awk '{{ print; words += NF }} words >= {TEXT_WORDS} {{ exit }}' adapt.txt > vosk.txt")
    shutil.rmtree("vosk_new", ignore_errors=True)
    ours = run("kaldi-lmadapt adapt --text=vosk.txt vosk vosk_new")
    job = f"adapt a Vosk directory of {NGRAMS / 1e6:.0f}M n-grams"
    check = f"{size}; {in_child(_perplexities)}"
    yield Row(job, "the limit", ours.seconds, MOST_SECONDS, "s", 1, check)
    yield Row("its peak memory", "the limit", ours.megabytes, MOST_MEGABYTES, "MB", 1)
    if not shutil.which("fstconvert"):
        yield Row.skipped(job, "OpenFst's fstconvert is not on the PATH")
        return
    peer = run(f"fstconvert --fst_type=vector {GRAMMAR} | fstconvert --fst_type=ngram > peer.fst")
    yield Row(job, "`fstconvert`, there and back", ours.seconds, peer.seconds, "s", 1)

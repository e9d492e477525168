"""Adapting a Vosk directory with 200,000 words and 4M n-grams to 10,000 words of text.

The peer only unpacks the same Gr.fst and packs it again. Further rows add words to Vosk's small
Korean model, and measure the memory that a model with a G.carpa takes.
"""

from __future__ import annotations

import argparse
import random
import re
import shlex
import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from measure import Row, absolute, in_child, run

import kaldi_lmadapt as lma

WORDS, NGRAMS, TEXT_WORDS = 200_000, 4_000_000, 10_000
MOST_SECONDS, MOST_MEGABYTES = 10, 1000
GRAMMAR = "vosk/graph/Gr.fst"
NEW_WORDS = 100
MOST_FIRST_SECONDS, MOST_ADDING_SECONDS, MOST_ADDING_MEGABYTES = 300, 30, 2000
MOST_TIMES_CARPA = 3
CHAIN = Path(__file__).absolute().parents[1] / "tests/fixtures/chain"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--vosk-korean", type=absolute, help="the folder of vosk-model-small-ko")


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


def _adapting_rows() -> Iterator[Row]:
    size = in_child(_prepare)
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


def _list_new_words(model: Path) -> None:
    """The commonest written words of the Korean talks that the model lacks."""
    known = lma.ModelDirectory(model).symbols.labels
    words = Path("data/korean/other-talks.txt").read_text("utf-8").split()
    counts = Counter(word for word in words if re.fullmatch("[가-힣]+", word) and word not in known)
    lines = [f"{word}\n" for word, _ in counts.most_common(NEW_WORDS)]
    Path("korean.txt").write_text("".join(lines), "utf-8")


def _words_that_vosk_finds() -> str:
    import vosk

    vosk.SetLogLevel(-1)
    model = vosk.Model("korean")
    words = Path("korean.txt").read_text("utf-8").split()
    return f"vosk loads it and has {sum(model.vosk_model_find_word(w) > 0 for w in words)} of them"


def _new_word_rows(model: Path | None) -> Iterator[Row]:
    job = f"`boost` {NEW_WORDS} new words into Vosk's small Korean model"
    if not model:
        yield Row.skipped(job, "no --vosk-korean")
        return
    in_child(_list_new_words, model)
    shutil.rmtree("cache", ignore_errors=True)
    command = "XDG_CACHE_HOME=$PWD/cache kaldi-lmadapt boost --normalize-text=false korean.txt"
    command += f" {shlex.quote(str(model))} korean"
    first = run(command)
    later = run(command)
    check = in_child(_words_that_vosk_finds)
    yield Row(job, "the limit", later.cpu, MOST_ADDING_SECONDS, "CPU s", 1, check)
    yield Row("its peak memory", "the limit", later.megabytes, MOST_ADDING_MEGABYTES, "MB", 1)
    check = f"{first.megabytes:,.0f} MB"
    yield Row("the first time", "the limit", first.cpu, MOST_FIRST_SECONDS, "CPU s", 1, check)


def _lay_out_large() -> None:
    """The tests' small graph, beside a G.carpa of the books with the graph's words."""
    places = {"am": "am/final.mdl", "graph": "graph/HCLG.fst", "rescore": "lang/G.fst"}
    for folder, name in {**places, "graph/phones": "lang/phones/word_boundary.int"}.items():
        Path("carpa", folder).mkdir(parents=True, exist_ok=True)
        shutil.copy(CHAIN / name, Path("carpa", folder))
    model = lma.read_lm("large.bin")
    labels = lma.SymbolTable.read(CHAIN / "lang/words.txt").labels
    further = [word for word in model.vocabulary if word not in labels]
    symbols = lma.SymbolTable(labels | {word: i for i, word in enumerate(further, len(labels))})
    symbols.write("carpa/graph/words.txt")
    lma.write_lm(model, "carpa/rescore/G.carpa", words=symbols)


def _memory_rows() -> Iterator[Row]:
    in_child(_lay_out_large)
    size = Path("carpa/rescore/G.carpa").stat().st_size / 2**20
    Path("phrases.txt").write_text("UNITED STATES\nCONGRESS\n")
    paths = "--g2p=none carpa carpa_new"
    commands = {
        "`adapt`": f"kaldi-lmadapt adapt --text=vosk.txt {paths}",
        "`adapt --method=best`": f"kaldi-lmadapt adapt --method=best --text=vosk.txt {paths}",
        "`boost`": f"kaldi-lmadapt boost phrases.txt {paths}",
        "`ppl`, which holds the model": "kaldi-lmadapt ppl carpa vosk.txt",
    }
    for name, command in commands.items():
        cost = run(f"XDG_CACHE_HOME=$PWD/cache {command}")
        job = f"peak memory with a G.carpa: {name}"
        check = f"CPU {cost.cpu:.0f} s"
        yield Row(job, "the file", cost.megabytes, size, "MB", MOST_TIMES_CARPA, check)


def rows(args: argparse.Namespace) -> Iterator[Row]:
    run(f"awk '{{ print; words += NF }} words >= {TEXT_WORDS} {{ exit }}' adapt.txt > vosk.txt")
    yield from _adapting_rows()
    yield from _memory_rows()
    yield from _new_word_rows(args.vosk_korean)

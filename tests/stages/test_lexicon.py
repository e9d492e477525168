"""Adding words to lang directories, against what prepare_lang.sh makes of the larger dictionary."""

import itertools
import random
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from kaldi_files import FOLDER, kaldi, needs_kaldi
from recipe_systems import variables

from kaldi_lmadapt import LmAdaptError, SymbolTable
from kaldi_lmadapt.lexicon.files import read_lexicon
from kaldi_lmadapt.stages import lexicon
from kaldi_lmadapt.stages.lexicon import add_words
from kaldi_lmadapt.wfst.formats.fst import Fst, read_fst, write_vector_fst

LANGS = FOLDER.with_name("langs")
NEW = {"e": [("y",)], "f": [("y", "z", "x"), ("z", "x")]}


@pytest.fixture(params=["pronprob", "no_silence", "silprob", "silprob_unk"])
def lang(request, tmp_path):
    return Path(shutil.copytree(LANGS / request.param, tmp_path / request.param))


def paths(lang, name, length, marks=False):
    """The cost of each (words, phones) of up to `length` words. `marks` keeps #1 and the like."""
    fst = read_fst(lang / name)
    words, phones = (SymbolTable.read(lang / f"{kind}.txt").symbols for kind in ("words", "phones"))
    found, stack = {}, [(fst.start, (), (), 0.0)]
    while stack:
        state, said, heard, cost = stack.pop()
        if np.isfinite(fst.finals[state]):
            found[said, heard] = min(cost + fst.finals[state], found.get((said, heard), np.inf))
        arcs = fst.arcs[fst.offsets[state] : fst.offsets[state + 1]]
        assert name == "det.fst" or (np.diff(arcs["olabel"]) >= 0).all()
        for phone, word, weight, target in arcs.tolist():
            is_heard = bool(phone) and (marks or phones[phone][0] != "#")
            if not word or (len(said) < length and words[word] != "#0"):
                more = said + (words[word],) * bool(word), heard + (phones[phone],) * is_heard
                stack.append((target, *more, cost + weight))
    return found


@pytest.mark.parametrize("name", ["L.fst", "L_disambig.fst"])
def test_costs_are_those_of_the_larger_dictionary(lang, name):
    before = paths(lang, name, 2)
    add_words(lang, NEW)
    after = paths(lang, name, 2)
    assert after == pytest.approx(paths(lang / "grown", "L.fst", 2), abs=1e-5)
    assert before.items() < after.items()


def test_the_tables_follow(lang):
    old = {name: SymbolTable.read(lang / name).labels for name in ("words.txt", "phones.txt")}
    add_words(lang, NEW)
    words, phones = (SymbolTable.read(lang / name).labels for name in old)
    assert old["words.txt"].items() < words.items()
    assert old["phones.txt"].items() < phones.items()
    recorded = read_lexicon(lang)
    assert {word: recorded.entries[word] for word in NEW} == NEW
    assert recorded.phones <= {"sil", "x", "y", "z"}
    table = {path.name: path.read_text() for path in lang.glob("phones/*")}
    lines = (table[f"align_lexicon.{kind}"].splitlines() for kind in ("txt", "int"))
    for line, numbers in zip(*lines, strict=True):
        word, _, *spelling = line.split()
        assert list(map(int, numbers.split())) == [words[word]] * 2 + [phones[p] for p in spelling]
    marks = [phone for phone in phones if phone[0] == "#"]
    assert table["disambig.txt"].split() == marks
    ids = [str(phones[mark]) for mark in marks]
    assert table["disambig.int"].split() == table["disambig.csl"].strip().split(":") == ids


def add_confusable_words(lang):
    """In two rounds, homophones, prefixes and suffixes of the old words and of each other."""
    spellings = [s for length in (1, 2, 3) for s in itertools.product("xy", repeat=length)]
    rng = random.Random(0)
    for first in 0, 10:
        add_words(lang, {f"w{n}": rng.sample(spellings, 1) for n in range(first, first + 10)})


def test_phones_with_their_marks_have_one_reading(lang):
    add_confusable_words(lang)
    heard = [phones for _, phones in paths(lang, "L_disambig.fst", 2, marks=True)]
    assert len(set(heard)) == len(heard) > 600


@needs_kaldi
def test_kaldi_can_determinize_the_result(lang):
    add_confusable_words(lang)
    kaldi("fstdeterminizestar", "--max-states=100000", lang / "L_disambig.fst", lang / "det.fst")
    assert paths(lang, "det.fst", 1).keys() == paths(lang, "L_disambig.fst", 1).keys()


def test_a_lexicon_of_another_layout_is_refused(lang):
    shutil.copy(FOLDER / "HCLG.fst", lang / "L.fst")
    with pytest.raises(LmAdaptError, match="not laid out"):
        add_words(lang, NEW)


def test_the_start_state_may_have_any_number_and_a_nonterminals_arc(lang):
    with open(lang / "words.txt", "a") as words:
        words.write("#nonterm_begin 50\n")
    fst = read_fst(lang / "L.fst")
    last = len(fst.finals) - 1
    arcs = np.append(fst.arcs, np.array([(1, 50, 0, last + 1)], fst.arcs.dtype))
    arcs["target"] = last + 1 - arcs["target"]
    sources = last + 1 - np.append(fst.sources(), fst.start)
    mirrored = Fst.from_arcs(np.append(fst.finals, 0)[::-1], sources, arcs)
    write_vector_fst(
        replace(mirrored, start=last + 1 - fst.start).sorted_by("olabel"), lang / "L.fst"
    )
    add_words(lang, NEW)
    assert (read_fst(lang / "L.fst").arcs["olabel"] == 50).sum() == 1
    found = paths(lang, "L.fst", 1)
    spoken = {key: cost for key, cost in found.items() if key[0] != ("#nonterm_begin",)}
    assert spoken == pytest.approx(paths(lang / "grown", "L.fst", 1), abs=1e-5)


def test_without_a_recorded_lexicon_the_user_gives_one(lang, tmp_path, caplog):
    for path in lang.glob("phones/align_lexicon.*"):
        path.unlink()
    (tmp_path / "wanted_words").write_text("e 1\n")
    (tmp_path / "lexiconp.txt").write_text("a 1.0 x\nb 0.5 y\n")
    stage = variables("adapt_lang", lang=str(lang), work=str(tmp_path), g2p="sed 's/$/ y x/'")
    lexicon.extend(stage)
    assert "give --lexiconp" in caplog.text
    assert not (tmp_path / "lang").exists()
    stage.pronunciations = str(tmp_path / "lexiconp.txt")
    with pytest.raises(LmAdaptError, match="give --lexiconp"):
        lexicon.check(stage)
    stage.lexiconp = stage.pronunciations
    lexicon.check(stage)
    lexicon.extend(stage)
    assert ("e",) in {said for said, _ in paths(tmp_path / "lang", "L.fst", 1)}

"""Adding words to a lang directory. They are joined on to its L.fst, in which nothing else changes.

So old words keep their costs, and an unknown-word model or nonterminals stay as they are.
"""

import re
import shutil
import subprocess
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.text import numbered_lines, read_table, write_lines
from kaldi_lmadapt.lexicon.files import (
    Entries,
    Phones,
    lexicon_lines,
    read_lexicon,
    with_positions,
    write_lexicon,
)
from kaldi_lmadapt.lexicon.g2p import AUTO, NONE, pronounce
from kaldi_lmadapt.stages.outputs import OLD_RECORD
from kaldi_lmadapt.stages.stage import Stage, require_files
from kaldi_lmadapt.storage.guard import RECORD, files_below
from kaldi_lmadapt.wfst.formats.fst import Fst, read_fst, write_vector_fst


def copy_lang(old: Path, new: Path) -> None:
    """Copy all but the models. tmp/ is mkgraph.sh's cache, and q/ a scheduler's."""
    left_out = rf"G\.|(tmp|log|q)/|{RECORD}|{OLD_RECORD}"
    for name in files_below(old, follow_links=True):
        if (old / name).exists() and not re.match(left_out, name):
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(old / name, new / name)


def _graft(path: Path, words: SymbolTable, entries: list[tuple[str, list[int]]]) -> None:
    """Add a path for each word and its phone ids to a lexicon FST that prepare_lang.sh laid out."""
    fst = read_fst(path)
    old, sources = fst.arcs, fst.sources()
    marks = [label for word, label in words.labels.items() if word[0] == "#" or not label]
    # Words leave one state, or with silence probabilities two: after silence, and after none.
    hubs = np.unique(sources[~np.isin(old["olabel"], marks)]).tolist()
    if not 1 <= len(hubs) <= 2 or np.isinf(fst.finals[hubs]).any():
        raise LmAdaptError(f"{path.name} is not laid out as by prepare_lang.sh; make it again")

    # New words end in a state that, like the start state, leads to a hub through optional silence.
    end = last = len(fst.finals)
    new = [(end, 0, 0, 0.0, fst.start)] if fst.start in hubs else []
    for phone, _, cost, target in old[(sources == fst.start) & (old["olabel"] == 0)].tolist():
        if len(hubs) == 2:  # each old word has a cost of its own here
            cost = np.median(old["weight"][(old["ilabel"] == phone) & (old["target"] == target)])
        new.append((end, phone, 0, cost, target))
    for word, phones in entries:
        states = [*range(last + 1, last + len(phones)), end]
        new += [(hub, phones[0], words.labels[word], 0.0, states[0]) for hub in hubs]
        new += [(states[i], phone, 0, 0.0, states[i + 1]) for i, phone in enumerate(phones[1:])]
        last += len(phones) - 1

    finals = np.append(fst.finals, np.full(last + 1 - end, np.inf))
    arcs = np.append(old, np.array([arc[1:] for arc in new], old.dtype))
    grown = Fst.from_arcs(finals, np.append(sources, [arc[0] for arc in new]), arcs)
    write_vector_fst(replace(grown, start=fst.start).sorted_by("olabel"), path)


def _append(path: Path, rows: Iterable[Iterable[object]]) -> None:
    if path.exists():
        lines = [line for _, line in numbered_lines(path)]
        write_lines(lines + [" ".join(map(str, row)) for row in rows], path)


def _extended(path: Path, symbols: Iterable[str]) -> SymbolTable:
    table = SymbolTable.read(path)
    new = [symbol for symbol in dict.fromkeys(symbols) if symbol not in table.labels]
    _append(path, ((symbol, label) for label, symbol in enumerate(new, table.label_count)))
    return SymbolTable.read(path)


def add_words(lang: Path, new: Entries) -> None:
    """Add words to a lang directory, in place. Their phones have no position marks."""
    known = SymbolTable.read(lang / "phones.txt").labels
    entries = [(word, phones) for word in new for phones in new[word]]
    if all(phone in known for _, phones in entries for phone in with_positions(phones)):
        entries = [(word, with_positions(phones)) for word, phones in entries]
    # Each entry ends in a disambiguation symbol that no old word has, nor any entry that is a
    # suffix of it. Read back from that symbol, the phones can then be only this word.
    first = max(int(phone[1:]) for phone in known if re.fullmatch(r"#\d+", phone))
    highest: dict[Phones, int] = {}
    marked = []
    for word, spelling in sorted(entries, key=lambda entry: len(entry[1])):
        highest[spelling] = 1 + max(highest.get(spelling[i:], first) for i in range(len(spelling)))
        marked.append((word, (*spelling, f"#{highest[spelling]}")))
    marks = [f"#{number + 1}" for number in range(first, max(highest.values()))]

    words, ids = _extended(lang / "words.txt", new), _extended(lang / "phones.txt", marks).labels
    for name, rows in ("L.fst", entries), ("L_disambig.fst", marked):
        if (lang / name).exists():
            _graft(lang / name, words, [(word, [ids[p] for p in phones]) for word, phones in rows])
    _append(lang / "phones/disambig.txt", ([mark] for mark in marks))
    _append(lang / "phones/disambig.int", ([ids[mark]] for mark in marks))
    write_lines([":".join(read_table(lang / "phones/disambig.int"))], lang / "phones/disambig.csl")
    _append(lang / "phones/align_lexicon.txt", ([word, word, *phones] for word, phones in entries))
    numbered = ([words.labels[word]] * 2 + [ids[p] for p in phones] for word, phones in entries)
    _append(lang / "phones/align_lexicon.int", numbered)


def _lexicon_of(stage: Stage) -> Path | None:
    recorded = Path(stage.lang, "phones/align_lexicon.txt")
    return recorded if recorded.exists() else Path(stage.lexiconp) if stage.lexiconp else None


def check(stage: Stage) -> None:
    """Check the options for new words, before it is known which words those are."""
    require_files(Path(stage.lang, "L_disambig.fst"), stage.pronunciations, stage.lexiconp)
    if stage.pronunciations:
        if not _lexicon_of(stage):
            raise LmAdaptError(f"{stage.lang} has no phones/align_lexicon.txt; give --lexiconp")
        list(lexicon_lines(stage.pronunciations))
    if stage.g2p_model and stage.g2p != AUTO:
        raise LmAdaptError(f"--g2p-model has no use with --g2p {stage.g2p}; give only one of them")
    program = stage.g2p not in (AUTO, NONE) and re.match(r"[\w./-]+(?!\S)", stage.g2p)
    if program and subprocess.call(["bash", "-c", 'type "$0" &>/dev/null', program[0]]):
        raise LmAdaptError(f"there is no program {program[0]}; give --g2p auto, none or a command")
    if stage.sil_prob != "0.5" or (stage.lexiconp and _lexicon_of(stage) != Path(stage.lexiconp)):
        log.info("old words keep their costs in L.fst, so --lexiconp and --sil-prob are not needed")


def extend(stage: Stage) -> None:
    """A job: add the words of work/wanted_words that get a pronunciation, in work/lang."""
    new = Path(stage.work, "lang")
    if not (lexicon := _lexicon_of(stage)):
        log.warning(f"{stage.lang} has no phones/align_lexicon.txt; give --lexiconp to add words")
        return
    found = pronounce(
        read_table(Path(stage.work, "wanted_words")),
        read_lexicon(lexicon),
        pronunciations=stage.pronunciations,
        g2p=stage.g2p,
        g2p_model=Path(stage.g2p_model) if stage.g2p_model else None,
    )
    if found.entries:
        if not new.exists():
            copy_lang(Path(stage.lang), new)
        add_words(new, found.entries)
        write_lexicon(found.guessed, new / "guessed_lexicon.txt")
        print(
            f"added {len(found.entries)} words to the lexicon, {len(found.guessed)} of them with "
            "guessed pronunciations, which are in guessed_lexicon.txt"
        )

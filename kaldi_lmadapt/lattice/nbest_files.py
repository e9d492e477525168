"""Reading and writing N-best lists: the tables of Kaldi's `nbest-to-linear`, and JSON."""

from __future__ import annotations

import json

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.streams import FileName, display_name
from kaldi_lmadapt.kaldi.symbols import SymbolTable, is_word
from kaldi_lmadapt.kaldi.tables import table_file
from kaldi_lmadapt.kaldi.text import (
    encode,
    numbered_lines,
    read_table,
    read_transcripts,
    split_fields,
    write_lines,
)
from kaldi_lmadapt.lattice.nbest import Hypothesis, NbestLists


def _cost(value: object, place: str) -> float:
    try:
        if isinstance(value, str | int | float) and abs(float(value)) < 1e30:
            return float(value)
    except (ValueError, OverflowError):
        pass
    raise LmAdaptError(f"{place}: expected a cost, found {value!r:.40}. Give each hypothesis one.")


def _spelled(fields: list[str], symbols: SymbolTable | None) -> list[str]:
    if symbols is not None and all(field.isdecimal() for field in fields):
        fields = symbols.spell(map(int, fields))
    return list(filter(is_word, fields))


def read_linear(
    words: FileName, ac_costs: FileName, lm_costs: FileName | None, symbols: SymbolTable | None
) -> NbestLists:
    """Read text tables keyed `UTTERANCE-RANK`. With `symbols`, the words may be integer labels."""
    costs = [(name, read_table(table_file(name))) for name in (ac_costs, lm_costs) if name]
    lists: NbestLists = {}
    for key, fields in read_transcripts(table_file(words)).items():
        utterance, _, rank = key.rpartition("-")
        if not (utterance and rank.isdecimal()):
            raise LmAdaptError(f"{words}: the key {key} has no rank. Write keys as UTTERANCE-1.")
        ac_cost, lm_cost, *_ = *(_cost(t.get(key), f"{name}: {key}") for name, t in costs), 0.0
        hypothesis = Hypothesis(key, _spelled(fields, symbols), ac_cost, lm_cost)
        lists.setdefault(utterance, []).append(hypothesis)
    if not lists:
        raise LmAdaptError(f"{words} has no hypotheses. Check the job that wrote it.")
    return lists


def read_json_lines(name: FileName) -> NbestLists:
    """Read a hypothesis from each line: `utt`, `text`, `ac_cost` and perhaps `lm_cost`."""
    lists: NbestLists = {}
    for place, line in numbered_lines(name):
        try:
            record = json.loads(line)
            (utterance,), words = (
                split_fields(record["utt"]),
                split_fields(record["text"].replace("\n", " ")),
            )
            encode(utterance + "".join(words))  # refuses a lone surrogate
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise LmAdaptError(
                f'{place}: cannot read this line. Write each hypothesis as {{"utt": "u1", '
                '"text": "some words", "ac_cost": 12.5, "lm_cost": 3.0}.'
            ) from None
        costs = _cost(record.get("ac_cost"), place), _cost(record.get("lm_cost", 0), place)
        ranked = lists.setdefault(utterance, [])
        ranked.append(Hypothesis(f"{utterance}-{len(ranked) + 1}", _spelled(words, None), *costs))
    if not lists:
        raise LmAdaptError(f"{display_name(name)} has no hypotheses. Check the job that wrote it.")
    return lists


def write_json_lines(lists: NbestLists, name: FileName) -> None:
    records = (
        {"utt": utterance, "text": " ".join(h.words), "ac_cost": h.ac_cost, "lm_cost": h.lm_cost}
        for utterance, hypotheses in lists.items()
        for h in hypotheses
    )
    write_lines((json.dumps(record, ensure_ascii=False) for record in records), name)


def read_nbest(
    name: FileName,
    ac_costs: FileName | None,
    lm_costs: FileName | None,
    symbols: SymbolTable | None,
) -> NbestLists:
    """Read Kaldi's tables if there is one of acoustic costs, and else JSON."""
    if ac_costs:
        return read_linear(name, ac_costs, lm_costs, symbols)
    if lm_costs:
        raise LmAdaptError(
            "--lm-cost has no effect without --ac-cost, as JSON holds the costs. Leave it out."
        )
    return read_json_lines(name)

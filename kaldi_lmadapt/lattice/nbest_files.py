"""Reading and writing N-best lists: the tables of Kaldi's `nbest-to-linear`, and JSON."""

from __future__ import annotations

import itertools
import json
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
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
from kaldi_lmadapt.lattice.nbest_costs import END_TO_END, KALDI, VOSK, CostKind, cost_kind

_UTTERANCE_KEYS = ("utt", "utt_id", "id")
_LIST_KEYS = ("alternatives", "nbest", "hypotheses")
_TEXT_KEYS = ("text", "generated_text")
_MEAN_SCORE_KEYS = ("sequences_scores", "sequences_score", "avg_logprob")  # for each token
_SCORE_KEYS = ("ac_cost", "confidence", "logit_score", *_MEAN_SCORE_KEYS, "score", "scores")
_COLUMN_KEYS = (*_TEXT_KEYS, *_SCORE_KEYS, "lm_cost", "lm_score")
_NOT_BLANK = re.compile(r"\S")
_FORMS = (
    'Write each hypothesis as {"utt": "u1", "text": "a b", "ac_cost": 12.5, "lm_cost": 3.0}, '
    "or each list as Vosk or transformers gives it."
)


class _Nameless(str):
    """Stands for the utterance of a list that has no id. No two are equal."""

    _numbers = itertools.count()

    def __new__(cls) -> _Nameless:
        return super().__new__(cls, f" {next(cls._numbers)}")


class _Record(NamedTuple):
    utterance: str
    fields: Mapping[str, Any]
    place: str


def _cost(value: object, place: str) -> float:
    try:
        if isinstance(value, str | int | float) and abs(float(value)) < 1e30:
            return float(value)
    except (ValueError, OverflowError):
        pass
    found = "it is missing" if value is None else f"expected a cost, found {value!r:.40}"
    raise LmAdaptError(f"{place}: {found}. Give each hypothesis one.")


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


def _json_values(name: FileName) -> Iterator[tuple[str, Any]]:
    """Each JSON value of a file, on one line or on several, with its place."""
    numbered = list(numbered_lines(name))
    text = "\n".join(line for _, line in numbered)
    starts = list(accumulate((len(line) + 1 for _, line in numbered), initial=0))
    decoder = json.JSONDecoder()
    end = 0
    while match := _NOT_BLANK.search(text, end):
        place = numbered[bisect_right(starts, match.start()) - 1][0]
        try:
            value, end = decoder.raw_decode(text, match.start())
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "it is nested too deeply")
            raise LmAdaptError(
                f"{place}: this is not JSON ({cause}). {_FORMS} A Kaldi table needs --ac-cost."
            ) from None
        yield place, value


def _key(record: Mapping[str, Any], names: Iterable[str]) -> str | None:
    return next((name for name in names if name in record), None)


def _utterance(record: Mapping[str, Any], place: str) -> str | None:
    if not (key := _key(record, _UTTERANCE_KEYS)):
        return None
    if type(record[key]) in (str, int) and len(fields := split_fields(str(record[key]))) == 1:
        return fields[0]
    raise LmAdaptError(f"{place}: `{key}` is {record[key]!r:.40}. Give an id without spaces.")


def _records(value: Any, place: str, utterance: str | None = None) -> Iterator[_Record]:
    """The hypotheses in a JSON value. Those of a list without a name share a `_Nameless`."""
    if isinstance(value, list):
        is_one_list = all(isinstance(each, dict) and _is_hypothesis(each) for each in value)
        shared = utterance or (_Nameless() if is_one_list else None)
        for each in value:
            yield from _records(each, place, shared)
        return
    if not isinstance(value, dict) or not value:
        raise LmAdaptError(f"{place}: expected hypotheses, found {value!r:.40}. {_FORMS}")
    utterance = _utterance(value, place) or utterance
    text_key = _key(value, _TEXT_KEYS)
    if list_key := _key(value, _LIST_KEYS):
        # Vosk's form for silence has no hypothesis, or one without a confidence.
        yield from _records(value[list_key] or [{"text": ""}], place, utterance or _Nameless())
    elif text_key and isinstance(value[text_key], list):
        columns = {key: column for key, column in value.items() if key in _COLUMN_KEYS and column}
        if any(type(c) is not list or len(c) != len(value[text_key]) for c in columns.values()):
            raise LmAdaptError(f"{place}: give each of `{text_key}` one score. {_FORMS}")
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        if rows and isinstance(rows[0][text_key], list):  # a batch of lists
            for row in rows:
                yield from _records(row, place)
        else:
            yield from _records(rows, place, utterance)
    elif text_key:
        if utterance is None and "ac_cost" in value:
            raise LmAdaptError(f"{place}: there is no `utt`. {_FORMS}")
        yield _Record(utterance or _Nameless(), value, place)
    elif utterance is None and all(isinstance(each, list | dict) for each in value.values()):
        for key, each in value.items():
            yield from _records(each, place, _utterance({"utt": key}, place))
    elif "partial" not in value:  # Vosk's results between its endpoints
        raise LmAdaptError(f"{place}: there is no `text`. {_FORMS}")


def _is_hypothesis(record: Mapping[str, Any]) -> bool:
    return any(not isinstance(record[key], list) for key in _TEXT_KEYS if key in record)


def _words(record: _Record) -> list[str]:
    key = str(_key(record.fields, _TEXT_KEYS))
    try:
        encode(record.fields[key] + record.utterance)  # refuses a lone surrogate
    except (TypeError, UnicodeError):
        raise LmAdaptError(f"{record.place}: `{key}` is not text. {_FORMS}") from None
    return _spelled(split_fields(record.fields[key].replace("\n", " ")), None)


def _hypotheses(utterance: str, records: Sequence[_Record], key: str | None) -> list[Hypothesis]:
    """One utterance's list. `key` names the acoustic score; without one, the rank is the cost."""

    def column(name: str, default: float | None = None) -> np.ndarray:
        values = [(each.fields.get(name, default), f"{each.place}: `{name}`") for each in records]
        return np.array([_cost(*value) for value in values])

    words = list(map(_words, records))
    lm_costs = column("lm_cost", 0)
    if key is None or (len(records) == 1 and not words[0]):
        costs = np.arange(len(records), dtype=float)
    elif key == "ac_cost":
        costs = column(key)
    elif key in _MEAN_SCORE_KEYS:
        costs = -column(key) * (1 + np.mean(list(map(len, words))))
    else:
        scores = column(key)
        is_probability = key != "logit_score" and ((scores > 0) & (scores <= 1)).all()
        costs = -np.log(scores) if is_probability else -scores
        if key == "logit_score" and "lm_score" in records[0].fields:
            lm_costs = scores - column("lm_score")  # which has the acoustic score in it too
    rows = zip(words, costs.tolist(), lm_costs.tolist(), strict=True)
    return [Hypothesis(f"{utterance}-{rank}", *row) for rank, row in enumerate(rows, 1)]


def read_json(name: FileName) -> tuple[NbestLists, CostKind]:
    """Read N-best lists in any of the JSON forms of docs/formats.md, and tell their costs' kind."""
    shown = display_name(name)
    by_utterance: dict[str, list[_Record]] = {}
    for place, value in _json_values(name):
        try:
            for record in _records(value, place):
                by_utterance.setdefault(record.utterance, []).append(record)
        except RecursionError:
            raise LmAdaptError(f"{place}: the JSON is nested too deeply. {_FORMS}") from None
    if not by_utterance:
        raise LmAdaptError(f"{shown} has no hypotheses. Check the job that wrote it.")
    fields = {
        key: value for (first, *_) in by_utterance.values() for key, value in first.fields.items()
    }
    if not (score_key := _key(fields, _SCORE_KEYS)):
        if "utt" in fields or all(len(records) == 1 for records in by_utterance.values()):
            place = next(iter(by_utterance.values()))[0].place
            raise LmAdaptError(f"{place}: there is no `ac_cost`, or other score. {_FORMS}")
        log.warning("%s has no scores, so each rank is taken to cost 1 more than the last", shown)
    stem = "_".join(Path(shown).name.partition(".")[0].split())
    lists = {}
    for number, (utterance, records) in enumerate(by_utterance.items(), 1):
        key = f"{stem}-{number:06}" if isinstance(utterance, _Nameless) else utterance
        lists[key] = _hypotheses(key, records, score_key)
    if "acoustic_scale" in fields:
        scale = _cost(fields["acoustic_scale"], f"{shown}: `acoustic_scale`")
        return lists, CostKind("those that rescore-nbest wrote", scale)
    kind = cost_kind(lists) if score_key else END_TO_END
    return lists, VOSK if score_key == "confidence" and kind is KALDI else kind


def write_json_lines(lists: NbestLists, name: FileName, acoustic_scale: float) -> None:
    """Write a hypothesis on each line, with the scale unless a reader would take it for granted."""
    is_implied = cost_kind(lists) is KALDI and acoustic_scale == KALDI.scale
    records = (
        {"utt": utterance, "text": " ".join(h.words), "ac_cost": h.ac_cost, "lm_cost": h.lm_cost}
        | ({} if is_implied else {"acoustic_scale": acoustic_scale})
        for utterance, hypotheses in lists.items()
        for h in hypotheses
    )
    write_lines((json.dumps(record, ensure_ascii=False) for record in records), name)


def read_nbest(
    name: FileName,
    ac_costs: FileName | None,
    lm_costs: FileName | None,
    symbols: SymbolTable | None,
) -> tuple[NbestLists, CostKind]:
    """Read Kaldi's tables if there is one of acoustic costs, and else JSON."""
    if ac_costs:
        lists = read_linear(name, ac_costs, lm_costs, symbols)
        return lists, cost_kind(lists)
    if lm_costs:
        raise LmAdaptError(
            "--lm-cost has no effect without --ac-cost, as JSON holds the costs. Leave it out."
        )
    return read_json(name)

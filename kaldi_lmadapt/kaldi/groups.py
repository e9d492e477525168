"""Which utterances are adapted together."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName, display_name
from kaldi_lmadapt.kaldi.text import read_table, split_fields

WHOLE_SET = "all"
_TIME = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SEGMENT = re.compile(rf"[^ ]+ {_TIME} {_TIME}(?: [^ ]+)?")


def read_utt2group(name: FileName) -> dict[str, str]:
    """Read `utterance group` lines, where a group's name may have spaces, or a `segments` file."""
    shown = display_name(name)
    table = {key: " ".join(split_fields(rest)) for key, rest in read_table(name).items()}
    if blank := [key for key, rest in table.items() if not rest]:
        raise LmAdaptError(f"{shown}: no group follows {examples(blank)}. Write `utterance group`.")
    segments = [key for key, rest in table.items() if _SEGMENT.fullmatch(rest)]
    if 2 * len(segments) > len(table):
        if odd := [
            key for key, rest in table.items() if " " in rest and not _SEGMENT.fullmatch(rest)
        ]:
            raise LmAdaptError(
                f"{shown} looks like a segments file, but not the lines of {examples(odd)}. "
                "Write `utterance recording start end` on each."
            )
        return {key: rest.partition(" ")[0] for key, rest in table.items()}
    if spaced := sorted({group for group in table.values() if " " in group}):
        log.info("%s: the whole rest of a line is the group, as in `%s`", shown, spaced[0])
    return table


def grouped(keys: Sequence[str], utt2group: Mapping[str, str] | None) -> dict[str, list[str]]:
    """The utterances of each group, or all in one."""
    if not keys:
        raise LmAdaptError("the input has no utterances. Check the job that wrote it.")
    if utt2group is None:
        return {WHOLE_SET: list(keys)}
    if missing := [key for key in keys if key not in utt2group]:
        raise LmAdaptError(
            f"--utt2group lacks {len(missing)} utterances ({examples(missing)}). Add them."
        )
    groups: dict[str, list[str]] = {}
    for key in keys:
        groups.setdefault(utt2group[key], []).append(key)
    return groups

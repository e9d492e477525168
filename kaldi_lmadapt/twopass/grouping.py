"""The user's groups and references, fitted to the utterances that a recogniser finds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeVar

from kaldi_lmadapt.kaldi.groups import grouped, read_utt2group
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.text import split_fields
from kaldi_lmadapt.scoring.error_rate import Transcripts, require_keys
from kaldi_lmadapt.scoring.files import read_kaldi_references

T = TypeVar("T")


class UserGrouping:
    """Reads `utt2group` and `ref`, each a file or a mapping, for a recogniser's first pass."""

    def __init__(
        self,
        utt2group: FileName | Mapping[str, str] | None,
        ref: FileName | Mapping[str, str | Sequence[str]] | None,
    ) -> None:
        self._utt2group: Mapping[str, str] | None = None
        if isinstance(utt2group, Mapping):
            self._utt2group = {key: str(group) for key, group in utt2group.items()}
        elif utt2group is not None:
            self._utt2group = read_utt2group(utt2group)
        self.references: Transcripts | None = None
        if isinstance(ref, Mapping):
            self.references = {
                key: split_fields(words) if isinstance(words, str) else list(words)
                for key, words in ref.items()
            }
        elif ref is not None:
            self.references = read_kaldi_references(ref)
        self._ref_name = "ref" if isinstance(ref, Mapping) else str(ref)

    def check(self, utterances: Sequence[str]) -> None:
        grouped(utterances, self._utt2group)
        if self.references is not None:
            require_keys(self.references, dict.fromkeys(utterances), self._ref_name)

    def groups(
        self, utterances: Mapping[str, str], implied: Mapping[str, str] | None = None
    ) -> dict[str, list[str]]:
        self.check(list(dict.fromkeys(utterances.values())))
        named = implied if self._utt2group is None else self._utt2group
        if named is None:
            return grouped(list(utterances), None)
        return grouped(list(utterances), {key: named[whole] for key, whole in utterances.items()})


def by_utterance(
    transcripts: Mapping[str, Sequence[T]], utterances: Mapping[str, str]
) -> dict[str, list[T]]:
    """Transcripts by lattice key, with the pieces of each utterance joined."""
    joined: dict[str, list[T]] = {}
    for key, words in transcripts.items():
        joined.setdefault(utterances[key], []).extend(words)
    return joined

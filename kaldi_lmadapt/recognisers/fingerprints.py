"""The digest of a model, by which a rerun knows that a stage is still good."""

from __future__ import annotations

import numpy as np

from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.storage.workspace import fingerprint
from kaldi_lmadapt.wfst.formats.fst import Fst


def model_fingerprint(model: BackoffModel | Fst) -> str:
    if isinstance(model, Fst):
        return fingerprint(model.start, model.finals, model.offsets, model.arcs.view(np.uint8))
    trie = model.trie
    return fingerprint(
        model.vocabulary.lines, *trie.words, *trie.first_child, *model.logprob[1:], *model.backoff
    )

"""Reading and checking posteriors as they come, in blocks of frames."""

from __future__ import annotations

import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.matrices import read_long_matrices
from kaldi_lmadapt.kaldi.rows import FileRows, in_blocks
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.recognisers.ctc.frames import LOG_FLOOR
from kaldi_lmadapt.wfst.alphabet import Alphabet

_SAMPLE_FRAMES = 3000
_BLOCK_FRAMES = 2000
_ROUNDING = 0.2  # rows of compressed log-posteriors miss a sum of 1 by less than this

Utterances = Iterable[tuple[str, Iterable[np.ndarray]]]


def sampled(utterances: Utterances) -> tuple[np.ndarray | None, Utterances]:
    """The first frames of the speech, by which to tell the blank, and then all of it again."""
    rest = iter(utterances)
    head = []
    seen: list[np.ndarray] = []
    while sum(map(len, seen)) < _SAMPLE_FRAMES and (entry := next(rest, None)):
        blocks = iter(entry[1])
        taken = list(islice(blocks, 2))
        head.append((entry[0], chain(taken, blocks)))
        seen += filter(len, taken)
    alike = [block for block in seen if block.shape[1:] == seen[0].shape[1:]]
    return np.concatenate(alike) if alike else None, chain(head, rest)


def usual_frame_shift(alphabet: Alphabet) -> float:
    """The seconds between the frames of most models with such tokens."""
    if not alphabet.mark:
        return 0.02
    log.warning("the words' times take frames to be 0.04 s apart. If not, give --frame-shift.")
    return 0.04


def _matrix(array: np.ndarray | FileRows, name: str) -> np.ndarray | FileRows:
    if len(array.shape) == 3 and array.shape[0] == 1:  # a batch of one
        array = replace(array, shape=array.shape[1:]) if isinstance(array, FileRows) else array[0]
    if (len(array.shape) != 2 and array.shape != (0,)) or array.dtype.kind != "f":
        raise LmAdaptError(
            f"{name} holds {array.dtype} of shape {array.shape}. Give each utterance an array of "
            "floats with a row for each frame."
        )
    return array


def _npy(path: Path) -> np.ndarray | FileRows:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    if not mapped.flags.c_contiguous:
        return mapped
    stream = open(path, "rb")  # noqa: SIM115
    stream.seek(mapped.offset)
    return FileRows.in_file(stream, mapped.shape, mapped.dtype)


def _numpy_arrays(path: Path) -> Iterator[tuple[str, np.ndarray | FileRows]]:
    files = sorted(path.glob("*.np[yz]")) if path.is_dir() else [path]
    for file in files:
        stem = "_".join(file.stem.split())
        try:
            if file.suffix == ".npy":
                yield stem, _npy(file)
                continue
            with np.load(file, allow_pickle=False) as arrays:
                for name in arrays:
                    is_unnamed = len(arrays) == 1 and (name == "arr_0" or len(files) > 1)
                    yield stem if is_unnamed else name, arrays[name]
        except (
            ValueError,
            EOFError,
            TypeError,
            AttributeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise LmAdaptError(
                f"cannot read {file}: {error}. Save arrays of floats with numpy.save or savez."
            ) from None


def is_numpy(name: FileName) -> bool:
    """Whether a name is that of a .npy or .npz file, or of a folder of them."""
    path = Path(name)
    return path.suffix in (".npy", ".npz") or (os.path.isdir(path) and any(path.glob("*.np[yz]")))


def read_posteriors(table: FileName | Mapping[str, np.ndarray]) -> Utterances:
    """The matrices of a Kaldi table, of NumPy's files or of a mapping, each in blocks."""
    matrices: Iterable[tuple[str, np.ndarray | FileRows]]
    if isinstance(table, Mapping):
        matrices = ((key, np.asarray(matrix)) for key, matrix in table.items())
    else:
        matrices = _numpy_arrays(Path(table)) if is_numpy(table) else read_long_matrices(table)
    return (
        (key, in_blocks(_matrix(matrix, f"utterance {key}"), _BLOCK_FRAMES))
        for key, matrix in matrices
    )


def checked_posteriors(key: str, matrix: np.ndarray, alphabet: Alphabet) -> np.ndarray:
    """Log-posteriors with a floor, from those or from logits."""
    if matrix.shape[1] != alphabet.size:
        raise LmAdaptError(
            f"utterance {key} has {matrix.shape[1]} columns, but there are {alphabet.size} tokens. "
            "Give the token list of the model that made the posteriors."
        )
    matrix = matrix.astype(np.float32)
    peaks = matrix.max(axis=1, keepdims=True)
    if not np.isfinite(peaks).all():
        raise LmAdaptError(
            f"utterance {key} has NaN or infinite values. Make its posteriors again."
        )
    if matrix.min() >= 0 and peaks.max() < 1.1:  # compressed ones do not sum to 1
        raise LmAdaptError(
            f"utterance {key} has probabilities. Give natural-log posteriors, or logits."
        )
    totals = peaks + np.log(np.exp(matrix - peaks).sum(axis=1, keepdims=True))
    return np.maximum(matrix - totals * (np.abs(totals).max() > _ROUNDING), LOG_FLOOR)

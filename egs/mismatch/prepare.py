"""Make the dev or the test sets of the mismatch recipe. docs/results.md says what the inputs are.

Each set is a folder with `logp.ark`, `text` and `utt2group`. Sets that exist are kept.
Needs the `asr` extra, and `piper-tts` for the synthetic sets.
"""

from __future__ import annotations

import argparse
import lzma
import os
import wave
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import soundfile

from kaldi_lmadapt.kaldi.data_dir import read_speech
from kaldi_lmadapt.kaldi.matrices import format_matrix, read_matrices
from kaldi_lmadapt.kaldi.tables import write_entries
from kaldi_lmadapt.kaldi.text import read_table, write_lines
from kaldi_lmadapt.recognisers.audio import read_samples
from kaldi_lmadapt.recognisers.ctc.acoustic import DEFAULT_MODEL, AcousticModel

HALVES = ("dev", "test")
TALKS = {"dev": "1", "test": "2"}
VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
DOCUMENTS, DOCUMENT_WORDS = 2, 600  # of each synthetic set
NOISE = 0.2  # of the speech's amplitude; clean speech would leave the LM little to do


Table = Mapping[str, str]
Matrices = Iterable[tuple[str, np.ndarray]]


def write_set(folder: Path, matrices: Matrices, text: Table, groups: Table) -> None:
    if (folder / "logp.ark").exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    write_lines((f"{key} {words}" for key, words in text.items()), folder / "text")
    write_lines((f"{key} {groups[key]}" for key in text), folder / "utt2group")
    with write_entries(folder / "logp.ark", format_matrix) as write:
        for key, matrix in matrices:
            if key in text:
                write(key, matrix)


def posteriors(audio: Path, work: Path) -> Matrices:
    acoustic = AcousticModel(DEFAULT_MODEL, work / "posteriors")
    for key, samples in read_samples(read_speech(audio), acoustic.sample_rate):
        yield key, acoustic.log_posteriors(samples)


def librispeech(data: Path, half: str, work: Path) -> None:
    source = data / "posteriors" / half
    text, groups = read_table(source / "text"), read_table(source / "utt2chapter")
    write_set(work / f"libri_{half}", read_matrices(source / "logp.ark.xz"), text, groups)


def prompts(data: Path, half: str, work: Path) -> None:
    lines = sorted(read_table(data / "prompts/text").items())
    text = dict(lines[: len(lines) // 2] if half == "dev" else lines[len(lines) // 2 :])
    matrices = read_matrices(data / "prompts/logp.ark.xz")
    write_set(work / f"prompts_{half}", matrices, text, dict.fromkeys(text, "prompts"))


def talk(folder: Path, half: str, work: Path) -> None:
    audio = folder / TALKS[half]
    paths = sorted(audio.glob("*.wav"))
    text = {path.stem: " ".join(path.with_suffix(".lab").read_text().split()) for path in paths}
    write_set(work / f"ted_{half}", posteriors(audio, work), text, dict.fromkeys(text, "talk"))


def synthesised(text: Table, audio: Path, work: Path) -> Matrices:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # Piper loads ONNX Runtime
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice, SynthesisConfig

    files = [hf_hub_download("rhasspy/piper-voices", VOICE + suffix) for suffix in ("", ".json")]
    voice, steady = PiperVoice.load(*files), SynthesisConfig(noise_scale=0, noise_w_scale=0)
    rng = np.random.default_rng(0)
    audio.mkdir(exist_ok=True)
    for key, words in text.items():
        path = str(audio / f"{key}.wav")
        with wave.open(path, "wb") as wav:
            voice.synthesize_wav(words.capitalize() + ".", wav, steady)
        samples, rate = soundfile.read(path)
        noisy = samples + rng.normal(0, NOISE * samples.std(), len(samples))
        soundfile.write(path, noisy / 2, rate)
    yield from posteriors(audio, work)


def domain(data: Path, name: str, half: str, work: Path) -> None:
    """The start of a few documents, read by a synthetic voice."""
    if name == "earnings":
        with lzma.open(data / "text/earnings/earnings21.spoken.txt.xz", "rt") as stream:
            documents = stream.read().split("\n\n")[HALVES.index(half) :: 2]
    else:
        documents = (data / f"text/domains/{name}.{half}.txt").read_text().split("\n\n")
    long_enough = [document for document in documents if len(document.split()) >= DOCUMENT_WORDS]
    text, groups = {}, {}
    for number, document in enumerate(long_enough[:DOCUMENTS]):
        lines = document.strip().splitlines()
        count = np.searchsorted(np.cumsum([len(line.split()) for line in lines]), DOCUMENT_WORDS)
        for position, line in enumerate(lines[: count + 1]):
            key = f"{name}{number}-{position:03}"
            text[key], groups[key] = line, f"{name}{number}"
    folder = work / f"{name}_{half}"
    write_set(folder, synthesised(text, folder / "audio", work), text, groups)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("data", "talks", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("half", choices=HALVES)
    args = parser.parse_args()
    librispeech(args.data, args.half, args.work)
    for half in HALVES:  # each half's script is the other's in-domain text
        prompts(args.data, half, args.work)
    talk(args.talks, args.half, args.work)
    for name in ("earnings", "medical", "techdocs"):
        domain(args.data, name, args.half, args.work)


if __name__ == "__main__":
    main()

"""Peak memory of `two-pass` on one recording of ten hours, from posteriors and from audio."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from growth import FLAT
from measure import OURS, Row, in_child, run

from kaldi_lmadapt.cli.demo import EXAMPLE
from kaldi_lmadapt.kaldi.matrices import read_matrices
from kaldi_lmadapt.kaldi.symbols import SymbolTable

FRAMES_AN_HOUR = 180_000
SAMPLE_RATE = 16_000
TOKENS = EXAMPLE / "tokens.txt"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--recording-hours", type=int, default=10, help="of the long recording")


def _write_posteriors(hours: float) -> None:
    """The demo's synthetic utterances over and over, with a second's pause after each."""
    matrices = [matrix for _, matrix in read_matrices(EXAMPLE / "posteriors.ark.xz")]
    pause = np.repeat(matrices[0][:1], 50, axis=0)
    once = np.concatenate([part for matrix in matrices for part in (matrix, pause)])
    np.save("long.npy", np.resize(once, (round(hours * FRAMES_AN_HOUR), once.shape[1])))


def _write_audio(hours: float) -> None:
    """Noise, and a tiny wav2vec2 that hears only blanks in it."""
    import soundfile
    import transformers

    rng = np.random.default_rng(0)
    with soundfile.SoundFile("long.wav", "w", SAMPLE_RATE, 1) as sound:
        for _ in range(round(60 * hours)):
            sound.write(rng.integers(-999, 999, 60 * SAMPLE_RATE, np.int16))
    tokens = SymbolTable.read(TOKENS).labels
    Path("vocab.json").write_text(json.dumps(tokens))
    tokenizer = transformers.Wav2Vec2CTCTokenizer("vocab.json")
    extractor = transformers.Wav2Vec2FeatureExtractor()
    transformers.Wav2Vec2Processor(extractor, tokenizer).save_pretrained("tiny")
    config = transformers.Wav2Vec2Config(
        vocab_size=len(tokens),
        pad_token_id=tokenizer.pad_token_id,
        conv_dim=(2,) * 3,
        conv_kernel=(20, 4, 4),
        conv_stride=(20, 4, 4),
        hidden_size=16,
        intermediate_size=16,
        num_hidden_layers=0,
        num_attention_heads=1,
    )
    network = transformers.Wav2Vec2ForCTC(config)
    network.lm_head.bias.data[config.pad_token_id] = 20
    network.save_pretrained("tiny")


def _row(kind: str, write: Callable[[float], None], speech: str, hours: int) -> Row:
    costs = []
    for length in (hours, hours / 10):
        in_child(write, length)
        costs.append(run(f"{OURS} two-pass --lm=example.bin --subtitles=srt {speech} long"))
        if length == hours:
            words = len(Path("long/ctm").read_text().splitlines())
        run("rm -rf long long.npy long.wav")
    job = f"`two-pass` on {hours} hours of {kind} in one recording, peak memory"
    check = f"{words:,} words; CPU {costs[0].cpu:.0f} s and {costs[1].cpu:.0f} s"
    return Row(job, "a tenth of the hours", *(cost.megabytes for cost in costs), "MB", FLAT, check)


def rows(args: argparse.Namespace) -> Iterator[Row]:
    run(f"{OURS} train '{EXAMPLE}/collection.txt' example.bin")
    hours = args.recording_hours
    yield _row("audio", _write_audio, "--acoustic-model=tiny long.wav", hours)
    yield _row("posteriors", _write_posteriors, f"--tokens='{TOKENS}' long.npy", hours)

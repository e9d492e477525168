"""Remake the demo's posteriors: a Piper voice reads its transcripts, and wav2vec2 listens.

Needs `piper-tts` and the `asr` extra. The voice was trained on LJ Speech, which is in the public
domain. Run it from the source folder.
"""

import os
import tempfile
import wave
from pathlib import Path

import numpy as np
from huggingface_hub import hf_hub_download

from kaldi_lmadapt import SymbolTable
from kaldi_lmadapt.kaldi.data_dir import read_speech
from kaldi_lmadapt.kaldi.matrices import format_matrix
from kaldi_lmadapt.kaldi.tables import write_entries
from kaldi_lmadapt.kaldi.text import read_table
from kaldi_lmadapt.recognisers.audio import read_samples
from kaldi_lmadapt.recognisers.ctc.acoustic import DEFAULT_MODEL, AcousticModel

EXAMPLE = Path("kaldi_lmadapt/twopass/example")
VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
NOISE = 0.25  # clean speech would leave the language model little to do


def main() -> None:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # Piper loads ONNX Runtime
    from piper import PiperVoice, SynthesisConfig

    rng = np.random.default_rng(0)
    files = [hf_hub_download("rhasspy/piper-voices", VOICE + suffix) for suffix in ("", ".json")]
    voice, steady = PiperVoice.load(*files), SynthesisConfig(noise_scale=0, noise_w_scale=0)
    with tempfile.TemporaryDirectory() as scratch:
        for key, words in read_table(EXAMPLE / "text").items():
            with wave.open(f"{scratch}/{key}.wav", "wb") as wav:
                voice.synthesize_wav(words.capitalize() + ".", wav, steady)
        acoustic = AcousticModel(DEFAULT_MODEL, Path(scratch, "cache"))
        SymbolTable(acoustic.tokens.columns).write(EXAMPLE / "tokens.txt")
        with write_entries(EXAMPLE / "posteriors.ark.xz", format_matrix) as write:
            for key, samples in read_samples(read_speech(Path(scratch)), acoustic.sample_rate):
                noise = rng.normal(0, NOISE * samples.std(), len(samples)).astype(np.float32)
                matrix = acoustic.log_posteriors(samples + noise)
                write(key, np.round(matrix.clip(-20) * 4) / 4)  # coarse values compress well


if __name__ == "__main__":
    main()

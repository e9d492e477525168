#!/usr/bin/env python3
"""Print Vosk's transcripts of the 16 kHz files of a wav.scp: transcribe.py MODEL_DIR WAV_SCP."""

import json
import sys
import wave
from pathlib import Path

import vosk

RATE = 16000


def transcript(recogniser, path):
    results = []
    with wave.open(path) as audio:
        while samples := audio.readframes(RATE // 5):
            if recogniser.AcceptWaveform(samples):
                results.append(recogniser.Result())
    results.append(recogniser.FinalResult())
    words = [word for result in results for word in json.loads(result)["text"].split()]
    return [word for word in words if word not in ("<unk>", "[unk]")]


if __name__ == "__main__":
    vosk.SetLogLevel(-1)
    recogniser = vosk.KaldiRecognizer(vosk.Model(sys.argv[1]), RATE)
    for line in Path(sys.argv[2]).read_text().splitlines():
        key, path = line.split()
        print(key, *transcript(recogniser, path))

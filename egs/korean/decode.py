"""Print Kaldi `text` for a folder of talks, each a folder of clips, as the real `vosk` hears them.

A talk keeps one recogniser, since a new one has to compose the graph again.
"""

import argparse
import json
from pathlib import Path

import soundfile
import vosk


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("talks", type=Path)
    args = parser.parse_args()
    vosk.SetLogLevel(-1)
    model = vosk.Model(args.model)
    for talk in sorted(filter(Path.is_dir, args.talks.iterdir())):
        clips = sorted(talk.iterdir())
        recogniser = vosk.KaldiRecognizer(model, soundfile.info(clips[0]).samplerate)
        for clip in clips:
            samples, _ = soundfile.read(clip, dtype="int16")
            results = []
            if recogniser.AcceptWaveform(samples.tobytes()):
                results.append(recogniser.Result())
            results.append(recogniser.FinalResult())
            print(clip.stem, *(json.loads(result)["text"] for result in results))


if __name__ == "__main__":
    main()

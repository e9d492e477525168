import math

import pytest

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.kaldi.data_dir import Utterance, read_speech


def test_a_data_directory_with_segments(file, tmp_path):
    file("rec sox a.wav -t wav - |\n", "wav.scp")
    file("u1 rec 0 1.5\nu2 rec 1.5 -1\n", "segments")
    file("u1 s1\nu2 s2\n", "utt2spk")
    assert read_speech(tmp_path) == [
        Utterance("u1", "sox a.wav -t wav - |", "s1", "rec", 0, 1.5),
        Utterance("u2", "sox a.wav -t wav - |", "s2", "rec", 1.5, math.inf),
    ]
    file("u1 other 0 1\n", "segments")
    with pytest.raises(LmAdaptError, match=r"segments.*u1 other"):
        read_speech(tmp_path)


def test_a_folder_gives_speakers_recordings_and_distinct_keys(file, tmp_path):
    for name in ("s1/talk/a b.WAV", "s1/talk/x.flac", "s2/x.flac", "s2/notes.txt"):
        file("", name)
    assert [(u.key, u.speaker, u.recording) for u in read_speech(tmp_path)] == [
        ("a_b", "s1", "s1-talk"),
        ("s1-talk-x.flac", "s1", "s1-talk"),
        ("s2-x.flac", "s2", "s2"),
    ]
    file("", "s2/a_b.wav")
    with pytest.raises(LmAdaptError, match="would both be a_b"):
        read_speech(tmp_path)


def test_an_utterance_without_a_speaker_is_named(file, tmp_path, caplog):
    file("u1 a.wav\nu2 b.wav\n", "wav.scp"), file("u1 ann\n", "utt2spk")
    assert [utterance.speaker for utterance in read_speech(tmp_path)] == ["ann", "u2"]
    assert "lacks 1 utterances (u2)" in caplog.text

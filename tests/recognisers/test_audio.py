import numpy as np
import pytest

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.kaldi.data_dir import Utterance, read_speech
from kaldi_lmadapt.recognisers.audio import read_samples

soundfile = pytest.importorskip("soundfile")


def tones(*pitches, seconds=2, rate=16000):
    return np.sin(2 * np.pi * np.outer(np.arange(seconds * rate), pitches) / rate) / 2


def pitches_in(samples):
    spectrum = np.abs(np.fft.rfft(samples[:16000], 16000))
    return np.flatnonzero(spectrum > spectrum.max() / 2).tolist()


def samples_of(path):
    return dict(read_samples(read_speech(path), 16000))


def test_segments_of_a_piped_stereo_file_are_resampled(tmp_path):
    tone = np.sin(2 * np.pi * 200 * np.arange(16000) / 8000) / 2
    soundfile.write(tmp_path / "a.wav", np.stack([tone, tone], axis=1), 8000)
    ((_, samples),) = read_samples(
        [Utterance("u", f"cat {tmp_path}/a.wav |", "s", "r", 0.5, 1)], 16000
    )
    assert samples == pytest.approx(np.sin(2 * np.pi * 200 * np.arange(8000) / 16000) / 2, abs=1e-2)


def test_a_file_that_is_not_audio_is_named(file):
    pytest.importorskip("av")
    with pytest.raises(LmAdaptError, match="utterance u, is not audio"):
        list(read_samples([Utterance("u", file("words"), "s", "r")], 16000))


def test_a_segment_takes_its_channel_or_else_the_mean(tmp_path, file):
    soundfile.write(tmp_path / "call.flac", tones(440, 1000), 16000)
    file(f"call {tmp_path}/call.flac\n", "wav.scp")
    file("a call 0 1 0\nb call 0 1 1\nboth call 0 1\n", "segments")
    samples = samples_of(tmp_path)
    assert list(map(pitches_in, samples.values())) == [[440], [1000], [440, 1000]]
    assert samples["both"] == pytest.approx((samples["a"] + samples["b"]) / 2, abs=1e-6)
    for channel, message in ("2", "has no channel 2"), ("A", "a channel from 0"), ("-1", "from 0"):
        file(f"a call 0 1 {channel}\n", "segments")
        with pytest.raises(LmAdaptError, match=message):
            samples_of(tmp_path)


def test_segments_past_the_end_and_recordings_without_any_are_named(tmp_path, file, caplog):
    soundfile.write(tmp_path / "r.wav", tones(440), 16000)
    file(f"r {tmp_path}/r.wav\nspare {tmp_path}/r.wav\n", "wav.scp")
    file("near r 1 2.2\nopen r 1 -1\nlong r 1 9\nlate r 3 4\n", "segments")
    assert list(map(len, samples_of(tmp_path).values())) == [16000, 16000, 16000, 0]
    assert len(caplog.records) == 3
    for part in "(spare)", "long is cut short", "late has no samples":
        assert part in caplog.text


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    ("riff", "data"), [(0, 0), (36, 0), (0xFFFFFFFF, 0xFFFFFFFF), (0x7FFFF024, 0x7FFFF000)]
)
def test_a_wav_that_was_written_as_a_stream_is_read_whole(riff, data, piped, tmp_path, caplog):
    path = tmp_path / "a.wav"
    soundfile.write(path, tones(440), 16000)
    content = bytearray(path.read_bytes())
    content[4:8], content[40:44] = riff.to_bytes(4, "little"), data.to_bytes(4, "little")
    path.write_bytes(content)
    utterance = Utterance("u", f"cat {path} |" if piped else path, "s", "r")
    ((_, samples),) = read_samples([utterance], 16000)
    assert samples == pytest.approx(tones(440)[:, 0], abs=1e-4)
    assert not caplog.records
    assert path.read_bytes() == content


def test_a_wav_that_is_cut_off_is_named(tmp_path, caplog):
    soundfile.write(path := tmp_path / "a.wav", tones(440), 16000)
    path.write_bytes(path.read_bytes()[:32044])
    assert len(samples_of(path)["a"]) == 16000
    assert "32000 of the 64000 bytes" in caplog.text


def test_resampling_in_blocks_leaves_no_seams(tmp_path, monkeypatch):
    monkeypatch.setattr("kaldi_lmadapt.recognisers.audio._BLOCK_FRAMES", 1000)
    soundfile.write(tmp_path / "a.wav", tones(440, rate=44100), 44100)
    samples = samples_of(tmp_path / "a.wav")["a"]
    assert len(samples) == 32000
    assert samples[100:-100] == pytest.approx(tones(440)[100:-100, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("suffix", "codec"), [("m4a", "aac"), ("webm", "libopus"), ("mka", "libopus")]
)
def test_formats_that_libsndfile_lacks(suffix, codec, tmp_path):
    av = pytest.importorskip("av")
    planes = np.ascontiguousarray(tones(440, 1000, rate=48000).T, np.float32)
    frame = av.AudioFrame.from_ndarray(planes, "fltp", "stereo")
    frame.sample_rate = 48000
    with av.open(str(tmp_path / f"a.{suffix}"), "w") as container:
        stream = container.add_stream(codec, 48000)
        container.mux([*stream.encode(frame), *stream.encode(None)])
    samples = samples_of(tmp_path)["a"]
    assert len(samples) == pytest.approx(32000, abs=800)
    assert pitches_in(samples) == [440, 1000]


def test_linked_folders_are_followed_once_and_other_files_are_named(tmp_path, file, caplog):
    for name in "in/a.wav", "in/a.txt", "in/c.xyz", "in/.hidden.wav", "elsewhere/b.AIF":
        file("", name)
    (tmp_path / "in/linked").symlink_to("../elsewhere")
    (tmp_path / "in/loop").symlink_to(".")
    found = [(utterance.key, utterance.speaker) for utterance in read_speech(tmp_path / "in")]
    assert found == [("a", "a"), ("b", "linked")]
    assert "left out 1 files that are not named like audio (c.xyz)" in caplog.text
    assert "loop is left out" in caplog.text

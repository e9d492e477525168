"""A whole recording in, and words with times and confidences out."""

import json
import re
import shutil
import subprocess
import tracemalloc
from itertools import pairwise

import numpy as np
import pysubs2
import pytest
from example_speech import (
    ALPHABET,
    MATRICES,
    REFERENCES,
    SENTENCES,
    TOKENS,
    model_without,
    posteriors,
    speech,
    spoken,
)

from kaldi_lmadapt import Lattices, LmAdaptError, Posteriors, two_pass
from kaldi_lmadapt.kaldi.matrices import format_matrix, read_long_matrices
from kaldi_lmadapt.kaldi.rows import in_blocks
from kaldi_lmadapt.lattice.times import Span, TimedWord
from kaldi_lmadapt.recognisers.ctc.pauses import keyed_pieces, pieces
from kaldi_lmadapt.recognisers.speech import groups_by_length
from kaldi_lmadapt.twopass.output.timed import subtitle_lines

SAID = SENTENCES[:20]
FRAMES = "".join(spoken(sentence, pause=25) for sentence in SAID)
WORDS = " ".join(SAID).split()


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    given = Posteriors({"talk": posteriors(FRAMES)}, TOKENS)
    options = {"ref": {"talk": WORDS}, "subtitles": ["srt", "vtt,json"]}
    return two_pass(given, model_without(), tmp_path_factory.mktemp("talk"), **options)


def test_a_long_recording_is_cut_at_its_pauses_and_keeps_one_line(talk):
    assert talk.text == {"talk": WORDS}
    assert talk.wer["final"] == 0
    pieces = [talk.words.spell(lattice.best_path(1.4, 1)) for _, lattice in talk.lattices()]
    assert pieces == [sentence.split() for sentence in SAID]


@pytest.mark.parametrize("block", [7, 1000, 10**6])
@pytest.mark.parametrize("pause", [0, 25, 2500])
def test_pieces_have_every_frame_and_part_no_word(block, pause):
    matrix = posteriors(
        "".join(spoken(sentence, pause) for sentence in SENTENCES[: 4 if pause > 99 else 40])
    )
    cut = list(pieces(in_blocks(matrix, block), ALPHABET, 0.02))
    assert np.array_equal(np.concatenate([rows for _, rows in cut]), matrix)
    assert [first for first, _ in cut] == np.cumsum(
        [0, *(len(rows) for _, rows in cut[:-1])]
    ).tolist()
    assert 0 < max(len(rows) for _, rows in cut) <= 1500
    words = [word.text for _, rows in cut for word in ALPHABET.words_in(rows.argmax(axis=1))]
    assert words == [word.text for word in ALPHABET.words_in(matrix.argmax(axis=1))]


def test_an_utterance_stays_whole_and_a_long_silence_is_not_lost():
    short = posteriors(spoken("THE SAIL", 40) * 5)
    assert [(key, len(rows)) for key, _, rows in keyed_pieces("u", [short], ALPHABET, 0.02)] == [
        ("u", len(short))
    ]
    assert [key for key, _, _ in keyed_pieces("u", [posteriors("_" * 9000)], ALPHABET, 0.02)] == [
        "u"
    ]


def test_a_long_matrix_is_never_in_memory(tmp_path):
    matrix = np.tile(posteriors(FRAMES), (250, 1))
    (tmp_path / "long.ark").write_bytes(b"talk " + format_matrix(matrix))
    tracemalloc.start()
    ((_, rows),) = read_long_matrices(tmp_path / "long.ark")
    total = sum(block.sum(dtype=float) for block in in_blocks(rows, 2000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == pytest.approx(matrix.sum(dtype=float))
    assert peak < matrix.nbytes / 2


def test_each_word_has_the_time_of_its_letters(talk):
    letters = list(re.finditer(r"[A-Z'](?:_[A-Z'])*", FRAMES))
    times = talk.times["talk"]
    assert [each.word for each in times] == WORDS
    assert [each.start for each in times] == pytest.approx(
        [0.02 * m.start() for m in letters], abs=0.07
    )
    assert [each.end for each in times] == pytest.approx(
        [0.02 * m.end() for m in letters], abs=0.07
    )
    assert all(one.start < one.end <= other.start for one, other in pairwise(times))
    lines = [line.split() for line in (talk.out_dir / "ctm").read_text().splitlines()]
    assert [(r, c, float(s), w) for r, c, s, _, w, _ in lines] == [
        ("talk", "1", t.start, t.word) for t in times
    ]


def test_a_doubtful_word_has_less_confidence():
    frames = spoken("THE SAIL WAS DOWN")
    matrix = posteriors(frames)
    rival = posteriors(spoken("THE SALT WAS DOWN"))
    result = two_pass(
        Posteriors({"u": np.logaddexp(matrix, rival) - np.log(2)}, TOKENS),
        model_without(),
        acoustic_scale=5,
    )
    first, doubtful, *rest = (each.confidence for each in result.times["u"])
    assert 0 < doubtful < min(first, *rest) - 0.05


def test_sclite_scores_the_ctm(talk, file):
    if not (
        sclite := ["sclite"]
        if shutil.which("sclite")
        else ["sctk", "sclite"] * bool(shutil.which("sctk"))
    ):
        pytest.skip("needs sclite")
    edges = 0.02 * np.cumsum([0, *(len(spoken(sentence, 25)) for sentence in SAID)])
    stm = "".join(
        f"talk 1 s {a:.2f} {b:.2f} {text}\n"
        for (a, b), text in zip(pairwise(edges), SAID, strict=True)
    )
    command = [
        *sclite,
        "-r",
        file(stm),
        "stm",
        "-h",
        talk.out_dir / "ctm",
        "ctm",
        "-o",
        "rsum",
        "stdout",
    ]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert re.search(rf"Sum +\| +{len(SAID)} +{len(WORDS)} +\| +{len(WORDS)} +0 +0 +0 ", printed)


@pytest.mark.parametrize("format", ["srt", "vtt"])
def test_a_library_reads_the_subtitles(format, talk):
    cues = pysubs2.load(str(talk.out_dir / f"subtitles/talk.{format}"))
    assert [word for cue in cues for word in cue.plaintext.split()] == WORDS
    assert all(one.start < one.end <= other.start for one, other in pairwise(cues))
    assert {round(1000 * each.start) for each in talk.times["talk"]} >= {cue.start for cue in cues}
    assert len(cues) >= len(SAID)


def test_speech_without_a_pause_is_cut_into_lines_that_can_be_read():
    words = [
        TimedWord(word, 0.3 * i, 0.3 * i + 0.3, 1) for i, word in enumerate([*WORDS * 9, "<b>&"])
    ]
    text = "\n".join(subtitle_lines({("r", 1): words}, "vtt"))
    cues = pysubs2.SSAFile.from_string(text)
    assert all(len(cue.plaintext.splitlines()) <= 2 and cue.duration <= 7500 for cue in cues)
    assert max(len(line) for cue in cues[:-1] for line in cue.plaintext.splitlines()) <= 42
    assert np.mean([len(cue.plaintext) for cue in cues]) > 35
    assert "&lt;b&gt;&amp;" in text


@pytest.mark.parametrize(
    "name", ["text", "ctm", "subtitles/talk.srt", "subtitles/talk.vtt", "subtitles/talk.json"]
)
def test_best_path_writes_what_its_suffix_says(name, talk, cli, tmp_path):
    output = tmp_path / name.replace("/", "-").replace("ctm", "talk.ctm")
    cli("best-path", f"--words={talk.out_dir}/words.txt", talk.out_dir / "lat.gz", output)
    assert output.read_text() == (talk.out_dir / name).read_text()
    if name.endswith("json"):
        segments = json.loads(output.read_text())["segments"]
        assert [word["word"] for each in segments for word in each["words"]] == WORDS


def test_several_recordings_do_not_share_subtitles(cli, tmp_path):
    out = two_pass(speech("bakery-1", "harbour-1"), model_without(), tmp_path / "out").out_dir
    arguments = f"--words={out}/words.txt", out / "lat.gz", tmp_path / "all.srt"
    assert "for one recording" in cli("best-path", *arguments, status=1).err
    assert not (tmp_path / "all.srt").exists()


def test_kaldi_s_lattices_have_times_only_if_they_are_word_aligned(cli, file, tmp_path):
    words = file("<eps> 0\nTHE 1\nSAIL 2\n")
    table = file("u\n0 1 0 0,0,1_1\n1 2 1 1,0,2_3_3\n2 3 2 1,0,4_4_5_5\n3 0,0,1\n\n")
    command = "best-path", f"--words={words}", f"ark:{table}", tmp_path / "u.ctm"
    assert "lattice-align-words" in cli(*command, status=1).err
    cli(*command, "--frame-shift=0.03")
    expected = ["u 1 0.06 0.09 THE", "u 1 0.15 0.12 SAIL"]
    assert [line[:-5] for line in (tmp_path / "u.ctm").read_text().splitlines()] == expected
    assert two_pass(Lattices(table, words), model_without()).times == {}
    with pytest.raises(LmAdaptError, match="lattice-align-words"):
        two_pass(Lattices(table, words), model_without(), subtitles="srt")
    result = two_pass(Lattices(table, words, frame_shift=0.03), model_without())
    assert [line[:-5] for line in (result.out_dir / "ctm").read_text().splitlines()] == expected


def test_one_recording_is_learnt_from_as_its_utterances_are():
    silence = posteriors("_" * 50)
    keys = [key for key in MATRICES if key.startswith("bakery")] * 3
    whole = np.concatenate([part for key in keys for part in (MATRICES[key], silence)])
    reference = " ".join(map(REFERENCES.get, keys))
    result = two_pass(Posteriors({"talk": whole}, TOKENS), model_without(), ref={"talk": reference})
    assert result.summary["groups"]["all"]["beta"]["own_counts"] > 0
    assert result.wer["final"] <= result.wer["first_pass"]


def test_short_files_join_their_folder_or_the_rest():
    seconds = {"long": 200, "a1": 70, "a2": 70, "b1": 5, "loose": 5}
    spans = [Span(key, key, 1, 0, end) for key, end in seconds.items()]
    folders = {"long": "a", "a1": "a", "a2": "a", "b1": "b"}
    assert groups_by_length(spans, folders) == {
        "long": "long",
        "a1": "a",
        "a2": "a",
        "b1": "all",
        "loose": "all",
    }

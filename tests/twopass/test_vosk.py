"""Two passes with the real `vosk` package, on the chain system of the fixtures."""

import importlib
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from kaldi_files import kaldi
from lattices import arc_paths
from reference import PlainModel
from tiny_neural import save_model
from vosk_models import (
    AUDIO,
    CHAIN,
    LAYOUTS,
    SENTENCES,
    lay_out,
    plain_vosk,
    require_vosk,
    transcribe,
)

from kaldi_lmadapt import Audio, LmAdaptError, read_lm, two_pass
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.lexicon import phonetisaurus
from kaldi_lmadapt.lexicon.files import read_lexicon
from kaldi_lmadapt.recognisers.vosk import recogniser as vosk_recogniser
from kaldi_lmadapt.recognisers.vosk import search as vosk_search

require_vosk()
soundfile = pytest.importorskip("soundfile")
needs_g2p = pytest.mark.skipif(not phonetisaurus.is_installed(), reason="needs the g2p extra")

RATE = 8000
TEXT = CHAIN / "in_domain.txt"
TOPICS = ("harbour", "voyage", "home")


def keys_of(topic):
    return [key for key in SENTENCES if key.startswith(topic)]


REFERENCES = {topic: " ".join(SENTENCES[key] for key in keys_of(topic)) for topic in TOPICS}


def record(path, keys, pause=1.5):
    """Sentences with faint noise between them, as one recording."""
    noise = np.random.default_rng(0).normal(0, 1, round(pause * RATE)).round().astype(np.int16)
    parts = [soundfile.read(AUDIO / f"{key}.flac", dtype="int16")[0] for key in keys]
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.concatenate([x for part in parts for x in (part, noise)]), RATE)
    return path


@pytest.fixture
def audio(tmp_path, monkeypatch):
    monkeypatch.setattr("kaldi_lmadapt.recognisers.speech._LEAST_GROUP_SECONDS", 5)
    for topic in TOPICS:
        record(tmp_path / "audio" / f"{topic}.wav", keys_of(topic))
    return tmp_path / "audio"


@pytest.fixture
def model(tmp_path):
    return lay_out("ngram", tmp_path / "model")


@pytest.fixture
def searches(monkeypatch):
    """The number of samples of each recording that is decoded, and whether for the first time."""
    calls, segments = [], vosk_search.VoskSearch.segments

    def counted(self, samples, shown, ends=None):
        calls.append((len(samples), ends is None))
        return segments(self, samples, shown, ends)

    monkeypatch.setattr(vosk_search.VoskSearch, "segments", counted)
    return calls


def words_of(hypotheses):
    return " ".join(hypothesis["text"] for hypothesis in hypotheses).split()


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("layout", "flat"),
    [*((layout, False) for layout in LAYOUTS), ("ngram", True), ("rescore", True)],
)
def test_text_mends_the_homophones_in_each_layout(layout, flat, audio, tmp_path):
    model = lay_out(layout, tmp_path / "model", flat)
    before = contents(model)
    result = two_pass(Audio(audio, model), text=TEXT, ref=REFERENCES, search_control=False)
    assert result.groups == sorted(TOPICS)
    for topic in TOPICS:
        expected = words_of(plain_vosk(model, audio / f"{topic}.wav"))
        assert result.transcripts["first_pass"][topic] == expected
    assert result.wer["first_pass"] > 10
    assert result.wer["final"] < result.wer["first_pass"] / 3
    assert contents(model) == before

    # The file that is kept for a group takes the place of the directory's own.
    name = "G.carpa" if layout == "rescore" else "Gr.fst"
    assert "sale" in transcribe(model, ["harbour-6"])["harbour-6"]
    shutil.copyfile(result.out_dir / "models" / "harbour" / name, next(model.rglob(name)))
    assert transcribe(model, ["harbour-6"]) == {"harbour-6": SENTENCES["harbour-6"]}


def paths(lattice):
    """The graph cost and the acoustic cost of each sequence of labels."""
    return {
        tuple(filter(None, arcs["word"].tolist())): (
            arcs["graph"].sum(dtype=float),
            arcs["acoustic"].sum(dtype=float),
        )
        for arcs in map(lattice.arcs.__getitem__, arc_paths(lattice))
    }


def test_lattices_have_the_models_costs_and_vosks_totals(audio, tmp_path):
    model = lay_out("rescore", tmp_path / "model")
    result = two_pass(Audio(audio / "harbour.wav", model), beta=0, mode="rescore")
    arpa = PlainModel.parse((CHAIN / "lm" / "rescore.arpa").read_text())
    heard = plain_vosk(model, audio / "harbour.wav")
    assert len(heard) == len(keys_of("harbour"))
    assert result.text["harbour"] == words_of(heard)
    for (_, lattice), best in zip(result.lattices(), heard, strict=True):
        costs = {" ".join(result.words.spell(k)): v for k, v in paths(lattice).items()}
        for text, (graph, _) in costs.items():
            assert graph == pytest.approx(arpa.cost(text.split()), abs=1e-3)
        graph, acoustic = costs[best["text"]]
        assert 0.9 * graph + acoustic == pytest.approx(-best["confidence"], abs=1e-2)


@pytest.mark.parametrize("layout", ["ngram", "const-words", "rescore"])
def test_a_hypothesis_costs_the_same_in_both_searches(layout, audio, tmp_path):
    """So each segment has the same frames again, and the new model comes out as it went in."""
    speech = Audio(audio / "harbour.wav", lay_out(layout, tmp_path / "model"))

    def remainders(mode):
        result = two_pass(speech, text=TEXT, mode=mode)
        return {
            (key, labels): acoustic
            for key, lattice in result.lattices()
            for labels, (_, acoustic) in paths(lattice).items()
        }

    first, second = remainders("rescore"), remainders("lookahead")
    changes = [abs(first[each] - second[each]) for each in first.keys() & second.keys()]
    assert first.keys() != second.keys()
    assert len(changes) >= 6
    assert max(changes) < 0.1  # lookahead composition rounds the weights that it pushes


@needs_g2p
def test_the_command_needs_no_lm_and_adds_the_words_that_the_graph_lacks(
    cli, audio, model, file, tmp_path
):
    ref = file("".join(f"{topic} {words}\n" for topic, words in REFERENCES.items()))
    options = f"--acoustic-model={model}", f"--text={TEXT}", f"--ref={ref}"
    result = cli("two-pass", *options, audio, tmp_path / "out")
    assert "2 new words enter the second search" in result.err
    assert "cannot come out" not in result.err
    assert "too little" not in result.err
    lines = (tmp_path / "out" / "text").read_text().splitlines()
    assert [line.split()[0] for line in lines] == sorted(TOPICS)
    assert "raise the sail at high tide the buoy is by the quay" in lines[0]
    assert "quay" in (tmp_path / "out" / "report.html").read_text()


@pytest.fixture
def lagoon(tmp_path, monkeypatch):
    """A recording with two words that the graphs lack. Their lexicon is too small to train G2P."""
    true = read_lexicon(CHAIN / "new_words.txt").entries
    monkeypatch.setattr(phonetisaurus, "is_installed", lambda: True)
    monkeypatch.setattr(phonetisaurus, "guess", lambda words, *_: {w: true[w] for w in words})
    (tmp_path / "model/graph").mkdir(parents=True, exist_ok=True)
    shutil.copy(CHAIN / "lang/phones.txt", tmp_path / "model/graph")
    return record(tmp_path / "lagoon.wav", keys_of("lagoon"))


@pytest.mark.parametrize("layout", [*LAYOUTS, "triphone"])
def test_a_new_word_of_the_text_comes_out_with_its_time(layout, lagoon, tmp_path):
    model = lay_out(layout, tmp_path / "model")
    before = contents(model)
    result = two_pass(Audio(lagoon, model), text=TEXT)
    assert "lagoon" not in result.transcripts["first_pass"]["lagoon"]
    assert "lagoon" in result.text["lagoon"]
    assert all(end > start + 0.2 for w, start, end, *_ in result.times["lagoon"] if w == "lagoon")
    assert contents(model) == before


@pytest.mark.parametrize("source", ["hotwords", "collection"])
def test_new_words_come_from_hotwords_and_a_collection_too(source, lagoon, model, file):
    text = (CHAIN / "general.txt").read_text() + "\n" + TEXT.read_text()
    given = ["lagoon"] if source == "hotwords" else file(text)
    assert "lagoon" in two_pass(Audio(lagoon, model), **{source: given}).text["lagoon"]


def test_a_rerun_keeps_the_added_words_while_they_are_wanted(lagoon, model, tmp_path, caplog):
    def copies(**options):
        two_pass(Audio(lagoon, model), out_dir=tmp_path / "out", text=TEXT, **options)
        found = (tmp_path / "out/work").rglob("added_words.txt")
        return [(set(read_lexicon(path).entries), path.stat().st_mtime_ns) for path in found]

    [(words, written)] = copies()
    assert words == {"kayak", "lagoon"}
    assert copies(beta=0.3) == [(words, written)]
    assert [len(words) for words, _ in copies(max_new_words=1)] == [1]
    assert "Raise --max-new-words" in caplog.text
    assert not copies(max_new_words=0)


@pytest.mark.parametrize("reason", ["--phones", "HCLr.fst is damaged"])
def test_a_model_that_gains_no_words_says_why_and_is_still_adapted(
    reason, audio, model, caplog, monkeypatch
):
    def refuse(*arguments):
        raise LmAdaptError(f"{reason}.")

    if "damaged" in reason:
        monkeypatch.setattr("kaldi_lmadapt.wfst.new_words.Extension", refuse)
    else:
        (model / "graph/phones/word_boundary.int").unlink()
    result = two_pass(Audio(audio, model), text=TEXT, ref=REFERENCES, search_control=False)
    [warning] = (line for line in caplog.messages if "2 words of the text are not in" in line)
    assert reason in warning
    assert result.wer["final"] < result.wer["first_pass"] / 3


def test_a_collection_is_used(audio, model, file):
    collection = file((CHAIN / "general.txt").read_text() + "\n" + TEXT.read_text())
    result = two_pass(Audio(audio, model), collection=collection, ref=REFERENCES)
    assert result.wer["final"] < result.wer["first_pass"] / 2


def test_another_background_model_may_be_given(audio, model, cli, tmp_path):
    cli("adapt", f"--text={TEXT}", CHAIN / "lm" / "graph.arpa", tmp_path / "lm.arpa")
    result = two_pass(Audio(audio, model), read_lm(tmp_path / "lm.arpa"), ref=REFERENCES)
    assert result.wer["final"] < result.wer["first_pass"]


def test_a_rerun_decodes_only_what_changed(audio, model, searches, tmp_path):
    def run(**options):
        searches.clear()
        return two_pass(Audio(audio, model), out_dir=tmp_path / "out", **options).text

    text = run()
    assert sorted(is_first for _, is_first in searches) == [False] * 3 + [True] * 3
    assert run() == text
    assert not searches
    run(text=TEXT)
    assert [is_first for _, is_first in searches] == [False] * 3
    size = soundfile.info(record(audio / "home.wav", ["home-2", "home-1"])).frames
    assert run(text=TEXT)["home"][:3] == ["we", "can", "see"]
    assert searches == [(size, True), (size, False)]
    with open(model / "conf" / "model.conf", "a") as conf:
        conf.write("--beam=12\n")
    run(text=TEXT)
    assert len(searches) == 6


def test_groups(model, tmp_path, caplog):
    for name in ("ann/one", "ann/two", "bob/three"):
        record(tmp_path / "audio" / f"{name}.wav", ["home-1"])

    def groups(group_by=None, **options):
        speech = Audio(tmp_path / "audio", model, group_by)
        summary = two_pass(speech, mode="rescore", **options).summary
        return {name: group["utterances"] for name, group in summary["groups"].items()}

    assert groups("set") == {"all": ["one", "two", "three"]}
    assert "too little to adapt from" not in caplog.text
    assert groups() == groups("set")
    assert groups(utt2group={key: key for key in ("one", "two", "three")}).keys() == {
        "one",
        "two",
        "three",
    }
    assert "too little to adapt from" in caplog.text
    assert groups("speaker") == {"ann": ["one", "two"], "bob": ["three"]}
    named = {"one": "x", "two": "y", "three": "x"}
    assert groups(utt2group=named) == {"x": ["one", "three"], "y": ["two"]}


def test_the_segments_of_a_data_directory_keep_their_keys(model, file, tmp_path):
    path = record(tmp_path / "talk.wav", ["home-1", "home-2"])
    middle = soundfile.info(AUDIO / "home-1.flac").duration + 1
    file(f"talk {path}\n", "data/wav.scp")
    file(f"first talk 0 {middle}\nsecond talk {middle} -1\n", "data/segments")
    result = two_pass(Audio(tmp_path / "data", model))
    assert result.groups == ["talk"]
    assert result.text == {
        "first": SENTENCES["home-1"].split(),
        "second": SENTENCES["home-2"].split(),
    }


def test_silence_makes_no_utterances_and_loses_no_recording(model, tmp_path, caplog):
    record(tmp_path / "audio" / "slow.wav", ["home-1", "home-2"], pause=12)
    soundfile.write(tmp_path / "audio" / "quiet.wav", np.zeros(7 * RATE), RATE)
    soundfile.write(tmp_path / "audio" / "click.wav", np.zeros(10), RATE)
    result = two_pass(Audio(tmp_path / "audio", model))
    words = f"{SENTENCES['home-1']} {SENTENCES['home-2']}".split()
    assert result.text == {"click": [], "quiet": [], "slow": words}
    assert [key.split("-")[0] for key, _ in result.lattices()] == ["click", "quiet", "slow", "slow"]
    assert "no words in 2 recordings (click, quiet)" in caplog.text


@pytest.mark.parametrize("suffix", ["m4a", "mp3"])
def test_compressed_stereo_at_another_rate(suffix, model, tmp_path):
    if not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg to make the recording")
    path, source = tmp_path / f"home.{suffix}", record(tmp_path / "home.wav", ["home-1", "home-2"])
    command = ["ffmpeg", "-v", "error", "-i", source, "-ar", "44100", "-ac", "2", "-b:a", "256k"]
    subprocess.run([*command, path], check=True)
    text = " ".join(two_pass(Audio(path, model)).text["home"])
    assert "left the key on the table" in text
    assert "dog from the window" in text


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--beam=10", "conf/model.conf"),
        ("--lattice-beam=3", "conf/model.conf"),
        ("--mode=rebuild", "not for a Vosk model"),
        ("--mode=reweight", "not for a Vosk model"),
        ("--spelled-words=true", "no effect with a Vosk model"),
        ("--posterior-cache=cache", "no effect with a Vosk model"),
        ("--graph-cache=cache", "no effect with a Vosk model"),
    ],
)
def test_options_without_effect_are_refused(option, message, cli, model, tmp_path):
    arguments = f"--acoustic-model={model}", option, AUDIO, tmp_path / "out"
    assert message in cli("two-pass", *arguments, status=1).err


@pytest.mark.parametrize(
    ("layout", "lost", "message"),
    [
        ("ngram", "conf/mfcc.conf", "no conf/mfcc.conf"),
        ("ngram", "conf/model.conf", "Vosk cannot decode"),
        ("ngram", "graph/HCLr.fst", "Vosk cannot decode"),
        ("rescore", "rescore/G.fst", "no rescore/G.fst"),
        ("static", None, "rescore/G.fst"),
    ],
)
def test_a_directory_that_is_not_whole_is_refused(layout, lost, message, tmp_path):
    model = lay_out(layout, tmp_path / "model")
    if lost:
        (model / lost).unlink()
    with pytest.raises(LmAdaptError, match=message):
        two_pass(Audio(AUDIO / "home-1.flac", model))


def test_a_static_graph_with_only_its_grammar_gains_a_carpa(audio, tmp_path):
    model = lay_out("rescore", tmp_path / "model")
    (model / "rescore" / "G.carpa").unlink()
    result = two_pass(Audio(audio, model), text=TEXT, ref=REFERENCES, search_control=False)
    assert result.wer["final"] < result.wer["first_pass"] / 3


def test_the_folder_round_a_model_is_pointed_out(tmp_path):
    model = lay_out("ngram", tmp_path / "download" / "vosk-model")
    with pytest.raises(LmAdaptError, match=f"Give {model}"):
        two_pass(Audio(AUDIO, model.parent))


def test_the_sample_rate_is_that_of_the_features(file, tmp_path):
    file("# --sample-frequency=44100\n--use-energy=false\n", "conf/fbank.conf")
    assert vosk_search.sample_rate(tmp_path) == 16000
    file("--sample-frequency=16000\r\n--sample_frequency=8000.0 # telephone\r\n", "conf/mfcc.conf")
    assert vosk_search.sample_rate(tmp_path) == 8000
    assert not vosk_recogniser.is_vosk_model(tmp_path)


def test_a_neural_model_rescores_the_segments(audio, model, tmp_path):
    pytest.importorskip("transformers")
    from tiny_neural import save_model

    save_model(tmp_path / "neural")
    speech = Audio(audio / "home.wav", model)
    result = two_pass(speech, neural_lm=tmp_path / "neural", neural_check=False, neural_weight=50)
    assert result.transcripts["adapted"]["home"] == REFERENCES["home"].split()
    assert result.text["home"] != result.transcripts["adapted"]["home"]


def test_tune_scores_by_recording(cli, audio, model, file, tmp_path):
    ref = file("".join(f"{topic} {words}\n" for topic, words in REFERENCES.items()))
    options = f"--acoustic-model={model}", f"--text={TEXT}", f"--ref={ref}"
    tuned = file(cli("tune", *options, audio, tmp_path / "out").out)
    cli("two-pass", f"--config={tuned}", *options, audio, tmp_path / "out")
    wer = json.loads((tmp_path / "out" / "summary.json").read_text())["wer"]
    assert wer["final"] < wer["first_pass"] / 3


def test_vosk_stays_out_of_a_process_with_another_openfst(model):
    importlib.import_module("kaldi_decoder")
    assert all(two_pass(Audio(AUDIO, model, group_by="set"), mode="rescore").text.values())
    assert "vosk" not in sys.modules


def test_a_name_that_is_no_vosk_model_is_pointed_out(model, tmp_path):
    with pytest.raises(LmAdaptError, match="modle is not a folder"):
        two_pass(Audio(AUDIO, tmp_path / "modle"))
    (model / "am" / "final.mdl").unlink()
    with pytest.raises(LmAdaptError, match="model has no am/final"):
        two_pass(Audio(AUDIO, model))


@pytest.mark.parametrize("inside", [".", "out"])
def test_nothing_is_written_in_the_model_directory(model, inside):
    before = set(model.rglob("*"))
    with pytest.raises(LmAdaptError, match="must stay as it is"):
        two_pass(Audio(AUDIO / "home-1.flac", model), out_dir=model / inside)
    assert set(model.rglob("*")) == before


@pytest.mark.parametrize("mode", ["rescore", "lookahead"])
def test_words_have_vosk_s_own_times_also_from_a_recogniser_that_is_used_again(
    mode, audio, model, monkeypatch
):
    monkeypatch.setenv("KALDI_LMADAPT_THREADS", "1")
    result = two_pass(Audio(audio, model), mode=mode, beta=0)
    for topic in TOPICS:
        own = [
            word for each in plain_vosk(model, audio / f"{topic}.wav") for word in each["result"]
        ]
        assert len(own) == len(result.times[topic]) > 10
        for ours, theirs in zip(result.times[topic], own, strict=True):
            assert ours[1:3] == pytest.approx((theirs["start"], theirs["end"]), abs=0.035)


def test_a_data_directory_s_times_are_those_of_its_recording(model, file, tmp_path):
    path = record(tmp_path / "talk.wav", ["home-1", "home-2"])
    middle = soundfile.info(AUDIO / "home-1.flac").duration + 1
    file(f"talk {path}\n", "data/wav.scp")
    file(f"b talk 0 {middle}\na talk {middle} -1\n", "data/segments")
    lines = (
        two_pass(Audio(tmp_path / "data", model), out_dir=tmp_path / "out").out_dir / "ctm"
    ).read_text()
    rows = [line.split() for line in lines.splitlines()]
    assert {row[0] for row in rows} == {"talk"}
    whole = two_pass(Audio(path, model)).times["talk"]
    assert [float(row[2]) for row in rows] == pytest.approx([each.start for each in whole], abs=0.1)


def test_a_bad_recording_in_a_folder_is_named_and_the_others_are_transcribed(audio, model):
    (audio / "empty.wav").write_bytes(b"")
    (audio / "words.mp3").write_text("not audio")
    flac = (AUDIO / "home-1.flac").read_bytes()
    (audio / "cut.flac").write_bytes(flac[: len(flac) // 2])
    result = two_pass(Audio(audio, model), mode="rescore")
    assert sorted(result.text) == sorted(TOPICS)
    page = (result.out_dir / "report.html").read_text()
    assert all(
        fault in page for fault in ("empty.wav is empty", "words.mp3 is not", "cut.flac is cut")
    )
    with pytest.raises(LmAdaptError, match="is empty"):
        two_pass(Audio(audio / "empty.wav", model))


def test_only_half_of_the_ngram_model_is_taken_out_beside_an_rnnlm(file, tmp_path):
    """The RNNLM finds all words equally likely, so homophones must cost the same without ours."""
    model = lay_out("rescore", tmp_path / "model")
    labels = SymbolTable.read(model / "graph/words.txt").labels
    file("".join(f"{label} 0 1\n" for label in labels.values()), "model/rnnlm/word_feats.txt")
    file("[ 0 0 ]", "model/rnnlm/feat_embedding.final.mat")
    marks = {"bos": "<s>", "eos": "</s>", "brk": "#0"}
    options = "".join(f"--{name}-symbol={labels[mark]}\n" for name, mark in marks.items())
    file(options, "model/rnnlm/special_symbol_opts.conf")
    network = (
        "input-node name=input dim=2\n"
        "component name=a type=AffineComponent input-dim=2 output-dim=2\n"
        "component-node name=a component=a input=input\noutput-node name=output input=a\n"
    )
    kaldi("nnet3-init", file(network), model / "rnnlm/final.raw")
    result = two_pass(Audio(AUDIO / "voyage-3.flac", model), mode="rescore", beta=0)
    ((_, lattice),) = result.lattices()
    costs = {" ".join(result.words.spell(k)): v for k, v in paths(lattice).items()}
    homophones = [
        v for k, v in costs.items() if re.fullmatch("the crew (road|rowed) to the (boy|buoy)", k)
    ]
    graph, acoustic = np.ptp(homophones, axis=0)
    assert graph > 1 > 0.05 > acoustic
    assert result.text == result.transcripts["first_pass"]


@pytest.mark.parametrize(("options", "is_kept"), [({}, False), ({"write_models": True}, True)])
def test_a_large_graph_is_kept_only_on_request(options, is_kept, model, monkeypatch):
    monkeypatch.setattr(vosk_recogniser, "_MOST_KEPT_BYTES", 100)
    result = two_pass(Audio(AUDIO / "home-1.flac", model), **options)
    assert bool(list(result.out_dir.rglob("Gr.fst"))) == is_kept


def test_a_run_leaves_a_directory_whose_first_pass_has_the_new_word(lagoon, model, tmp_path):
    options = {"neural_lm": save_model(tmp_path / "tiny"), "neural_check": False}
    options |= {"neural_rescore": False, "search_control": True, "write_lm": tmp_path / "kept"}
    first = two_pass(Audio(lagoon, model), text=TEXT, **options)
    assert "lagoon" not in first.transcripts["first_pass"]["lagoon"]
    again = two_pass(Audio(lagoon, tmp_path / "kept"), mode="rescore")
    assert "lagoon" in again.transcripts["first_pass"]["lagoon"]

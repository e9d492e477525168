"""Adding words to a Vosk directory, as the real `vosk` then hears them."""

import shutil

import pytest
from vosk_models import (
    AUDIO,
    CHAIN,
    LAYOUTS,
    SENTENCES,
    contents,
    errors,
    heard,
    korean_model,
    lay_out,
    timed_words,
    transcribe,
)

from kaldi_lmadapt import LmAdaptError, ModelDirectory, boost, read_lm
from kaldi_lmadapt.lexicon import phonetisaurus
from kaldi_lmadapt.lexicon.files import read_lexicon
from kaldi_lmadapt.wfst.lexicon.system import LexiconOptions, System
from kaldi_lmadapt.wfst.new_words import add_words
from kaldi_lmadapt.wfst.output import ModelOutput

needs_g2p = pytest.mark.skipif(not phonetisaurus.is_installed(), reason="needs the g2p extra")
TEXT = f"--text={CHAIN / 'in_domain.txt'}"
LAGOON = ["lagoon-1", "lagoon-2"]
OTHERS = [key for key in SENTENCES if key not in LAGOON]
PHONES = f"--phones={CHAIN / 'lang/phones.txt'}"
GIVEN = PHONES, f"--pronunciations={CHAIN / 'new_words.txt'}", "--g2p=none"
OWN_FILES = f"--lexicon={CHAIN / 'dict/lexicon.txt'}", f"--tree={CHAIN / 'am/tree'}"
EVERY_LAYOUT = [*LAYOUTS, "triphone", "triphone-rescore"]
NO_G2P = LexiconOptions(g2p="none")


@pytest.fixture
def new(tmp_path):
    return tmp_path / "new"


@pytest.fixture
def old(tmp_path):
    return lay_out("ngram", tmp_path / "old")


def added(directory):
    return read_lexicon(directory / "added_words.txt").entries


@pytest.mark.parametrize("layout", EVERY_LAYOUT)
def test_added_words_are_heard_with_their_times_and_alternatives(cli, tmp_path, new, layout):
    old = lay_out(layout, tmp_path / "old", flat=layout == "ngram-words")
    before = contents(old)
    cli("adapt", TEXT, *GIVEN, old, new)
    assert contents(old) == before
    assert not (new / "missing_words.txt").exists()
    assert [heard(word, transcribe(new, LAGOON)) for word in ("kayak", "lagoon")] == [1, 1]
    assert "no serious problems" in cli("check", new).out
    [best] = timed_words(new, AUDIO / "lagoon-1.flac")
    alternatives = timed_words(new, AUDIO / "lagoon-1.flac", alternatives=5)
    assert len(alternatives) > 1
    for the, kayak, is_, *_ in best, alternatives[0]:
        assert kayak[0] == "kayak"
        assert the[2] <= kayak[1] + 0.01 < kayak[1] + 0.25 < kayak[2] <= is_[1] + 0.01


@pytest.mark.parametrize("layout", [*EVERY_LAYOUT, "static"])
def test_a_linked_copy_keeps_ids_costs_and_transcripts(tmp_path, new, layout):
    old = ModelDirectory(lay_out(layout, tmp_path / "old"))
    spoken = {"keyboy": ["key boy"], "seaside": ["sea qqq"]}
    result = add_words(old, ["the", "x9"], new, sounds_like=spoken, options=NO_G2P)
    assert (list(result.added), result.missing) == (["keyboy"], ["x9", "seaside"])
    assert (new / "am/final.mdl").is_symlink()
    assert old.symbols.labels.items() < ModelDirectory(new).symbols.labels.items()
    if old.model_files:
        sentence = SENTENCES["home-1"]
        assert read_lm(new).score(sentence) == pytest.approx(old.model.score(sentence), abs=1e-5)
    assert transcribe(new, OTHERS) == transcribe(old.path, OTHERS)


@pytest.mark.parametrize("layout", ["ngram", "const-words", "rescore"])
def test_a_model_with_the_new_words_goes_into_the_linked_copy(tmp_path, new, layout):
    old = ModelDirectory(lay_out(layout, tmp_path / "old"))
    add_words(old, [], new, sounds_like={"buoyant": ["buoy"]}, options=NO_G2P)
    copy = ModelDirectory(new)
    copy.write(boost(copy.model, {"buoyant": 1e4}), tmp_path / "group", link=True)
    assert heard("buoyant", transcribe(tmp_path / "group", ["harbour-2"])) == 1


@needs_g2p
@pytest.mark.parametrize("layout", ["ngram", "rescore", "static", "triphone"])
def test_boost_adds_words_with_nothing_but_the_folder(cli, file, tmp_path, new, layout):
    old = lay_out(layout, tmp_path / "old")
    cli("boost", "--weight=1000", file("sailt\nQuay-Side = quay\n"), old, new)
    assert set(added(new)) == {"sailt", "Quay-Side"}
    assert heard("Quay-Side", transcribe(new, ["harbour-2", "voyage-5"])) == 2


def test_run_time_grammars_take_added_words(cli, old, new):
    cli("adapt", TEXT, *GIVEN, old, new)
    grammar = ["we sail to the lagoon", "[unk]"]
    assert transcribe(new, ["lagoon-2"], grammar) == {"lagoon-2": grammar[0]}


@needs_g2p
def test_the_guesses_can_be_read_and_given_back(cli, file, old, new, tmp_path):
    cli("boost", file("kayak\nlagoon\nteatable\n"), old, new)
    assert "teatable = tea table" in (new / "sounds_like.txt").read_text().splitlines()
    for name in "sounds_like.txt", "added_words.txt":
        given = f"--pronunciations={new / name}", "--g2p=none"
        cli("boost", *given, file("kayak\nlagoon\nteatable\n"), old, tmp_path / "again")
        assert added(tmp_path / "again") == added(new)


@needs_g2p
def test_a_copy_gains_more_words_with_the_same_g2p(cli, file, old, new, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert "training" in cli("boost", file("teatable\n"), old, new).err
    assert "recovering" not in cli("boost", file("teapot\n"), old, new).err
    assert "training" not in cli("boost", file("teatable\n"), new, tmp_path / "again").err
    assert list(added(tmp_path / "again")) == ["teapot", "teatable"]
    late = cli("boost", file("teapot = tea\n"), new, tmp_path / "again").err
    assert "keep their pronunciations" in late


def test_a_cache_that_cannot_be_written_is_not_needed(cli, file, old, new, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", file("a file"))
    assert "XDG_CACHE_HOME" in cli("adapt", TEXT, *GIVEN, old, new).err
    assert set(added(new)) == {"kayak", "lagoon"}


def test_a_relabel_file_stays_true(cli, tmp_path, new):
    old = lay_out("const-words", tmp_path / "old")
    shutil.copy(CHAIN / "graph/relabel", old / "graph")
    cli("adapt", TEXT, *GIVEN, old, new)
    graph = new / "graph"
    options = f"--words={graph / 'words.txt'}", f"--relabel={graph / 'relabel'}"
    cli("compile", *options, graph / "Gr.fst", tmp_path / "Gr.fst")
    shutil.copy(tmp_path / "Gr.fst", graph)
    assert heard("kayak", transcribe(new, LAGOON)) == 1


def test_a_lookahead_graph_with_rescoring_gains_words_in_all_three_models(cli, tmp_path, new):
    old = lay_out("const-words", lay_out("rescore", tmp_path / "old"))
    (old / "graph/HCLG.fst").unlink()
    cli("adapt", TEXT, *GIVEN, old, new)
    assert errors(transcribe(new, LAGOON)) == 0


def test_the_users_files_win(cli, file, old, new):
    lexicon = file((CHAIN / "dict/lexicon.txt").read_text() + "kayak K AY AE K\n")
    cli("boost", f"--lexicon={lexicon}", OWN_FILES[1], "--g2p=none", file("kayak\n"), old, new)
    assert added(new) == {"kayak": [("K", "AY", "AE", "K")]}
    assert heard("kayak", transcribe(new, LAGOON)) == 1


def test_the_silence_may_have_any_name(cli, file, old, new):
    file((CHAIN / "lang/phones.txt").read_text().replace("SIL", "sp"), "old/graph/phones.txt")
    cli("adapt", TEXT, *OWN_FILES, *GIVEN[1:], old, new)
    assert errors(transcribe(new, LAGOON)) == 0


def test_files_of_another_model_are_refused_if_given_and_passed_over_if_found(cli, file, old, new):
    lines = (CHAIN / "dict/lexicon.txt").read_text().splitlines()
    backwards = "".join(" ".join([w, *p[::-1]]) + "\n" for w, *p in map(str.split, lines))
    others = [
        ("--lexicon", backwards, "lexicon.txt", "as its graph does"),
        ("--phones", "<eps> 0\nSIL 1\nAH 2\n", "graph/phones.txt", "word_boundary"),
        ("--tree", (CHAIN / "triphone/tree").read_bytes(), "am/tree", "is not the tree"),
        ("--tree", "no tree", "tree", "cannot read the decision tree"),
    ]
    words = "--g2p=none", file("keyboy = key boy\n")
    for option, content, _, cause in others:
        assert cause in cli("boost", f"{option}={file(content)}", *words, old, new, status=1).err
    assert not list(new.parent.glob("*new*"))
    for _, content, place, _ in others:
        file(content, f"old/{place}")
    assert cli("boost", *words, old, new).err.count("is not used") == 3
    assert list(added(new)) == ["keyboy"]


def test_words_that_cannot_be_added_are_listed_with_what_it_takes(cli, file, old, new):
    text = file("the sea is a lagoon\nthe kayak is by the kayak\n")
    assert "--pronunciations" in cli("adapt", f"--text={text}", "--g2p=none", old, new).err
    assert (new / "missing_words.txt").read_text() == "kayak 2\nlagoon 1\n"
    cli("boost", file("buoy\n"), new, again := new.with_name("again"))
    assert not (again / "missing_words.txt").exists()
    (old / "graph/phones/word_boundary.int").unlink()
    assert "word_boundary.int" in cli("adapt", f"--text={text}", old, new).err
    assert "word_boundary.int" in cli("adapt", TEXT, GIVEN[1], old, new, status=1).err


def test_a_spoken_form_is_boosted_itself_if_no_word_can_be_added(cli, file, old, new):
    file("weights", "old/rnnlm/final.raw")
    assert "rnnlm/" in cli("boost", "--weight=100", file("keyboy = key boy\n"), old, new).err
    assert read_lm(new).score("key boy") > read_lm(old).score("key boy") + 1


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("graph/HCLr.fst", (CHAIN / "graph/HCLr.fst").read_bytes()[:-9], "lookahead data"),
        ("graph/HCLr.fst", (CHAIN / "triphone/HCLr.fst").read_bytes(), "was not built for"),
        ("am/final.mdl", (CHAIN / "am/final.mdl").read_bytes()[:2000], "transition model"),
        ("graph/disambig_tid.int", "7\n", "disambiguation"),
        ("graph/phones/word_boundary.int", "1 nonword\n", "lacks some"),
    ],
    ids=range(5),
)
def test_a_damaged_model_is_refused_and_nothing_is_written(
    cli, file, old, new, name, content, cause
):
    file(content, f"old/{name}")
    before = contents(old)
    assert cause in cli("boost", file("keyboy = key boy\n"), old, new, status=1).err
    assert contents(old) == before
    assert not list(new.parent.glob("*new*"))


def test_an_output_is_checked_before_it_is_written(file, old, new, tmp_path):
    model = read_lm(CHAIN / "lm/rescore.arpa")
    for source, target in [(old, old), (old, old / "graph/Gr.fst"), (model, "G.fst"), (model, old)]:
        with pytest.raises(LmAdaptError):
            ModelOutput(source, target)
    sentence = SENTENCES["home-1"]
    for target in new, tmp_path / "lm.arpa", tmp_path / "lm.bin", tmp_path / "Gr.fst":
        ModelOutput(ModelDirectory(old), target).write(model)
        assert read_lm(target).score(sentence) == pytest.approx(model.score(sentence), abs=1e-4)
    spoken = {"keyboy": ["key boy"]}
    ModelOutput(old, new).write(model, {"keyboy": 1}, sounds_like=spoken, options=NO_G2P)
    assert "keyboy" in read_lm(new).vocabulary


def test_the_official_korean_model_shows_its_whole_lexicon():
    directory = ModelDirectory(korean_model())
    lexicon = System(directory, NO_G2P).lexicon
    assert set(directory.model.vocabulary) - lexicon.entries.keys() == {"<s>", "</s>"}
    assert "a:" not in lexicon.phones  # its phones.txt is that of a Japanese model
    assert lexicon.entries["조카"][0] == ("ㅈ", "ㅗ", "ㅋ", "ㅏ")


def test_the_official_korean_model_gains_a_word_that_vosk_outputs(cli, file, new):
    cli("boost", "--g2p=none", file("Seoul-Uni = 서울 대학교\n"), korean_model(), new)
    [line, *_] = (new / "sounds_like.txt").read_text().splitlines()
    assert line.startswith("Seoul-Uni = 서울")
    [heard_words] = timed_words(new, AUDIO / "home-1.flac", grammar=["Seoul-Uni"])
    assert {word for word, _, _ in heard_words} == {"Seoul-Uni"}

import json
import shutil

import numpy as np
import pytest
from kaldi_files import kaldi, needs_kaldi
from vosk_models import (
    AUDIO,
    CHAIN,
    LAYOUTS,
    LOOKAHEAD_LAYOUTS,
    SENTENCES,
    contents,
    errors,
    heard,
    lay_out,
    transcribe,
)

from kaldi_lmadapt import LmAdaptError, ModelDirectory, read_lm
from kaldi_lmadapt.wfst import directory_writer
from kaldi_lmadapt.wfst.formats.fst import Header, read_fst

TEXT = f"--text={CHAIN / 'in_domain.txt'}"
OLD_WORDS = "--g2p=none"  # the text has two words that the graph lacks
AT_SEA = [key for key in SENTENCES if key.startswith(("harbour", "voyage"))]
BUOY = ["harbour-2", "harbour-5", "voyage-3"]


@pytest.fixture
def new(tmp_path):
    return tmp_path / "vosk-model-new-0.1"


@pytest.fixture
def old(tmp_path):
    return lay_out("ngram", tmp_path / "old")


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_directory_has_the_perplexity_of_its_arpa_file(cli, tmp_path, layout, flat):
    old, text = lay_out(layout, tmp_path / "old", flat), CHAIN / "in_domain.txt"
    arpa = CHAIN / ("lm/rescore.arpa" if layout == "rescore" else "lm/graph.arpa")
    cli("convert", old, tmp_path / "lm.arpa")
    ours, converted, theirs = (
        json.loads(cli("ppl", "--json", lm, text).out) for lm in (old, tmp_path / "lm.arpa", arpa)
    )
    assert ours == pytest.approx(theirs, rel=1e-5) == converted
    assert "no serious problems" in cli("check", old).out


@pytest.mark.parametrize("layout", LAYOUTS)
def test_adapting_lowers_the_errors_of_vosk(cli, tmp_path, new, layout):
    old = lay_out(layout, tmp_path / "old", flat=layout == "const-words")
    before = contents(old)
    cli("adapt", TEXT, OLD_WORDS, old, new)
    assert contents(old) == before
    changed = {name for name, data in before.items() if contents(new)[name] != data}
    assert changed == set(json.loads((new / "lmadapt.json").read_text())["changed"]) - {
        "missing_words.txt"
    }
    assert all(len(contents(new)[name]) <= len(before[name]) * 1.02 for name in changed)
    assert errors(transcribe(new, AT_SEA)) < errors(transcribe(old, AT_SEA))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_same_model_gives_the_same_transcripts(cli, tmp_path, new, layout):
    old = lay_out(layout, tmp_path / "old")
    cli("adapt", TEXT, "--beta=0", old, new)
    assert contents(old).items() <= contents(new).items()
    ModelDirectory(old).write(lambda model: model.with_order(model.order), new)  # written anew
    assert transcribe(new) == transcribe(old)


@pytest.mark.parametrize("layout", ["ngram", "const", "rescore", "static"])
def test_a_boosted_word_is_heard_more_often(cli, file, tmp_path, new, layout):
    old = lay_out(layout, tmp_path / "old")
    cli("boost", "--weight=500", file("buoy\n"), old, new)
    assert heard("buoy", transcribe(new, BUOY)) > heard("buoy", transcribe(old, BUOY))


def test_run_time_grammars_and_the_unknown_word_still_work(cli, old, new):
    cli("adapt", TEXT, "--method=best", old, new)
    grammar, keys = ["the buoy is by the quay", "[unk]"], ["harbour-2", "home-4"]
    assert transcribe(new, keys, grammar) == transcribe(old, keys, grammar)
    assert transcribe(new, keys, grammar)["harbour-2"] == grammar[0]
    assert "[unk]" in read_lm(new).vocabulary


@pytest.mark.parametrize("layout", LOOKAHEAD_LAYOUTS)
def test_gr_fst_keeps_its_type_and_its_symbols(cli, tmp_path, new, layout):
    cli("adapt", TEXT, OLD_WORDS, old := lay_out(layout, tmp_path / "old"), new)
    ours, theirs = (Header.parse(memoryview(contents(d)["graph/Gr.fst"]))[0] for d in (new, old))
    assert (ours.fst_type, ours.tables) == (theirs.fst_type, theirs.tables)


def test_the_graph_and_the_grammar_that_is_subtracted_get_the_same_costs(cli, tmp_path, new):
    cli("adapt", TEXT, OLD_WORDS, old := lay_out("rescore", tmp_path / "old"), new)
    added = []
    for name in "graph/HCLG.fst", "rescore/G.fst":
        before, after, costs = read_fst(old / name).arcs, read_fst(new / name).arcs, np.zeros(200)
        costs[before["olabel"]] = after["weight"] - before["weight"]
        added.append(costs)
    assert added[0] == pytest.approx(added[1], abs=1e-5)
    assert added[0][ModelDirectory(old).symbols.labels["buoy"]] < -0.3
    cli("adapt", TEXT, CHAIN / "lm/rescore.arpa", tmp_path / "lm.arpa")
    expected = read_lm(tmp_path / "lm.arpa").score("the buoy is by the quay")
    assert read_lm(new).score("the buoy is by the quay") == pytest.approx(expected, abs=1e-3)


def test_a_lookahead_graph_with_rescoring_has_all_three_models_adapted(cli, tmp_path, new):
    old = lay_out("const-words", lay_out("rescore", tmp_path / "old"))
    (old / "graph/HCLG.fst").unlink()
    assert cli("adapt", TEXT, OLD_WORDS, old, new).err.count("left out 2 words") == 1
    scores = [read_lm(new / n).score("the quay") for n in ("graph/Gr.fst", "rescore/G.fst")]
    assert scores[0] == pytest.approx(scores[1], abs=1e-4)
    assert errors(transcribe(new, AT_SEA)) < errors(transcribe(old, AT_SEA))


def test_a_graph_alone_says_what_it_needs_and_then_adapts(cli, file, tmp_path, new):
    old = lay_out("static", tmp_path / "old")
    assert "rescore/G.fst" in cli("adapt", TEXT, old, new, status=1).err
    assert "single words" in cli("boost", file("the buoy\n"), old, new, status=1).err
    assert not new.exists()
    file((CHAIN / "lang/G.fst").read_bytes(), "old/rescore/G.fst")
    cli("adapt", TEXT, old, new)
    assert (new / "rescore/G.carpa").is_file()
    assert errors(transcribe(new, AT_SEA)) < errors(transcribe(old, AT_SEA))


def test_a_neural_model_is_kept_and_named(cli, file, old, new):
    file("weights", "old/rnnlm/final.raw")
    assert "rnnlm/ is kept" in cli("adapt", TEXT, old, new).err
    assert (new / "rnnlm/final.raw").read_text() == "weights"
    assert "rnnlm/" in cli("adapt", TEXT, OLD_WORDS, old, new, status=1).err


def test_a_model_that_grows_is_pruned_to_about_its_old_size(cli, monkeypatch, old, new):
    monkeypatch.setattr(directory_writer, "_FREE_NGRAMS", 0)
    cli("adapt", TEXT, "--method=interpolate", old, new)
    assert sum(read_lm(new).sizes) <= 1.1 * sum(read_lm(old).sizes)


def test_the_probability_of_missing_words_goes_to_the_others(cli, file, old, new):
    cli("boost", "--weight=1000", OLD_WORDS, file("the red kayak\nthe lagoon\n"), old, new)
    assert "sum to 1" not in cli("check", new).out
    assert "dropped" not in cli("adapt", TEXT, OLD_WORDS, "--method=best", old, new).err
    assert "sum to 1" not in cli("check", new).out


def test_boosted_phrases_are_never_pruned(cli, file, monkeypatch, old, new):
    monkeypatch.setattr(directory_writer, "_FREE_NGRAMS", 0)
    cli("boost", file("\n".join(SENTENCES[key] for key in AT_SEA)), old, new)
    assert sum(read_lm(new).sizes) > 1.1 * sum(read_lm(old).sizes)


@needs_kaldi
@pytest.mark.parametrize("layout", ["ngram-words", "const-words"])
def test_kaldis_lookahead_decoder_takes_the_new_gr_fst(cli, file, tmp_path, new, layout):
    soundfile = pytest.importorskip("soundfile")
    cli("adapt", TEXT, "--method=best", lay_out(layout, tmp_path / "old", flat=True), new)
    soundfile.write(tmp_path / "a.wav", *soundfile.read(AUDIO / "harbour-2.flac"), "PCM_16")
    recordings, features = "scp:" + file(f"a {tmp_path}/a.wav"), f"ark:{tmp_path}/feats"
    kaldi("compute-mfcc-feats", f"--config={new}/mfcc.conf", recordings, features)
    graph = (new / name for name in ("final.mdl", "HCLr.fst", "Gr.fst", "disambig_tid.int"))
    options = "--acoustic-scale=1", "--frame-subsampling-factor=3"
    tables = features, "ark:/dev/null", "ark,t:-"
    labels = kaldi("nnet3-latgen-faster-lookahead", *options, *graph, *tables).split()[1:]
    assert ModelDirectory(new).symbols.spell(map(int, labels)) == SENTENCES["harbour-2"].split()


def test_mix_prune_and_compile_write_directories(cli, tmp_path, old, new):
    other, sentence = CHAIN / "lm/rescore.arpa", "the boy left the key on the table"
    for *command, source in ["mix", "--weights=0.5,0.5", other], ["prune", "--size=400", None]:
        for out in new, tmp_path / "lm.arpa":
            cli(*command, old, *([source] if source else []), out)
        assert read_lm(new).score(sentence) == pytest.approx(read_lm(out).score(sentence), abs=1e-4)
    cli("compile", f"--like={old}", other, new)
    assert read_lm(new).score(sentence) == pytest.approx(read_lm(other).score(sentence), abs=1e-4)


@pytest.mark.parametrize("like", ["", "rescore/G.carpa"])
def test_a_model_that_lacks_words_of_the_graph_empties_no_transcript(cli, tmp_path, new, like):
    old, closed = lay_out("rescore", tmp_path / "old"), tmp_path / "closed.arpa"
    cli("train", CHAIN / "in_domain.txt", closed)
    lines = [line for line in closed.read_text().splitlines() if "<unk>" not in line]
    lines = [f"ngram 1={int(line[8:]) - 1}" if "ngram 1=" in line else line for line in lines]
    closed.write_text("\n".join(lines))
    if like:
        lay_out("rescore", new)
    assert "small probability" in cli("compile", f"--like={old / like}", closed, new / like).err
    assert all(len(text.split()) > 4 for text in transcribe(new).values())


def test_a_lang_directory_gives_a_lang_directory(cli, file, tmp_path, new):
    lang = shutil.copytree(CHAIN / "lang", tmp_path / "lang")
    shutil.copy(CHAIN / "lm/G.carpa", lang)
    file("stale", "lang/tmp/LG.fst")
    assert "adapt_lang.sh" in cli("adapt", TEXT, lang, new).err
    assert not (new / "tmp").exists()
    for name in "G.fst", "G.carpa":
        assert read_lm(new / name).score("the quay") > read_lm(lang / name).score("the quay")


def test_a_linked_copy_has_only_its_model_to_itself(old, new):
    ModelDirectory(old).write(read_lm(CHAIN / "lm/rescore.arpa"), new, link=True)
    written = {path.name for path in new.rglob("*") if path.is_file() and not path.is_symlink()}
    assert written == {"Gr.fst", "lmadapt.json"}
    assert transcribe(new, ["home-1"]) == {"home-1": SENTENCES["home-1"]}


def test_nothing_of_the_user_s_is_replaced(cli, file, tmp_path, old, new):
    before = contents(old)
    for output in old, old / "inside", tmp_path, old / "graph/Gr.fst", file("mine"):
        cli("adapt", TEXT, OLD_WORDS, old, output, status=1)
    cli("convert", old, old / "graph/HCLr.fst", status=1)
    assert contents(old) == before
    cli("adapt", TEXT, OLD_WORDS, old, new)
    cli("adapt", TEXT, OLD_WORDS, old, new)
    assert "input" in cli("boost", new / "missing_words.txt", old, new, status=1).err
    file("mine", f"{new.name}/graph/notes")
    assert "graph/notes" in cli("adapt", TEXT, OLD_WORDS, old, new, status=1).err


def test_a_copy_does_not_replace_what_its_source_links_to(old, new, tmp_path):
    model = read_lm(CHAIN / "lm/rescore.arpa")
    ModelDirectory(old).write(model, new)
    ModelDirectory(new).write(model, tmp_path / "linked", link=True)
    with pytest.raises(LmAdaptError, match="link into"):
        ModelDirectory(tmp_path / "linked").write(model, new)


def test_the_folder_round_a_model_points_to_it(cli, old):
    assert f"Give {old}." in cli("check", old.parent, status=1).err


def test_check_finds_a_missing_half(cli, old):
    (old / "graph/HCLr.fst").unlink()
    assert "no HCLr.fst" in cli("check", old, status=1).out

import json
import random
import signal
import subprocess
import sys
from html.parser import HTMLParser
from itertools import islice

import numpy as np
import pytest
from lattices import arc_paths

from kaldi_lmadapt import SymbolTable, read_lattices, read_lm, read_text, train, write_lm
from kaldi_lmadapt.cli.demo import EXAMPLE
from kaldi_lmadapt.kaldi.matrices import format_matrix, read_matrices
from kaldi_lmadapt.kaldi.tables import write_entries
from kaldi_lmadapt.kaldi.text import read_transcripts

POSTERIORS = f"ark:{EXAMPLE / 'posteriors.ark.xz'}"
TOKENS, GROUPS = f"--tokens={EXAMPLE / 'tokens.txt'}", f"--utt2group={EXAMPLE / 'utt2group'}"
COLLECTION, REF = f"--collection={EXAMPLE / 'collection.txt'}", f"--ref={EXAMPLE / 'text'}"


@pytest.fixture(scope="module")
def lm(tmp_path_factory):
    path = tmp_path_factory.mktemp("lm") / "lm.arpa"
    write_lm(train(read_text(EXAMPLE / "collection.txt")), path)
    return path


@pytest.fixture
def two_pass(cli, lm, tmp_path):
    def run(*options, speech=POSTERIORS, out="out"):
        cli("two-pass", f"--lm={lm}", TOKENS, *options, speech, tmp_path / out)
        return json.loads((tmp_path / out / "summary.json").read_text())

    return run


def best_costs(folder):
    return {
        key: lattice.determinized(1.5, 0.11).posteriors(1.5)
        @ lattice.determinized(1.5, 0.11).costs(1.5)
        for key, lattice in read_lattices(folder / "lat.gz")
    }


def test_the_demo_shows_words_that_changed(cli, tmp_path):
    result = cli("demo", tmp_path)
    wer = json.loads((tmp_path / "summary.json").read_text())["wer"]
    assert wer["adapted"] < wer["control"]
    assert "not a benchmark" in result.out
    assert "-] {+" in result.out.partition("after+}")[2]


@pytest.mark.parametrize("mode", ["reweight", "rebuild"])
def test_a_redecode_ends_with_the_scores_of_rescoring(mode, two_pass, tmp_path):
    # With one model and β = 0, a second estimate is the same as the first.
    options = GROUPS, "--beta=0", "--graph-ngrams=300"
    two_pass(*options, "--mode=rescore", out="rescored")
    two_pass(*options, f"--mode={mode}")
    assert best_costs(tmp_path / "out") == pytest.approx(
        best_costs(tmp_path / "rescored"), abs=0.05
    )
    assert (tmp_path / "out/models/bakery/G.fst").exists() == (mode == "rebuild")


def test_unadapted_costs_are_the_whole_model_s_although_the_graph_was_pruned(
    two_pass, lm, tmp_path
):
    two_pass("--beta=0", "--graph-ngrams=200")
    model, symbols = read_lm(lm), SymbolTable.read(tmp_path / "out/words.txt")
    lattices = [lattice for _, lattice in read_lattices(tmp_path / "out/lat.gz")]
    assert len(lattices) == 16
    for lattice in lattices:
        for arcs in map(lattice.arcs.__getitem__, islice(arc_paths(lattice), 20)):
            expected = -np.log(10) * model.score(symbols.spell(filter(None, arcs["word"].tolist())))
            assert arcs["graph"].sum() == pytest.approx(expected, abs=0.01)


def test_references_only_score(two_pass, tmp_path):
    scored, blind = two_pass(GROUPS, COLLECTION, REF), two_pass(GROUPS, COLLECTION, out="blind")
    assert set(scored["wer"]) == {"first_pass", "control", "adapted", "final"}
    assert "wer" not in blind
    assert (tmp_path / "out/lat.gz").read_bytes() == (tmp_path / "blind/lat.gz").read_bytes()


def test_a_group_of_one_utterance_is_left_as_the_control(two_pass, file):
    alone = file("".join(f"{key} {key}\n" for key in read_transcripts(EXAMPLE / "text")))
    assert two_pass(f"--utt2group={alone}", COLLECTION, "--mode=rescore")["changed_words"] == 0


def test_an_unrelated_collection_retrieves_nothing(two_pass, file):
    rng = random.Random(0)
    words = (EXAMPLE / "collection.txt").read_text().split()
    noise = "\n\n".join(" ".join(rng.choices(words, k=200)) for _ in range(40))
    groups = two_pass(GROUPS, f"--collection={file(noise)}")["groups"]
    assert [group["passages"] for group in groups.values()] == [[], []]


def test_silence_noise_and_no_frames_are_not_dropped(two_pass, tmp_path):
    silence = np.full((50, 32), -20.0)
    silence[:, 0] = 0
    with write_entries(tmp_path / "odd.ark", format_matrix) as write:
        write("silence", silence)
        write("noise", np.full((50, 32), np.log(1 / 32)))
        write("nothing", np.zeros((0, 0)))
    two_pass("--mode=reweight", COLLECTION, speech=f"ark:{tmp_path / 'odd.ark'}")
    transcripts = read_transcripts(tmp_path / "out/text")
    assert list(transcripts) == ["silence", "noise", "nothing"]
    assert transcripts["silence"] == transcripts["nothing"] == []


def test_a_rerun_keeps_only_what_still_holds(two_pass, tmp_path):
    def stamps():
        return {
            p.parent.parent.name + p.parent.name: p.stat().st_mtime_ns
            for p in tmp_path.rglob("stamp")
        }

    def redone():
        return {name for name, when in stamps().items() if when != before.get(name)}

    two_pass(GROUPS, COLLECTION)
    before = stamps()
    two_pass(GROUPS, COLLECTION, REF)
    assert redone() == {"controlbakery", "controlharbour"}
    before = stamps()
    two_pass(GROUPS, COLLECTION, "--beta=1")
    assert redone() == {"lookaheadbakery", "lookaheadharbour"}


def test_a_killed_run_resumes_to_the_same_result(two_pass, lm, tmp_path):
    options = [GROUPS, COLLECTION, "--mode=rebuild"]
    # The run kills itself while it builds the second group's graph.
    script = """if True:
        import os, sys
        from kaldi_lmadapt.cli.main import main
        from kaldi_lmadapt.recognisers.ctc.decoder import EmbeddedDecoder
        build = EmbeddedDecoder.build
        def build_or_die(self, model, folder):
            graph = build(self, model, folder)
            return os.kill(os.getpid(), 9) if "harbour" in folder.parts else graph
        EmbeddedDecoder.build = build_or_die
        main(sys.argv[1:])
    """
    command = [sys.executable, "-c", script, "two-pass", f"--lm={lm}", TOKENS, *options]
    assert subprocess.run([*command, POSTERIORS, tmp_path / "out"]).returncode == -signal.SIGKILL
    work = tmp_path / "out/work/rebuild"
    finished = (work / "bakery/stamp").stat().st_mtime_ns
    assert not (work / "harbour").exists() and not (tmp_path / "out/text").exists()
    two_pass(*options)
    assert (work / "bakery/stamp").stat().st_mtime_ns == finished
    assert sorted(path.name for path in work.iterdir()) == ["bakery", "harbour"]
    two_pass(*options, out="whole")
    assert (tmp_path / "out/lat.gz").read_bytes() == (tmp_path / "whole/lat.gz").read_bytes()


def test_lattices_in_and_jobs_joined(two_pass, cli, lm, tmp_path):
    weights = "--acoustic-scale=1.5", "--word-ins-penalty=0"
    whole = two_pass(GROUPS, COLLECTION, REF, "--mode=rescore", *weights)
    for group in ("bakery", "harbour"):
        lattices = f"ark:{tmp_path}/out/work/first_pass/{group}/lat.ark"
        options = f"--words={tmp_path}/out/words.txt", *weights, GROUPS, COLLECTION
        cli("two-pass", f"--lm={lm}", *options, lattices, tmp_path / group)
    cli("report", REF, tmp_path / "bakery", tmp_path / "harbour", tmp_path / "joined")
    assert json.loads((tmp_path / "joined/summary.json").read_text())["wer"] == whole["wer"]


def test_a_user_s_decoder_that_loses_utterances(two_pass, cli, lm, tmp_path, file):
    two_pass(GROUPS)
    bakery = tmp_path / "out/work/first_pass/bakery/lat.ark"
    decoder = file("import sys\nopen(sys.argv[1] + '/lat.gz', 'w').write('bakery-1 \\n\\n')\n")
    options = f"--lm={lm}", f"--words={tmp_path}/out/words.txt", "--mode=rebuild"
    result = cli(
        "two-pass", *options, f"--decoder={sys.executable} {decoder}", bakery, tmp_path / "own"
    )
    assert "8 utterances keep their first-pass lattice" in result.err
    assert all(read_transcripts(tmp_path / "own/text").values())
    assert (
        "status 1"
        in cli("two-pass", *options, "--decoder=false", bakery, tmp_path / "own", status=1).err
    )


def test_a_chain_replaces_the_built_in_method(two_pass, tmp_path):
    two_pass(GROUPS, "--method=interpolate+marginals:beta=0.3", "--write-models")
    bakery, harbour = (
        read_lm(tmp_path / f"out/models/{g}/lm.arpa.gz") for g in ("bakery", "harbour")
    )
    assert bakery.score("THE DOUGH") > harbour.score("THE DOUGH")


def test_names_stay_text_and_inside_the_directory(two_pass, tmp_path, file, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["../../up", "<script>alert(1)</script>", "$(touch${IFS}ran)|"]
    with write_entries(tmp_path / "named.ark", format_matrix) as write:
        for name, (_, matrix) in zip(names, read_matrices(POSTERIORS), strict=False):
            write(name, matrix)
    groups = file("".join(f"{name} {name}\n" for name in names), "groups")
    two_pass(f"--utt2group={groups}", speech="ark:named.ark")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["groups", "named.ark", "out"]
    assert len(list((tmp_path / "out/models").iterdir())) == 3
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed((tmp_path / "out/report.html").read_text())
    assert "script" not in tags
    assert set(names) <= set(texts)


def test_tune_prints_a_config_that_gives_its_error_rate(two_pass, cli, lm, tmp_path, file):
    # The word penalty is far too high, so the best settings cannot be the given ones.
    options = GROUPS, COLLECTION, REF, "--mode=rescore"
    given = file("--word-ins-penalty=14\n--acoustic-scale=0.7\n")
    arguments = f"--lm={lm}", TOKENS, *options, f"--config={given}", POSTERIORS, tmp_path / "out"
    config = cli("tune", *arguments).out
    promised = float(config.splitlines()[1].split()[3])
    assert promised < two_pass(*options, f"--config={given}")["wer"]["adapted"] - 1
    tuned = two_pass(*options, f"--config={given}", f"--config={file(config)}")
    assert f"--acoustic-scale={tuned['settings']['acoustic_scale']:g}" in config.splitlines()
    # The new settings steer the first search too, which tuning could not try.
    assert tuned["wer"]["adapted"] <= promised + 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda m: m[:, :5], "5 columns"), (np.exp, "natural-log"), (lambda m: m * np.nan, "NaN")],
)
def test_other_matrices_are_refused(change, message, cli, lm, tmp_path):
    with write_entries(tmp_path / "bad.ark", format_matrix) as write:
        write("u", change(next(read_matrices(POSTERIORS))[1]))
    assert (
        message
        in cli(
            "two-pass", f"--lm={lm}", TOKENS, tmp_path / "bad.ark", tmp_path / "out", status=1
        ).err
    )

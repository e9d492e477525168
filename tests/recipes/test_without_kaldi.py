"""The stages' own scripts from end to end, with stand-ins for Kaldi's utils/ and steps/."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from kaldi_files import FOLDER
from recipe_systems import CHAIN, KEYS, RECIPES, contents, run_stage

from kaldi_lmadapt import SymbolTable, read_lattices, read_lm, write_lattices
from kaldi_lmadapt.kaldi.text import read_table, read_transcripts
from kaldi_lmadapt.stages.stage import as_text

pytestmark = pytest.mark.usefixtures("recipe")
RELEASED = FOLDER.with_name("release-7a9b6bb") / "stages"
FROM_RUN = "--first-pass-dir exp/run lang exp/graph data"


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def arcs_in(*archives):
    return {key: lattice.arcs.tolist() for a in archives for key, lattice in read_lattices(a)}


def names_in(folder):
    return {str(path.relative_to(folder)) for path in contents(folder) if path.parent.name != "log"}


def test_the_stages_entry_is_not_among_the_commands(cli):
    assert not [line for line in cli("--help").out.splitlines() if line.startswith("  stage")]


@pytest.mark.parametrize("text", ["plain/a=1", 'a "b" $(touch ran) `x`\n\\', "JOB", "é\udcff", ""])
def test_an_argument_survives_a_schedulers_shell(text):
    line = f"printf '[%s]' {as_text(text)}".replace("JOB", "1")
    printed = subprocess.check_output(["bash", "-c", line], errors="surrogateescape")
    assert printed == f"[{text}]"


@pytest.mark.parametrize(
    ("stage", "source", "old", "scores", "new"),
    [
        ("lmrescore_const_arpa", "exp/slurm", "G.fst", "cheapest", "G.carpa"),
        ("lmrescore", "exp/slurm_carpa", "G.carpa", "exact", "G.fst"),
        ("lmrescore --mode 5", "exp/run", "G.fst", "exact", "G.fst"),
    ],
)
def test_a_rescoring_swaps_the_right_models(cli, stage, source, old, scores, new):
    name, *options = stage.split()
    run_stage(name, f"--skip-scoring false large large data {source} exp/out", options=options)
    swap = f"--old-lm=large/{old} --old-scores={scores} --new-lm=large/{new}".split()
    cli("rescore-lattice", "--words=lang/words.txt", *swap, f"{source}/lat.2.gz", "expected")
    assert arcs_in("exp/out/lat.2.gz") == arcs_in("expected")
    assert re.findall(r"--old-scores=(\w+)", Path("submitted").read_text())[-1] == scores
    record = read_table("exp/out/lattice_info")
    assert (record["scores"], record["model"], record["acoustic_scale"]) == ("exact", new, "0.25")
    assert Path("exp/out/num_jobs").read_text() == "2\n"
    assert not [*Path("exp/out").glob("work"), *Path("exp/out").glob("*.info")]
    assert Path("scored").read_text() == "--cmd run.pl data large exp/out\n"


def test_a_cache_makes_mixed_scores_and_wants_whole_groups():
    Path("groups").write_text("".join(f"{key} one\n" for key in KEYS))
    arguments = "--cache unigram --utt2group groups lang lang data exp/run exp/out"
    assert "several archives" in run_stage("lmrescore", arguments)
    assert "--utt2group=groups" in Path("submitted").read_text()
    assert "mixed scores" in run_stage("lmrescore", "lang lang data exp/out exp/no", 1)


def test_two_passes_give_what_the_command_gives(cli):
    Path("data/text").write_text("".join(f"{key} the boat\n" for key in KEYS))
    options = "--nj 2 --skip-scoring false --text in_domain.txt --lm large/G.carpa"
    out = run_stage("decode_two_pass", f"{options} lang exp/graph data exp/out")
    assert "--post-decode-acwt 10.0 --acwt 1.0" in Path("decoded").read_text()
    assert "%WER" in out
    command = "--lm=large/G.carpa --words=lang/words.txt --old-lm=lang/G.fst --text=in_domain.txt"
    command += " --acoustic-scale=0.25 --utt2group=data/utt2spk"
    cli("two-pass", *command.split(), "ark:cat exp/run/lat.*.gz |", "expected")
    assert arcs_in("exp/out/lat.1.gz", "exp/out/lat.2.gz") == arcs_in("expected/lat.gz")
    assert list(arcs_in("exp/out/lat.2.gz")) == KEYS[2:]
    assert read_transcripts("exp/out/text") == read_transcripts("expected/text")
    assert names_in("exp/out/models") == names_in("expected/models")
    assert read_table("exp/out/lattice_info")["scores"] == "per_group"
    assert not Path("exp/out/work").exists()
    scored = [line.split()[-2:] for line in Path("scored").read_text().splitlines()]
    assert scored == [["exp/graph", "exp/out.first_pass"], ["exp/graph", "exp/out"]]


def test_a_failed_search_resumes_after_its_finished_batches():
    arguments = f"--mode reweight --nj 2 {FROM_RUN} exp/out"
    shutil.copytree("exp/run", "exp/out")
    Path("broken").write_text("lagoon\n")
    assert "failed with status 1" in run_stage("decode_two_pass", arguments, 1)
    assert not [*Path("exp/out").glob("lat.*"), *Path("exp/out").glob("num_jobs")]
    assert "--acwt 1.0 --post-decode-acwt 4.0 --beam 11" in Path("decoded").read_text()
    for name in "broken", "decoded":
        Path(name).unlink()
    other = run_stage("decode_two_pass", f"--stage 2 --group-by set {arguments}", 1)
    assert "other inputs" in other
    run_stage("decode_two_pass", f"--stage 2 {arguments}")
    assert len(Path("decoded").read_text().splitlines()) == 1
    assert list(read_transcripts("exp/out/text")) == KEYS


def test_a_lang_directory_is_adapted_to_a_decode_at_its_scale(cli):
    Path("large/tmp").mkdir()
    Path("large/tmp/LG.fst").touch()
    run_stage("adapt_lang", "large exp/run new")
    assert names_in("new") == names_in("large") - {"tmp/LG.fst"} | {".outputs", "missing_words.txt"}
    words = "--words=lang/words.txt"
    cli("marginals", words, "--acoustic-scale=0.25", "ark:cat exp/run/lat.*.gz |", "counts")
    for name in "G.fst", "G.carpa":
        cli("adapt", "--counts=counts", f"large/{name}", "expected.arpa")
        scores = [read_lm(lm).score("the boy") for lm in (f"new/{name}", "expected.arpa")]
        assert scores[0] == pytest.approx(scores[1], abs=1e-3)
    assert not Path("new.unfinished").exists()


@pytest.mark.parametrize("lists", [True, False])
@pytest.mark.parametrize("name", ["rescored", "adapted"])
def test_a_releases_directory_is_run_into_again(name, lists):
    left_out = shutil.ignore_patterns("" if lists else ".*")
    shutil.copytree(RELEASED / name, "exp/out", ignore=left_out)
    for mine in "notes", "wer_notes", "wer_10_0.5":
        Path("exp/out", mine).touch()
    expected = {
        ".outputs",
        "notes",
        "wer_notes",
        "lat.1.gz",
        "lat.2.gz",
        "lattice_info",
        "num_jobs",
    }
    if name == "rescored":
        run_stage("lmrescore", "lang lang data exp/run exp/out")
        assert names_in("exp/out") == expected | {"exact_scores"}
    else:
        run_stage("decode_two_pass", f"--group-by set {FROM_RUN} exp/out")
        assert names_in("exp/out") > expected | {"models/all/unigram.arpa"}
        assert not Path("exp/out/models/x").exists()
        assert not Path("exp/out/.made_by_stage").exists()


@pytest.mark.parametrize("has_list", [True, False])
def test_a_releases_lang_directory_is_run_into_again(has_list):
    shutil.copytree("large", "new")
    Path("new/missing_words.txt").touch()
    if has_list:
        Path("new/.made_by_stage").write_text("\n".join([*names_in("new"), "../new_words.txt"]))
    Path("new/mine").touch()
    run_stage("adapt_lang", "--g2p none lang in_domain.txt new")
    assert "kayak" in read_table("new/missing_words.txt")
    assert Path("new/G.carpa").exists() is not has_list  # without a list, it may be the user's
    assert Path("new/mine").exists()
    assert Path("new_words.txt").exists()


@pytest.mark.parametrize(
    ("name", "arguments", "mine", "message"),
    [
        ("decode_two_pass", f"{FROM_RUN} exp/out", "exp/out/text", "exp/out/text is in the way"),
        ("decode_two_pass", f"{FROM_RUN} exp/out", "exp/out/work/x", "exp/out/work is in the way"),
        ("decode_two_pass", "lang exp/graph data exp/out", "exp/out.first_pass/x", "not made by"),
        ("decode_two_pass", f"{FROM_RUN} exp/run/", "x", "both input and output"),
        ("lmrescore", "lang lang data exp/run exp/run", "x", "both input and output"),
        ("lmrescore", "lang lang data exp/run exp/out", "exp/out/work/x", "is in the way"),
        ("adapt_lang", "lang in_domain.txt new", "new/x", "not made by"),
        ("adapt_lang", "lang in_domain.txt new", "new.unfinished/x", "is in the way"),
    ],
)
def test_a_stage_leaves_others_files_alone(name, arguments, mine, message):
    Path(mine).parent.mkdir(parents=True, exist_ok=True)
    Path(mine).touch()
    before = contents(".")
    assert message in run_stage(name, arguments, 1)
    assert contents(".") == before


@pytest.mark.parametrize(
    "option",
    ["--text exp/out/text", "--two-pass-opts --text=exp/out/text", "--neural-words exp/out/text"],
)
def test_an_earlier_output_is_no_input(option):
    shutil.copytree(RELEASED / "adapted", "exp/out")
    before = contents(".")
    assert "is an input" in run_stage("decode_two_pass", f"{option} {FROM_RUN} exp/out", 1)
    assert contents(".") == before


def test_a_config_for_two_passes_reaches_the_index_and_the_scale():
    lines = Path("in_domain.txt").read_text().splitlines()
    rows = [json.dumps({"text": "the key", "body": line}) for line in lines]
    Path("rows.jsonl").write_text("\n".join(rows))
    Path("conf").write_text("--text-field=body\n--acoustic-scale=0.2\n--old-scores=exact\n")
    options = "--nj 1 --collection rows.jsonl --two-pass-opts --config=conf --keep-models false"
    out = run_stage("decode_two_pass", f"{options} {FROM_RUN} exp/out")
    words = sum(len(line.split()) for line in lines)
    assert f"indexed {words} words" in Path("exp/out/log/index.log").read_text()
    assert summary_of("exp/out")["settings"]["acoustic_scale"] == 0.2
    assert read_table("exp/out/lattice_info")["acoustic_scale"] == "0.2"
    assert re.findall(r"WARNING: the (\S+) in two-pass's --config", out) == ["--old-scores"]
    assert not Path("exp/out/models").exists()


def test_a_store_and_an_index_are_used_as_they_are(cli):
    cli("convert", "large/G.carpa", "lm.bin")
    cli("index", "--lm=lm.bin", "in_domain.txt", "index")
    run_stage("decode_two_pass", f"--nj 1 --lm lm.bin --collection index {FROM_RUN} exp/out")
    assert "kaldi-lmadapt convert" not in Path("submitted").read_text()
    assert "kaldi-lmadapt index" not in Path("submitted").read_text()
    assert Path("lm.bin").exists()


def test_a_decode_script_that_rescores_gives_its_model():
    Path("rescoring.sh").write_text('#!/usr/bin/env bash\ncp -R exp/run_carpa/* "${@: -1}"\n')
    Path("rescoring.sh").chmod(0o755)
    options = "--nj 1 --decode-script ./rescoring.sh"
    run_stage("decode_two_pass", f"{options} large exp/graph data exp/a")
    options = "--nj 1 --first-pass-dir exp/run_carpa --lm large/G.carpa"
    run_stage("decode_two_pass", f"{options} large exp/graph data exp/b")
    assert arcs_in("exp/a/lat.2.gz") == arcs_in("exp/b/lat.2.gz")


@pytest.mark.parametrize("nj", ["1", "2"])
def test_a_new_graph_gets_the_texts_words_and_one_side_spreads_the_work(nj):
    Path("kayak.txt").write_text("kayak K AY AE K\n")
    options = f"--mode rebuild --nj {nj} --text in_domain.txt --g2p none --pronunciations kayak.txt"
    options += f" --skip-scoring false {FROM_RUN} exp/out"
    out = run_stage("decode_two_pass", options, options=["--cmd", "run.pl --mem 1G"])
    assert "added 1 words" in out
    assert "kayak" in read_table("exp/out/lang/words.txt")
    assert "lagoon" in read_table("exp/out/missing_words.txt")
    assert "kayak" not in read_table("exp/out/missing_words.txt")
    assert Path("scored").read_text().split()[-2] == "exp/out/lang"
    assert Path("graphs_words").read_text().count("kayak ") == 3
    graphs = Path("graphs_made").read_text().splitlines()
    assert [line.startswith("--self-loop-scale 1.0 ") for line in graphs] == [True] * 3
    (job,) = [line for line in Path("submitted").read_text().splitlines() if "two_pass.JOB" in line]
    assert job.startswith("JOB=1:1" if nj == "1" else "--mem 1G --num-threads 1 JOB=1:2")
    assert ("--mem 1G" in Path("decoded").read_text()) is (nj == "1")


def test_a_lang_directory_gains_words_and_keeps_its_unknown_word_model():
    shutil.copytree(FOLDER.with_name("langs") / "silprob_unk", "old")
    Path("old.arpa").write_text((FOLDER / "old.arpa").read_text())
    Path("phrases").write_text("e a\nf 50\ng 3\n")
    Path("given").write_text("e y z\n")
    options = ["--boost", "true", "--lm", "old.arpa", "--pronunciations", "given"]
    options += ["--g2p", "sed -n 's/^f$/f x x/p'", "--sil-prob", "0.2"]
    out = run_stage("adapt_lang", "old phrases new", options=options)
    assert "--sil-prob are not needed" in out
    assert {"e", "f"} < set(read_lm("new/G.fst").vocabulary)
    assert Path("new/guessed_lexicon.txt").read_text() == "f x x\n"
    assert list(read_table("new/missing_words.txt")) == ["g"]
    assert "e e y_B z_E\n" in Path("new/phones/align_lexicon.txt").read_text()


def test_a_lookahead_job_gets_the_library_path_from_its_own_command():
    Path("fst/bin").mkdir(parents=True)
    Path("fst/bin/fstconvert").touch(0o755)
    job = ["utils/run.pl", "--mem", "1G", "JOB=1:1", "a.JOB.log", "printenv", "LD_LIBRARY_PATH"]
    path = f"{Path('fst/bin').resolve()}:{os.environ['PATH']}"
    subprocess.run([RECIPES / "internal/with_fst_types.sh", *job], env={"PATH": path}, check=True)
    folder = Path("a.1.log").read_text().splitlines()[-1]
    assert Path(folder).resolve() == Path("fst/lib/fst").resolve()


def test_a_failed_rescoring_leaves_no_old_lattices():
    shutil.copytree("exp/run", "exp/out")
    Path("exp/slurm/lat.2.gz").write_text("damaged")
    out = run_stage("lmrescore", "lang lang data exp/slurm exp/out", 1)
    assert "ERROR (kaldi-lmadapt rescore-lattice) exp/slurm/lat.2.gz" in out
    assert names_in("exp/out") == {".outputs"}


def test_each_group_is_decoded_alone_with_its_own_graph():
    with open("steps/nnet3/decode.sh", "a") as script:
        script.write('echo "$nj" $(<"$2/spk2utt") $(cksum <"$1/HCLG.fst") >>searches\n')
    Path("groups").write_text("harbour-1 a\nharbour-2 b\nhome-1 b\nlagoon-1 c\n")
    options = "--mode reweight --nj 1 --text in_domain.txt --utt2group groups"
    run_stage("decode_two_pass", f"{options} {FROM_RUN} exp/a")
    run_stage("decode_two_pass", f"--mode reweight --nj 9 --group-by set {FROM_RUN} exp/b")
    searches = [line.split() for line in Path("searches").read_text().splitlines()]
    expected = ["1 harbour", "1 harbour home", "1 lagoon", "3 harbour home lagoon"]
    assert [" ".join(fields[:-2]) for fields in searches] == expected
    unchanged = subprocess.check_output(["cksum", "exp/graph/HCLG.fst"], text=True).split()[0]
    assert unchanged not in {fields[-2] for fields in searches}


def test_a_lookahead_graphs_jobs_find_its_types_and_its_words_become_the_langs():
    shutil.rmtree("exp/graph")
    shutil.copytree(CHAIN / "graph/ngram", "exp/graph")
    Path("exp/graph/HCLr.fst").touch()
    Path("utils/fstconvert").touch(0o755)
    shutil.copy("steps/nnet3/decode.sh", "steps/nnet3/decode_lookahead.sh")
    lang, graph = SymbolTable.read("lang/words.txt"), SymbolTable.read("exp/graph/words.txt")
    for name in "lat.1.gz", "lat.2.gz":
        with write_lattices(f"exp/run/{name}") as write:
            for key, lattice in read_lattices(f"exp/slurm/{name}"):
                lattice.arcs["word"] = [graph.labels[w] for w in lang.spell(lattice.arcs["word"])]
                write(key, lattice)
    run_stage("decode_two_pass", "--nj 1 --skip-scoring false lang exp/graph data exp/out")
    assert "with_fst_types.sh run.pl --nj 1" in Path("decoded").read_text()
    assert Path("scored").read_text().split()[-2:] == ["lang", "exp/out"]
    best = {key: lang.spell(it.best_path(0.25)) for key, it in read_lattices("exp/out/lat.1.gz")}
    assert best.items() < read_transcripts("exp/out/text").items()
    assert best["harbour-1"][:3] == ["the", "crew", "will"]

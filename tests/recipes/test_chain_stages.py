"""The stages on a tiny trained chain system, with Kaldi's own nnet3 and lookahead decoders."""

import json
import shutil
from pathlib import Path

import pytest
from kaldi_files import assert_same_paths, kaldi, needs_kaldi
from recipe_systems import CHAIN, CHAIN_SYSTEM, build, printed, run_stage

from kaldi_lmadapt.kaldi.text import read_transcripts
from kaldi_lmadapt.lexicon import phonetisaurus

pytestmark = needs_kaldi
FROM_DECODE = "--nj 1 --group-by set --first-pass-dir exp/decode"


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    soundfile, folder = pytest.importorskip("soundfile"), tmp_path_factory.mktemp("chain")
    for path in (CHAIN / "audio").iterdir():
        soundfile.write(folder / f"{path.stem}.wav", *soundfile.read(path, dtype="int16"))
    return build(CHAIN_SYSTEM, folder)


@pytest.fixture
def stage(system, monkeypatch):
    monkeypatch.chdir(system)
    monkeypatch.setenv("XDG_CACHE_HOME", str(system / "cache"))
    return run_stage


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def kaldis_best(folder, words, scale):
    lattices, table = f"ark:gunzip -c {folder}/lat.*.gz |", f"| utils/int2sym.pl -f 2- {words}"
    kaldi("lattice-best-path", f"--acoustic-scale={scale}", lattices, f"ark,t:{table} >best")
    return read_transcripts("best")


def test_the_scale_comes_from_the_decode_or_is_asked_for(stage):
    assert "scale is 0.25" in stage("decode_two_pass", f"{FROM_DECODE} lang exp/graph data exp/a")
    assert summary_of("exp/a")["settings"]["acoustic_scale"] == 0.25
    first_pass = kaldis_best("exp/decode", "lang/words.txt", 0.25)
    assert read_transcripts("exp/a/first_pass.txt") == first_pass
    assert "scale is 0.25" in stage("adapt_lang", "lang exp/decode from_decode")
    assert "decoded with 4.0" in stage("adapt_lang", "--post-decode-acwt 10 lang exp/decode no", 1)

    shutil.copytree("exp/decode", "exp/bare", ignore=shutil.ignore_patterns("log"))
    assert "give the --acwt" in stage("adapt_lang", "lang exp/bare no", 1)
    stage("adapt_lang", "--acwt 1.0 --post-decode-acwt 4.0 lang exp/bare from_bare")
    assert Path("from_bare/G.fst").read_bytes() == Path("from_decode/G.fst").read_bytes()


def test_lattices_that_kaldi_rescored_lose_the_right_model(stage):
    # Kaldi's script, with the option of fstproject in the spelling of this OpenFst.
    script = Path("steps/lmrescore_const_arpa.sh").read_text()
    if "project_type" in kaldi("bash", "-c", "fstproject --help 2>&1 || true"):
        script = script.replace("--project_output=true", "--project_type=output")
    arguments = "--skip-scoring true lang large data exp/decode exp/theirs"
    kaldi("bash", "-c", script, "lmrescore_const_arpa.sh", *arguments.split())
    stage("lmrescore", "large lang data exp/theirs exp/back")
    stage("lmrescore", "lang lang data exp/decode exp/direct")
    assert_same_paths(printed("exp/back"), printed("exp/direct"))
    assert "acoustic_scale 0.25\n" in Path("exp/back/lattice_info").read_text()
    assert "scores of a G.carpa" in stage("lmrescore", "lang lang data exp/theirs exp/no", 1)


def test_lattices_that_an_rnnlm_rescored_are_refused(stage):
    shutil.copytree("exp/decode", "exp/rnnlm", ignore=shutil.ignore_patterns("decode.*"))
    command = "# lattice-lmrescore-kaldi-rnnlm-pruned --lm-scale=0.5 lang/G.fst final.raw\n"
    Path("exp/rnnlm/log/rescorelm.1.log").write_text(command)
    assert "mixed scores" in stage("lmrescore", "lang lang data exp/rnnlm exp/no", 1)


def test_a_words_txt_of_another_build_is_refused(stage):
    shutil.copytree("lang", "other")
    words, ids = zip(*map(str.split, Path("lang/words.txt").read_text().splitlines()), strict=True)
    shifted = [words[0], *words[2:-3], words[1], *words[-3:]]
    Path("other/words.txt").write_text("".join(map("{} {}\n".format, shifted, ids)))
    assert "the lexicon of other" in stage("adapt_lang", "other in_domain.txt no", 1)
    shutil.rmtree("other/phones")
    stage("lmrescore", "lang lang data exp/decode exp/ours")
    for source in "exp/decode", "exp/ours":
        assert "with the lattices" in stage("lmrescore", f"other other data {source} exp/no", 1)


@pytest.mark.parametrize("mode", ["lookahead", "rebuild"])
def test_a_second_search_finds_the_new_words_of_a_text(stage, mode):
    options = f"--mode {mode} --text in_domain.txt --pronunciations {CHAIN}/new_words.txt"
    options += " --g2p none --skip-scoring false --first-pass-dir exp/decode --nj 2"
    options += " --search-control false" * (mode == "rebuild")
    out = stage(
        "decode_two_pass",
        f"{options} lang exp/graph data exp/{mode}",
        options=[
            *("--mkgraph-opts", "--transition-scale 1.0"),
            *("--scoring-opts", "--min-lmwt 4 --max-lmwt 4 --word-ins-penalty 0 --stats false"),
        ],
    )
    said, summary = read_transcripts(f"exp/{mode}/text"), summary_of(f"exp/{mode}")
    assert "kayak" in said["lagoon-1"]
    assert "lagoon" in said["lagoon-2"]
    assert summary["errors"]["final"] < summary["errors"]["first_pass"] / 2
    assert kaldis_best(f"exp/{mode}", f"exp/{mode}/lang/words.txt", 0.25) == said
    assert f"[ {summary['errors']['final']} / " in Path(f"exp/{mode}/wer_4_0").read_text()
    assert "--acwt 1.0 --post-decode-acwt 4.0 --beam 14" in out
    logs = "".join(path.read_text() for path in Path(f"exp/{mode}/log").iterdir())
    assert "--self-loop-scale=1.0" in logs
    assert "--self-loop-scale=0.1" not in logs


@pytest.mark.parametrize("kind", ["const", "ngram"])
def test_a_lookahead_first_pass_gives_the_static_graphs_result(stage, kind):
    options = "--nj 1 --group-by set --skip-diagnostics true --text in_domain.txt --mode lookahead"
    stage("decode_two_pass", f"{options} --g2p none lang exp/{kind} data exp/from_{kind}")
    first_pass = kaldis_best(f"exp/from_{kind}.first_pass", f"exp/{kind}/words.txt", 0.1)
    assert read_transcripts(f"exp/from_{kind}/first_pass.txt") == first_pass
    said = read_transcripts(f"exp/from_{kind}/text")
    assert kaldis_best(f"exp/from_{kind}", "lang/words.txt", 0.1) == said
    assert said["harbour-2"] == read_transcripts("data/text")["harbour-2"]
    assert "kayak" in Path(f"exp/from_{kind}/missing_words.txt").read_text()


def test_lookahead_with_online_cmvn_and_no_unknown_word(stage):
    Path("online").mkdir()
    for name in "final.mdl", "tree", "cmvn_opts", "frame_subsampling_factor":
        shutil.copy(f"exp/{name}", "online")
    Path("online/online_cmvn").touch()
    kaldi("compute-cmvn-stats", "scp:data/feats.scp", "online/global_cmvn.stats")
    assert "online CMVN" in stage("decode_two_pass", "lang exp/const data online/no", 1)
    options = f"{FROM_DECODE} --mode lookahead --search-control false --mkgraph-opts --remove-oov"
    stage("decode_two_pass", f"{options} lang exp/graph data online/decode")
    log = Path("online/decode/log/two_pass.1.log").read_text()
    assert "apply-cmvn-online" in log
    assert "fstrmsymbols --remove-arcs" in log
    assert read_transcripts("online/decode/text")["home-1"][:3] == ["the", "boy", "left"]


def test_a_neural_model_joins_the_last_rescoring(stage):
    pytest.importorskip("transformers")
    from tiny_neural import save_model

    save_model(Path("neural"))
    options = ["--neural-lm", "neural", "--neural-check", "false"]
    options += ["--neural-topic", 'a "boat" $(touch ran)']
    stage("decode_two_pass", f"{FROM_DECODE} lang exp/graph data exp/neural", options=options)
    assert Path("exp/neural/adapted.txt").exists()
    stage("lmrescore", "lang lang data exp/decode exp/neural_rescored", options=options)
    assert "scores mixed" in Path("exp/neural_rescored/lattice_info").read_text()
    assert not Path("ran").exists()


@pytest.mark.skipif(not phonetisaurus.is_installed(), reason="needs the g2p extra")
def test_guessed_pronunciations_get_word_positions(stage):
    Path("phrases").write_text("bat\n")
    stage("adapt_lang", "--boost true lang phrases guessed")
    phones = Path("guessed/guessed_lexicon.txt").read_text().splitlines()[0].split()[1:]
    entry = "bat bat {}_B {}_I {}_E\n".format(*phones)
    assert entry in Path("guessed/phones/align_lexicon.txt").read_text()
    kaldi("utils/validate_lang.pl", "guessed")


def test_a_failed_run_resumes_after_its_finished_batches(stage):
    Path("flaky.sh").write_text(
        '#!/usr/bin/env bash\ncat "${@: -2:1}/spk2utt" >>decoded\n'
        '[[ -f mended ]] || ! grep -q voyage "${@: -2:1}/spk2utt" || exit 1\n'
        'exec steps/nnet3/decode.sh --skip-diagnostics true "$@"\n'
    )
    Path("flaky.sh").chmod(0o755)
    arguments = "--mode reweight --nj 2 --decode-script ./flaky.sh --first-pass-dir exp/decode"
    arguments += " --search-control false --acwt 1.0 --post-decode-acwt 4.0"
    arguments += " lang exp/graph data exp/resumed"
    assert "failed with status 1" in stage("decode_two_pass", arguments, 1)
    assert not Path("exp/resumed/num_jobs").exists()
    assert "other inputs" in stage("decode_two_pass", f"--stage 2 --group-by set {arguments}", 1)
    Path("mended").touch()
    Path("decoded").unlink()
    stage("decode_two_pass", f"--stage 2 {arguments}")
    assert Path("decoded").read_text().split()[0] == "voyage"
    assert len(Path("decoded").read_text().splitlines()) == 1
    assert len(read_transcripts("exp/resumed/text")) == 17


def test_the_collection_is_read_with_the_options_of_two_pass(stage):
    lines = Path("in_domain.txt").read_text().splitlines()
    rows = [json.dumps({"text": "the key", "body": line}) for line in lines]
    Path("rows.jsonl").write_text("\n".join(rows))
    arguments = f"{FROM_DECODE} --collection rows.jsonl lang exp/graph data exp/rows"
    stage("decode_two_pass", arguments, options=["--two-pass-opts", "--text-field body --beta=0.5"])
    words = sum(len(line.split()) for line in lines)
    assert f"indexed {words} words" in Path("exp/rows/log/index.log").read_text()


@pytest.mark.parametrize(
    ("name", "arguments", "output"),
    [
        ("decode_two_pass", f"{FROM_DECODE} lang exp/graph data exp/kept", "text"),
        ("lmrescore", "lang lang data exp/decode exp/kept_too", "exact_scores"),
    ],
)
def test_files_of_the_last_rescoring_are_checked_first(stage, name, arguments, output):
    stage(name, arguments)
    folder = Path(arguments.split()[-1])
    assert "no such file typo" in stage(name, f"--class-lm typo {arguments}", 1)
    assert "is an input" in stage(name, f"--neural-words {folder / output} {arguments}", 1)
    assert (folder / output).exists()
    assert (folder / "lat.1.gz").exists()

"""The stages on a tiny trained chain system, with Kaldi's own nnet3 and lookahead decoders."""

import json
import os
import shutil
from pathlib import Path

import pytest
from kaldi_files import assert_same_paths, kaldi, needs_kaldi
from recipe_systems import CHAIN, CHAIN_SYSTEM, build, printed, run_stage
from vosk_models import errors

from kaldi_lmadapt import read_lm
from kaldi_lmadapt.kaldi.text import read_transcripts
from kaldi_lmadapt.lexicon import phonetisaurus

pytestmark = needs_kaldi
FROM_DECODE = "--nj 1 --group-by set --first-pass-dir exp/decode"
SEARCH = "--first-pass-dir exp/decode --search-control false"
NEW_WORDS = f"--g2p none --pronunciations {CHAIN}/new_words.txt"
# A lang directory as most recipes have it, and its graph.
REAL_LANG = r"""
. ./path.sh; cp -R "$0/dict" dict; cd dict
awk '{ $1 = $1 " " (NR % 5 ? 1.0 : 0.8) " " (NR % 3 ? 0.4 : 0.6) " 1.2 0.9" } 1' lexicon.txt \
  >lexiconp_silprob.txt
cut -d' ' -f1,2,6- lexiconp_silprob.txt >lexiconp.txt
printf '<s> 0.9\n</s>_s 2.0\n</s>_n 0.3\noverall 0.4\n' >silprob.txt; cd ..
printf '0 1 K_B K_B 1.0\n1 2 AE_I AE_I 1.0\n2 2 T_I T_I 1.0\n2 3 T_E T_E 1.0\n3\n' >unk.txt
utils/prepare_lang.sh --unk-fst unk.txt dict '[unk]' tmp real; cp lang/G.fst real
utils/mkgraph.sh --self-loop-scale 1.0 real exp exp/real_graph
"""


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


def test_hotwords_enter_the_lexicon_and_come_out_with_kaldis_times(stage, cli):
    Path("hotwords").write_text("kayak 100\nLagoon-1 = lagoon 100\n")
    shutil.copytree("data", "cut")
    keys = read_transcripts("data/text")
    Path("cut/segments").write_text("".join(f"{key} {key}.wav 10 20\n" for key in keys))
    Path("cut/wav.scp").write_text("".join(f"{key}.wav none\n" for key in keys))
    options = f"--mode lookahead {SEARCH} {NEW_WORDS} --nj 1 --group-by set --hotwords hotwords"
    options += " --ctm true --two-pass-opts --word-ins-penalty=0.1"
    stage("decode_two_pass", f"{options} lang exp/graph cut exp/hot")
    said = read_transcripts("exp/hot/text")
    assert "kayak" in said["lagoon-1"]
    assert "Lagoon-1" in said["lagoon-2"]
    lattices = "ark:gunzip -c exp/hot/lat.*.gz |"
    assert "penalty is 0.1" in cli("best-path", "--words=exp/hot/lang/words.txt", lattices, "b").err
    assert read_transcripts("b") == said

    align = f"lattice-1best --acoustic-scale=0.25 --word-ins-penalty=0.1 '{lattices}' ark:- | "
    align += "lattice-align-words exp/hot/lang/phones/word_boundary.int exp/final.mdl ark:- ark:-"
    theirs = kaldi("bash", "-c", f"{align} | nbest-to-ctm --frame-shift=0.03 ark:- -").splitlines()
    ours = [line.split() for line in Path("exp/hot/ctm").read_text().splitlines()]
    assert [row[4] for row in ours] == [word for key in keys for word in said[key]]
    for row, (key, _, start, length, _) in zip(ours, map(str.split, theirs), strict=True):
        assert row[0] == f"{key}.wav"
        assert [*map(float, row[2:4])] == pytest.approx([10 + float(start), float(length)])


def test_a_ctm_needs_only_the_lexicon_or_says_what_is_missing(stage):
    shutil.copytree("lang", "plain", ignore=shutil.ignore_patterns("word_boundary.*"))
    arguments = f"--ctm true {FROM_DECODE} plain exp/graph data exp/timed"
    stage("decode_two_pass", arguments)
    words = [line.split()[4] for line in Path("exp/timed/ctm").read_text().splitlines()]
    assert words == [word for said in read_transcripts("exp/timed/text").values() for word in said]
    Path("plain/phones/align_lexicon.int").unlink()
    assert "word_boundary.int" in stage("decode_two_pass", arguments, 1)
    assert "--ctm true" in stage(
        "decode_two_pass", f"--two-pass-opts --frame-shift=1 {arguments}", 1
    )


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


def test_the_lang_directory_of_several_batches_makes_a_better_first_pass(stage):
    options = f"--first-pass-dir exp/decode --nj 2 --text in_domain.txt {NEW_WORDS}"
    arguments = "lang exp/graph data exp/learning"
    stage("decode_two_pass", f"--write-lang learnt {options} {arguments}")
    assert not Path("exp/learning/work").exists()
    script = """. ./path.sh; utils/validate_lang.pl learnt
        utils/mkgraph.sh --self-loop-scale 1.0 learnt exp exp/learnt_graph
        steps/nnet3/decode.sh --nj 1 --acwt 1.0 --skip-scoring true --skip-diagnostics true \\
          exp/learnt_graph data exp/decode_learnt"""
    kaldi("bash", "-ec", script)
    said = kaldis_best("exp/decode_learnt", "learnt/words.txt", 1.0)
    assert "kayak" in said["lagoon-1"]
    wrong = errors({key: " ".join(words) for key, words in said.items()})
    assert wrong < summary_of("exp/learning")["errors"]["first_pass"] / 2


def test_neural_counts_bring_words_and_reach_the_lang_directory(stage):
    pytest.importorskip("transformers")
    from tiny_neural import save_model

    save_model(Path("counter"))
    options = f"--mode lookahead {SEARCH} --nj 1 --group-by set --g2p none --write-lang counted"
    options += " --neural-lm counter --neural-check false --neural-rescore false"
    stage("decode_two_pass", f"{options} lang exp/graph data exp/counting")
    assert Path("exp/counting/log/new_words.1.log").exists()
    assert "--neural-lm=counter" in Path("counted/log/learn.1.log").read_text()
    assert read_lm("counted").score("the boy") != pytest.approx(read_lm("lang").score("the boy"))


@pytest.mark.skipif(not phonetisaurus.is_installed(), reason="needs the g2p extra")
def test_guessed_pronunciations_get_word_positions(stage):
    Path("phrases").write_text("bat\n")
    stage("adapt_lang", "--boost true lang phrases guessed")
    phones = Path("guessed/guessed_lexicon.txt").read_text().splitlines()[0].split()[1:]
    entry = "bat bat {}_B {}_I {}_E\n".format(*phones)
    assert entry in Path("guessed/phones/align_lexicon.txt").read_text()
    kaldi("utils/validate_lang.pl", "guessed")


@pytest.mark.parametrize("mode", ["lookahead", "rebuild"])
def test_new_words_are_heard_with_silence_probabilities_and_an_unknown_word_model(stage, mode):
    if not Path("real").exists():
        kaldi("bash", "-ec", REAL_LANG, CHAIN)
    options = f"--mode {mode} --text in_domain.txt --pronunciations {CHAIN}/new_words.txt"
    options += " --g2p none --nj 1 --group-by set --search-control false --skip-diagnostics true"
    stage("decode_two_pass", f"{options} real exp/real_graph data exp/real_{mode}")
    said = read_transcripts(f"exp/real_{mode}/text")
    assert "kayak" in said["lagoon-1"]
    assert "lagoon" in said["lagoon-2"]
    # Kaldi's own checks of a lexicon, and its word alignment, which a CTM needs.
    lang = f"exp/real_{mode}/lang"
    kaldi("utils/validate_lang.pl", lang)
    lattices, boundaries = f"ark:gunzip -c exp/real_{mode}/lat.1.gz |", "phones/word_boundary.int"
    align = f"lattice-1best --acoustic-scale=0.1 '{lattices}' ark:- | "
    align += f"lattice-align-words {lang}/{boundaries} exp/final.mdl ark:- ark:- | "
    ctm = kaldi("bash", "-o", "pipefail", "-c", f"{align} nbest-to-ctm ark:- -")
    assert len(ctm.splitlines()) >= sum(map(len, said.values()))


def test_an_online_model_decodes_twice_from_the_audio(stage):
    Path("conf").mkdir()
    Path("conf/online_cmvn.conf").touch()
    prepare = f"steps/online/nnet3/prepare_online_decoding.sh --mfcc-config {CHAIN}/mfcc.conf"
    kaldi("bash", "-c", f"{prepare} lang exp streaming")
    arguments = "--nj 1 --group-by set --text in_domain.txt --search-control false"
    arguments += " lang exp/graph data streaming/decode"
    assert "online model directory" in stage("decode_two_pass", f"--mode lookahead {arguments}", 1)
    assert not [*Path("streaming").glob("decode*")]
    stage("decode_two_pass", f"--mode reweight {arguments}")
    assert "steps/online/nnet3/" in Path("streaming/decode/log/two_pass.1.log").read_text()
    assert summary_of("streaming/decode")["settings"]["acoustic_scale"] == 0.1
    assert read_transcripts("streaming/decode/text")["home-1"][:3] == ["the", "boy", "left"]


@pytest.mark.skipif("SLURM_CONF" not in os.environ, reason="SLURM_CONF does not name a cluster")
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("adapt_lang", f"{NEW_WORDS} large in_domain.txt"),
        ("adapt_lang", "lang exp/decode"),
        ("lmrescore", "--cache unigram lang lang data exp/decode"),
        ("lmrescore_const_arpa", "lang large data exp/decode"),
        ("lmrescore_nbest", "lang large data exp/decode"),
        *(
            ("decode_two_pass", f"--nj 2 --text in_domain.txt --group-by {group} {mode} data")
            for group in ("set", "speaker")  # one batch, and several
            for mode in (
                "--collection in_domain.txt --skip-diagnostics true lang exp/graph",
                f"--mode reweight {SEARCH} lang exp/graph",
                f"--mode rebuild {SEARCH} {NEW_WORDS} lang exp/graph",
                f"--mode lookahead --search-control false {NEW_WORDS} lang exp/const",
            )
        ),
    ],
)
def test_slurm_gives_what_run_pl_gives(stage, monkeypatch, name, arguments):
    monkeypatch.delenv("LD_LIBRARY_PATH", raising=False)
    results = []
    for cmd in "run.pl", "slurm.pl":
        stage(name, f"--cmd {cmd} {arguments} exp/{name}_{cmd}")
        files = Path(f"exp/{name}_{cmd}").glob("[GLl][.a]*")
        results.append({file.name: file.read_bytes() for file in files if file.is_file()})
    assert results[0] == results[1] != {}
    assert "# SLURM_JOB_ID" in kaldi("bash", "-c", f"cat exp/{name}_slurm.pl/log/*")

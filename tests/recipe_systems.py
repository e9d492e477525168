"""Tiny recipes for the stages' tests: a random GMM, a chain model, and one without Kaldi."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import interface
import pytest
from kaldi_files import FOLDER, kaldi

from kaldi_lmadapt.cli.stage import parse, rehearse
from kaldi_lmadapt.stages.stage import Stage

RECIPES = Path(__file__).parents[1] / "recipes"
CHAIN = Path(__file__).parent / "fixtures" / "chain"
DECODES = CHAIN.with_name("decodes")
KEYS = ["harbour-1", "harbour-2", "home-1", "lagoon-1"]  # the first two are in lat.1.gz
_SCRIPTS = """
ln -s "$KALDI_ROOT"/egs/wsj/s5/{steps,utils} .
echo 'export PATH=$PWD/utils:$PATH LC_ALL=C' >path.sh; . ./path.sh
"""
GMM_SYSTEM = """
mkdir -p dict data exp/decode
printf '%s\\n' "<unk> sil" "a x" "b y" "c x y" "c z" "d z x" >dict/lexicon.txt
printf '%s\\n' x y z >dict/nonsilence_phones.txt
echo sil | tee dict/optional_silence.txt >dict/silence_phones.txt
utils/prepare_lang.sh --position-dependent-phones false --num-sil-states 3 dict "<unk>" tmp old
cp -R old new; cp -R old carpa
cp "$FIXTURES/old.fst" old/G.fst; cp "$FIXTURES/new.fst" new/G.fst
cp "$FIXTURES/new.carpa" carpa/G.carpa
gzip -c "$FIXTURES/compact.ark" >exp/decode/lat.1.gz; echo 1 >exp/decode/num_jobs
gmm-init-mono --perturb-factor=1 old/topo 9 exp/final.mdl exp/tree
utils/mkgraph.sh old exp exp/graph
copy-feats "ark:$FIXTURES/feats.txt" "ark,scp:$PWD/feats.ark,data/feats.scp"
printf 'u1 s1\\nu2 s1\\nu3 s2\\n' >data/utt2spk
printf 'u1 a\\nu2 b c\\nu3 d\\n' | tee data/text >data/wav.scp
utils/utt2spk_to_spk2utt.pl data/utt2spk >data/spk2utt
compute-cmvn-stats --spk2utt=ark:data/spk2utt scp:data/feats.scp "ark,scp:$PWD/cmvn,data/cmvn.scp"
"""
# exp/decode is Kaldi's own decode, and exp/{const,ngram} are the two kinds of lookahead graph.
CHAIN_SYSTEM = """
cp -R "$CHAIN/am" exp; cp -R "$CHAIN/lang" lang; cp -R lang large
cp "$CHAIN/lm/G.carpa" large; cp "$CHAIN/in_domain.txt" .
mkdir data local exp/{graph,const,ngram}
ln -s ../steps/scoring/score_kaldi_wer.sh local/score.sh
cp -R lang/{words.txt,phones.txt,phones} "$CHAIN/graph/HCLG.fst" exp/graph
cp "$CHAIN"/graph/{HCLr.fst,disambig_tid.int,const/Gr.fst} lang/words.txt exp/const
cp "$CHAIN"/graph/{HCLr.fst,disambig_tid.int,ngram/*} exp/ngram
sort "$CHAIN/sentences.txt" >data/text
awk '{ print $1, $1 ".wav" }' data/text >data/wav.scp
sed -E 's/^(([a-z]+)-[0-9]+) .*/\\1 \\2/' data/text >data/utt2spk
utils/utt2spk_to_spk2utt.pl data/utt2spk >data/spk2utt
compute-mfcc-feats --config="$CHAIN/mfcc.conf" scp:data/wav.scp "ark,scp:$PWD/feats,data/feats.scp"
compute-cmvn-stats --spk2utt=ark:data/spk2utt scp:data/feats.scp "ark,scp:$PWD/cmvn,data/cmvn.scp"
steps/nnet3/decode.sh --nj 2 --acwt 1.0 --post-decode-acwt 4.0 --beam 14 --skip-scoring true \\
  --skip-diagnostics true exp/graph data exp/decode
"""


def build(script, folder):
    if "KALDI_ROOT" not in os.environ:
        pytest.skip("KALDI_ROOT does not name Kaldi's scripts")
    environment = os.environ | {"FIXTURES": str(FOLDER), "CHAIN": str(CHAIN)}
    subprocess.run(["bash", "-ec", _SCRIPTS + script], cwd=folder, env=environment, check=True)
    return folder


def run_stage(name, arguments, status=0, options=()):
    """Runs a stage in the current folder, without scoring unless asked. Gives all it printed."""
    scoring = [] if name == "adapt_lang" else ["--skip-scoring", "true"]
    command = [RECIPES / f"{name}.sh", *scoring, *options, *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def printed(folder):
    return kaldi("lattice-copy", f"ark:gunzip -c {folder}/lat.*.gz |", "ark,t:-")


# Enough of Kaldi's utils/ and steps/ to run our own scripts. They say nothing about Kaldi's.
_STAND_INS = {
    "utils/parse_options.sh": r"""
        while [[ ${1:-} == --* ]]; do
          name=${1:2} && name=${name//-/_}
          [[ -v $name ]] || { echo "invalid option $1" >&2; exit 1; }
          printf -v "$name" %s "$2" && shift 2
        done""",
    "utils/run.pl": r"""
        echo "$*" >>submitted
        while [[ $1 == --* ]]; do shift 2; done
        count=1 && if [[ $1 == JOB=* ]]; then count=${1#*:} && shift; fi
        for job in $(seq "$count"); do
          log=${1//JOB/$job} line=${*:2} && line=${line//JOB/$job}
          mkdir -p "$(dirname "$log")" && printf '# %s\n#\n' "$line" >"$log"
          env -i PATH="$PATH" bash -c "$line" >>"$log" 2>&1 || failed=1 # as a scheduler would
        done
        exit "${failed:-0}" """,
    "utils/subset_data_dir.sh": r"""
        mkdir -p "$4" && grep -wFf <(cut -d' ' -f1 "$2") "$3/utt2spk" >"$4/utt2spk"
        cut -d' ' -f2 "$4/utt2spk" | uniq >"$4/spk2utt" """,
    "utils/filter_scp.pl": r"""grep -vwFf <(cut -d' ' -f1 "$2") "$3" || true""",
    "utils/best_wer.sh": "cat",
    "utils/mkgraph.sh": r"""
        echo "$*" >>graphs_made # with --self-loop-scale
        cat "${@: -3:1}/words.txt" >>graphs_words""",
    "local/score.sh": r"""echo "$*" >>scored""",
    # Whatever it is asked, it gives the lattices and the log of exp/run.
    "steps/nnet3/decode.sh": r"""
        cmd= nj= skip_scoring= config= online_ivector_dir= iter= beam=15.0 post_decode_acwt=1.0
        acwt=0.1
        num_threads=1
        echo "$*" >>decoded && . utils/parse_options.sh
        [ -d "$2" ] || exit 1 # with its feats.scp
        [ ! -f broken ] || ! grep -qf broken "$2/spk2utt" || exit 1
        mkdir -p "$3" && cp -R exp/run/* "$3" """,
}


def make_plain_recipe():
    """Lays a recipe out here that needs no Kaldi. exp/run is a decode that Kaldi once made."""
    for name, script in _STAND_INS.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"#!/usr/bin/env bash\n{textwrap.dedent(script)}\n")
        Path(name).chmod(0o755)
    Path("path.sh").write_text(f"export PATH=$PWD/utils:{Path(sys.executable).parent}:$PATH\n")
    for source, copy in {"am": "exp", "lang": "lang", "lang/": "large"}.items():
        shutil.copytree(CHAIN / source, copy)
    for name in "data", "exp/graph":
        Path(name).mkdir()
    for name, folder in {"lm/G.carpa": "large", "in_domain.txt": ".", "new_words.txt": "."}.items():
        shutil.copy(CHAIN / name, folder)
    for name in "graph/HCLG.fst", "lang/words.txt":
        shutil.copy(CHAIN / name, "exp/graph")
    for logs in DECODES.glob("*/log"):
        folder = shutil.copytree(logs.parent, f"exp/{logs.parent.name}")
        for archive in DECODES.glob("run/lat.*.gz"):
            shutil.copy(archive, folder)
        Path(folder, "num_jobs").write_text("2\n")
    Path("data/utt2spk").write_text("".join(f"{key} {key[:-2]}\n" for key in KEYS))
    Path("data/feats.scp").touch()


def variables(name, **given):
    """What a stage's first step gets: the script's defaults, then these."""
    defaults = interface.stage_options(RECIPES / f"{name}.sh")
    return Stage(
        **{"final_options": [], "decode_options": {}} | defaults | given,
        parse=parse,
        rehearse=rehearse,
    )


def two_pass_variables(**given):
    places = {"lang": "lang", "graph": "exp/graph", "data": "data", "model_dir": "exp"}
    places |= {"dir": "exp/out", "work": "exp/out/work"}
    places["decodes_first"] = str("first_pass_dir" not in given).lower()
    places["adds_words"] = str(given.get("mode") in ("lookahead", "rebuild")).lower()
    places["first"] = given.get("first_pass_dir", "exp/out.first_pass")
    return variables("decode_two_pass", **places | given)


def rescoring_variables(name="lmrescore", **options):
    places = {"old_lang": "lang", "new_lang": "lang", "data": "data", "in_dir": "exp/run"}
    places |= {"out_dir": "exp/out", "work": "exp/out/work", "new_lm": "lang/G.fst"}
    return variables(name, **places | options)


def lang_variables(**options):
    places = {"lang": "lang", "source": "in_domain.txt", "new_lang": "new", "work": "unfinished"}
    return variables("adapt_lang", **places | options)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}

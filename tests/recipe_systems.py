"""Two tiny Kaldi recipes for the stages' tests: a random GMM and a trained chain model."""

import os
import subprocess
from pathlib import Path

import pytest
from kaldi_files import FOLDER, kaldi

RECIPES = Path(__file__).parents[1] / "recipes"
CHAIN = Path(__file__).parent / "fixtures" / "chain"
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

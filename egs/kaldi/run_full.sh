#!/usr/bin/env bash
# Decodes a whole corpus with the system that run.sh trained and a full-size model, and adapts to
# each chapter, with and without a collection. docs/results.md has the figures.

stage=0
nj=1
cmd=run.pl

help_message="Usage: KALDI_ROOT=... $0 [options] <corpus> <lm> <collection>
  <corpus>      laid out as LibriSpeech, such as test-clean (openslr.org/12)
  <lm>          an ARPA model that is small enough for a graph: about 2 million n-grams
  <collection>  text without the corpus's own books, documents apart by blank lines, or its index
  --stage <n>, --nj <n>, --cmd <command>
Stages 0 to 2 of run.sh come first."

# shellcheck disable=SC1091
. ./path.sh
# shellcheck disable=SC1091
. utils/parse_options.sh
set -euo pipefail
if [ $# -ne 3 ]; then
  echo "$help_message" >&2
  exit 1
fi
corpus=$1
lm=$2
collection=$3

model=exp/tri2
first=$model/decode_test

if [ "$stage" -le 0 ]; then
  rm -rf data/lang_full
  cp -R data/lang data/lang_full
  kaldi-lmadapt compile --words=data/lang_full/words.txt "$lm" data/lang_full/G.fst
  time utils/mkgraph.sh data/lang_full $model $model/graph_full
fi

if [ "$stage" -le 1 ]; then
  local/prepare_data.sh "$corpus" data/test
  steps/make_mfcc.sh --cmd "$cmd" --nj "$nj" data/test
  steps/compute_cmvn_stats.sh data/test
  time steps/decode.sh --cmd "$cmd" --nj "$nj" --max-active 4000 $model/graph_full data/test $first
fi

if [ "$stage" -le 2 ]; then
  two_pass=(lmadapt/decode_two_pass.sh --cmd "$cmd" --nj "$nj" --first-pass-dir "$first")
  inputs=(data/lang_full "$model/graph_full" data/test)
  "${two_pass[@]}" "${inputs[@]}" ${first}_self
  "${two_pass[@]}" --collection "$collection" "${inputs[@]}" ${first}_collection
fi

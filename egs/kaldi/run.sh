#!/usr/bin/env bash
# Trains a small chain system with Kaldi's own scripts, and adapts its language model to speech that
# the model does not match: novels under a model of articles, and telephone prompts under one of books.

stage=0
stop_stage=10
nj=1
cmd=run.pl
sounds=/usr/share/asterisk/sounds/en
neural_lm=HuggingFaceTB/SmolLM2-135M

help_message="Usage: KALDI_ROOT=... $0 [options] <train-corpus> <data-dir> <cmudict.dict>
  <train-corpus>   laid out as LibriSpeech, such as train-clean-5 (openslr.org/31); needs flac
  <data-dir>       the texts and test speech that docs/results.md describes; needs opusdec
  <cmudict.dict>   from github.com/cmusphinx/cmudict or the cmudict package
  --sounds <dir>   the prompts of Debian's asterisk-core-sounds-en-g722; needs ffmpeg
                   (default: $sounds)
  --neural-lm <name>   (default: $neural_lm)
  --stage <n>, --stop-stage <n>, --nj <n>, --cmd <command>"

# shellcheck disable=SC1091
. ./path.sh
for name in steps utils; do
  [ -e $name ] || ln -s "${KALDI_ROOT:?set it to the folder of a built Kaldi}/egs/wsj/s5/$name" .
done
# shellcheck disable=SC1091
. utils/parse_options.sh
set -euo pipefail
if [ $# -ne 3 ]; then
  echo "$help_message" >&2
  exit 1
fi
train_corpus=$1
corpus=$2
cmudict=$3

ln -sfn "$(kaldi-lmadapt recipes)" lmadapt
mkdir -p exp/cpu data/local
model=exp/chain
tests=data/local/tests
declare -A lm=([novels]=articles [prompts]=books)

runs() { [ "$stage" -le "$1" ] && [ "$1" -le "$stop_stage" ]; }

# timed <command>... <decode-dir> keeps the command's CPU seconds for local/results.sh.
timed() {
  local TIMEFORMAT='%U %S' dir=${*: -1}
  { time "$@" 2>&3; } 3>&2 2>"exp/cpu/${dir##*/}"
}

# two_pass <set> <name> <option>... adapts to each chapter, or to all the prompts.
# A run whose name has `neural` gets the neural LM in place of any text.
two_pass() {
  local set=$1 name=$2 source=(--collection data/local/collection.index)
  if [ "$set" = prompts ]; then source=(--text "$tests/prompts.txt"); fi
  if [[ $name == *neural* ]]; then source=(--neural-lm "$neural_lm"); fi
  timed lmadapt/decode_two_pass.sh --cmd "$cmd" --nj "$nj" --first-pass-dir "$model/decode_$set" \
    "${source[@]}" "${@:3}" "data/lang_${lm[$set]}" "$model/graph_${lm[$set]}" "data/$set" \
    "$model/decode_${set}_$name"
}

if runs 0; then
  for part in "$corpus"/text/background-books.*.txt.xz; do xz -dc "$part" && echo; done >data/local/books.txt
  xz -dc "$corpus/text/articles.txt.xz" >data/local/articles.txt
  local/prepare_data.sh "$train_corpus" data/train
  steps/make_mfcc.sh --cmd "$cmd" --nj "$nj" data/train
  steps/compute_cmvn_stats.sh data/train
fi

if runs 1; then
  cut -d' ' -f2- data/train/text >data/local/train.txt
  local/prepare_dict.sh "$cmudict" data/local/dict data/local/books.txt data/local/train.txt
  utils/prepare_lang.sh data/local/dict "<unk>" data/local/lang data/lang
fi

if runs 2; then
  local/train_gmm.sh "$nj" "$cmd"
  local/train_chain.sh "$nj" "$cmd"
fi

if runs 3; then
  local/prepare_tests.sh "$corpus/speech/test" "$sounds" "$corpus/prompts/text"
  for name in books articles; do local/prepare_lm.sh data/local/$name.txt data/lang_$name; done
  cat data/local/{books,articles}.txt | kaldi-lmadapt index - data/local/collection.index
fi

if runs 4; then # the first passes
  for set in prompts novels; do
    graph=$model/graph_${lm[$set]}
    utils/mkgraph.sh --self-loop-scale 1.0 "data/lang_${lm[$set]}" $model "$graph"
    timed steps/nnet3/decode.sh --cmd "$cmd" --nj 1 --acwt 1.0 --post-decode-acwt 10.0 \
      --beam 13 --max-active 3000 --lattice-beam 7 "$graph" data/$set $model/decode_$set
  done
fi

if runs 5; then
  for set in prompts novels; do two_pass $set rescore --mode rescore; done
fi

if runs 6; then
  for set in prompts novels; do two_pass $set lookahead --mode lookahead; done
fi

if runs 7; then
  for set in prompts novels; do two_pass $set rebuild --mode rebuild --search-control false; done
fi

if runs 8; then
  for set in prompts novels; do
    two_pass $set neural_rescore --mode rescore
    two_pass $set neural_lookahead --mode lookahead --search-control false
  done
fi

if runs 9; then # keywords, by rescoring
  for weight in 10 100; do
    lmadapt/adapt_lang.sh --cmd "$cmd" --boost true --adapt-opts --weight=$weight \
      data/lang_articles $tests/keywords data/lang_boost$weight
    timed lmadapt/lmrescore.sh --cmd "$cmd" data/lang_articles data/lang_boost$weight data/novels \
      $model/decode_novels $model/decode_novels_boost$weight
  done
fi

if runs 10; then
  local/results.sh
fi

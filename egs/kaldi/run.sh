#!/usr/bin/env bash
# Trains a small GMM system with Kaldi's own scripts, and runs every stage of recipes/ on it.

stage=0
stop_stage=12
nj=1
cmd=run.pl
collection=

help_message="Usage: KALDI_ROOT=... $0 [options] <train-corpus> <dev-corpus> <text> <cmudict.dict>
  <train-corpus>, <dev-corpus>  laid out as LibriSpeech, such as train-clean-5 (openslr.org/31) and
                                dev-clean (openslr.org/12); FLAC needs flac, and Opus opusdec
  <text>                        upper-case sentences, without the corpora's own books
  <cmudict.dict>                from github.com/cmusphinx/cmudict or the cmudict package
  --collection <text>           to retrieve passages from, documents apart by blank lines
                                (default: <text>)
  --stage <n>, --stop-stage <n>, --nj <n>, --cmd <command>"

# shellcheck disable=SC1091
. ./path.sh
for name in steps utils; do
  [ -e $name ] || ln -s "${KALDI_ROOT:?set it to the folder of a built Kaldi}/egs/wsj/s5/$name" .
done
# shellcheck disable=SC1091
. utils/parse_options.sh
set -euo pipefail
if [ $# -ne 4 ]; then
  echo "$help_message" >&2
  exit 1
fi
train_corpus=$1
dev_corpus=$2
text=$3
cmudict=$4

ln -sfn "$(kaldi-lmadapt recipes)" lmadapt
mkdir -p exp/cpu
model=exp/tri2
first=$model/decode_eval
decoding=(--cmd "$cmd" --nj "$nj" --config conf/decode.config)
lexicon=(--pronunciations data/local/dict/pronunciations.txt)

runs() { [ "$stage" -le "$1" ] && [ "$1" -le "$stop_stage" ]; }

# timed <command>... <decode-dir> keeps the command's CPU seconds for local/results.sh.
timed() {
  local TIMEFORMAT='%U %S' dir=${*: -1}
  { time "$@" 2>&3; } 3>&2 2>"exp/cpu/${dir//\//_}"
}

# decode_adapted <option>... <source> <decode-dir> adapts the small model, and decodes with it.
decode_adapted() {
  local dir=${*: -1} source=${*: -2:1}
  local name=${dir##*/decode_eval_}
  lmadapt/adapt_lang.sh --cmd "$cmd" "${@:1:$#-2}" data/lang_small "$source" "data/lang_$name"
  utils/mkgraph.sh "data/lang_$name" $model "$model/graph_$name"
  steps/decode.sh "${decoding[@]}" "$model/graph_$name" data/eval "$dir"
}

# rescore_adapted <option>... <source> <decode-dir> adapts it, and rescores the first pass.
rescore_adapted() {
  local dir=${*: -1} source=${*: -2:1}
  local name=${dir##*/decode_eval_}
  lmadapt/adapt_lang.sh --cmd "$cmd" "${@:1:$#-2}" data/lang_small "$source" "data/lang_$name"
  lmadapt/lmrescore.sh --cmd "$cmd" data/lang_small "data/lang_$name" data/eval $first "$dir"
}

if runs 0; then
  local/prepare_data.sh "$train_corpus" data/train
  local/prepare_data.sh "$dev_corpus" data/dev
  for name in train dev; do
    steps/make_mfcc.sh --cmd "$cmd" --nj "$nj" data/$name
    steps/compute_cmvn_stats.sh data/$name
  done
fi

if runs 1; then
  mkdir -p data/local
  cut -d' ' -f2- data/train/text >data/local/train.txt
  local/prepare_dict.sh "$cmudict" data/local/dict "$text" data/local/train.txt
  utils/prepare_lang.sh data/local/dict "<unk>" data/local/lang data/lang
fi

if runs 2; then
  local/train_gmm.sh "$nj" "$cmd"
fi

if runs 3; then
  local/prepare_lms.sh "$text"
  local/prepare_eval.sh
fi

if runs 4; then
  utils/mkgraph.sh data/lang_small $model $model/graph
  timed steps/decode.sh "${decoding[@]}" $model/graph data/eval $first
fi

if runs 5; then # a larger model, by our rescoring stages and by Kaldi's
  rescoring=(data/lang_small data/lang_large data/eval "$first")
  timed lmadapt/lmrescore.sh --cmd "$cmd" --mode 3 "${rescoring[@]}" ${first}_fst
  timed steps/lmrescore.sh --cmd "$cmd" --mode 3 "${rescoring[@]}" ${first}_fst_kaldi
  timed lmadapt/lmrescore_const_arpa.sh --cmd "$cmd" "${rescoring[@]}" ${first}_carpa
  timed steps/lmrescore_const_arpa.sh --cmd "$cmd" "${rescoring[@]}" ${first}_carpa_kaldi
  timed lmadapt/lmrescore_nbest.sh --cmd "$cmd" "${rescoring[@]}" ${first}_nbest
fi

if runs 6; then # a lang directory adapted to in-domain text, new words included
  timed decode_adapted "${lexicon[@]}" data/local/eval/text ${first}_text
  utils/validate_lang.pl data/lang_text
fi

if runs 7; then # a lang directory adapted to the first pass
  timed rescore_adapted $first ${first}_self
fi

if runs 8; then # keywords
  for weight in 10 100; do
    timed rescore_adapted --boost true --adapt-opts --weight=$weight \
      data/local/eval/keywords ${first}_boost${weight}_rescored
  done
  timed decode_adapted --boost true --adapt-opts --weight=10 "${lexicon[@]}" \
    data/local/eval/keywords ${first}_boost10
fi

if runs 9; then
  kaldi-lmadapt index --lm=data/local/lm/small.bin "${collection:-$text}" data/local/lm/index
fi

if runs 10; then # two passes for each chapter, with passages retrieved from the text
  for mode in rescore reweight rebuild; do
    timed lmadapt/decode_two_pass.sh "${decoding[@]}" --mode $mode --first-pass-dir $first \
      --collection data/local/lm/index --two-pass-opts --graph-ngrams=85000 \
      data/lang_small $model/graph data/eval ${first}_$mode
  done
fi

if runs 11; then # the same stage round another decode script, first pass included
  timed lmadapt/decode_two_pass.sh "${decoding[@]}" --decode-script steps/decode_fmllr.sh \
    --collection data/local/lm/index data/lang_small $model/graph data/eval ${first}_fmllr_rescore
fi

if runs 12; then
  local/results.sh
fi

#!/usr/bin/env bash
# Trains monophones, triphones and LDA+MLLT (exp/tri2) on data/train.
set -euo pipefail

nj=$1
cmd=$2

utils/subset_data_dir.sh --shortest data/train 400 data/train_short
steps/train_mono.sh --nj "$nj" --cmd "$cmd" --boost-silence 1.25 --num-iters 25 \
  data/train_short data/lang exp/mono
steps/align_si.sh --nj "$nj" --cmd "$cmd" --boost-silence 1.25 data/train data/lang exp/mono exp/mono_ali
steps/train_deltas.sh --cmd "$cmd" --boost-silence 1.25 --num-iters 22 --max-iter-inc 16 \
  --realign-iters "7 15" 2000 10000 data/train data/lang exp/mono_ali exp/tri1
steps/train_lda_mllt.sh --cmd "$cmd" --splice-opts "--left-context=3 --right-context=3" \
  2000 15000 data/train data/lang exp/tri1 exp/tri2

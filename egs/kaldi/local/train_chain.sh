#!/usr/bin/env bash
# Trains a chain TDNN-F (exp/chain) from the GMM's alignments. It is sized for an hour of one CPU.
set -euo pipefail

nj=$1
cmd=$2
dir=exp/chain
epochs=2 # each goes through the data three times, once for each frame shift

utils/copy_data_dir.sh data/train data/train_hires
steps/make_mfcc.sh --cmd "$cmd" --nj "$nj" --mfcc-config conf/mfcc_hires.conf data/train_hires
steps/compute_cmvn_stats.sh data/train_hires

steps/align_si.sh --nj "$nj" --cmd "$cmd" data/train data/lang exp/tri2 exp/tri2_ali
steps/align_fmllr_lats.sh --nj "$nj" --cmd "$cmd" data/train data/lang exp/tri2 exp/tri2_lats

rm -rf data/lang_chain
cp -R data/lang data/lang_chain
steps/nnet3/chain/gen_topo.py "$(<data/lang/phones/nonsilence.csl)" \
  "$(<data/lang/phones/silence.csl)" >data/lang_chain/topo
steps/nnet3/chain/build_tree.sh --cmd "$cmd" --frame-subsampling-factor 3 \
  --context-opts "--context-width=2 --central-position=1" \
  800 data/train data/lang_chain exp/tri2_ali exp/chain_tree

pdfs=$(tree-info exp/chain_tree/tree | awk '$1 == "num-pdfs" { print $2 }')
decay=l2-regularize=0.02
mkdir -p $dir/configs
{
  echo "input dim=40 name=input"
  echo "batchnorm-component name=normalised input=input"
  echo "relu-batchnorm-layer name=tdnn1 $decay dim=384 input=Append(-2,-1,0,1,2)"
  layer=1
  for stride in 1 0 3 3 3 3 3 3; do
    layer=$((layer + 1))
    echo "tdnnf-layer name=tdnnf$layer $decay dim=384 bottleneck-dim=96 time-stride=$stride"
  done
  echo "linear-component name=shared dim=160 $decay orthonormal-constraint=-1.0"
  echo "prefinal-layer name=prefinal-chain input=shared $decay small-dim=160 big-dim=384"
  echo "output-layer name=output include-log-softmax=false dim=$pdfs l2-regularize=0.01"
  echo "prefinal-layer name=prefinal-xent input=shared $decay small-dim=160 big-dim=384"
  echo "output-layer name=output-xent dim=$pdfs learning-rate-factor=5 l2-regularize=0.01"
} >$dir/configs/network.xconfig
steps/nnet3/xconfig_to_configs.py --xconfig-file $dir/configs/network.xconfig --config-dir $dir/configs

steps/nnet3/chain/train.py --stage -10 --cmd "$cmd" --use-gpu no --dir $dir \
  --feat-dir data/train_hires --feat.cmvn-opts "--norm-means=true --norm-vars=false" \
  --tree-dir exp/chain_tree --lat-dir exp/tri2_lats \
  --egs.chunk-width 150,110 --egs.opts "--frames-overlap-per-eg 0 --num-utts-subset 30" \
  --chain.xent-regularize 0.1 --chain.leaky-hmm-coefficient 0.1 --chain.l2-regularize 0 \
  --chain.apply-deriv-weights false --chain.lm-opts=--num-extra-lm-states=100 \
  --trainer.num-epochs $epochs --trainer.frames-per-iter 700000 \
  --trainer.num-chunk-per-minibatch 32 --trainer.max-param-change 2 \
  --trainer.optimization.num-jobs-initial 1 --trainer.optimization.num-jobs-final 1 \
  --trainer.optimization.initial-effective-lrate 0.002 \
  --trainer.optimization.final-effective-lrate 0.0002 --trainer.max-models-combine 3

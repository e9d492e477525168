#!/usr/bin/env bash
# Lays the system out as three Vosk model directories: models/{ngram,const,rescore}<suffix>.
set -euo pipefail

suffix=${1:-}
dir=exp/chain
for layout in ngram const rescore; do
  model=models/$layout$suffix
  rm -rf "$model"
  mkdir -p "$model"/{am,conf,graph/phones}
  cp $dir/{final.mdl,global_cmvn.stats} "$model/am"
  cp $dir/mfcc.conf conf/model.conf "$model/conf"
  cp data/lang/phones/word_boundary.int "$model/graph/phones"
done
cp "$dir/const$suffix"/{HCLr.fst,disambig_tid.int} "$dir/ngram$suffix/Gr.fst" "models/ngram$suffix/graph"
cp "$dir/const$suffix"/{HCLr.fst,disambig_tid.int,Gr.fst,words.txt} "models/const$suffix/graph"
cp "$dir/static$suffix"/{HCLG.fst,words.txt} "models/rescore$suffix/graph"
mkdir "models/rescore$suffix/rescore"
cp "data/lang$suffix/G.fst" "data/lang_rescore$suffix/G.carpa" "models/rescore$suffix/rescore"

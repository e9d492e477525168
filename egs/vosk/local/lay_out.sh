#!/usr/bin/env bash
# Lays the system out as three Vosk model directories: models/{ngram,const,rescore}.
set -euo pipefail

dir=exp/chain
rm -rf models
for layout in ngram const rescore; do
  mkdir -p models/$layout/{am,conf,graph/phones}
  cp $dir/{final.mdl,global_cmvn.stats} models/$layout/am
  cp $dir/mfcc.conf conf/model.conf models/$layout/conf
  cp data/lang/phones/word_boundary.int models/$layout/graph/phones
done
cp $dir/const/{HCLr.fst,disambig_tid.int} $dir/ngram/Gr.fst models/ngram/graph
cp $dir/const/{HCLr.fst,disambig_tid.int,Gr.fst,words.txt} models/const/graph
cp $dir/static/{HCLG.fst,words.txt} models/rescore/graph
mkdir models/rescore/rescore
cp data/lang/G.fst data/lang_rescore/G.carpa models/rescore/rescore

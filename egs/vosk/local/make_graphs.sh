#!/usr/bin/env bash
# Makes each kind of graph that Vosk loads from data/lang, with Kaldi, OpenFst and OpenGrm.
set -euo pipefail

dir=exp/chain
utils/mkgraph_lookahead.sh --self-loop-scale 1.0 data/lang $dir $dir/const
utils/mkgraph.sh --self-loop-scale 1.0 data/lang $dir $dir/static
kaldi-lmadapt convert data/lang data/lm.arpa.gz
utils/build_const_arpa_lm.sh data/lm.arpa.gz data/lang data/lang_rescore

# The steps of mkgraph_lookahead.sh for an ARPA file. Its symbol table gives <s> and </s> one id,
# which OpenFst 1.8 cannot read back from an FST.
mkdir -p $dir/ngram
utils/apply_map.pl --permissive -f 2 $dir/const/relabel <data/lang/words.txt |
  awk 'seen[$2]++ { $2++ } 1' >$dir/ngram/words.txt
gunzip -c data/lm.arpa.gz |
  ngramread --OOV_symbol="$(<data/lang/oov.txt)" --symbols=$dir/ngram/words.txt --ARPA |
  fstarcsort --sort_type=ilabel | fstconvert --fst_type=ngram >$dir/ngram/Gr.fst

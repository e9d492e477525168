#!/usr/bin/env bash
# Makes each kind of graph that Vosk loads from data/lang<suffix>, with Kaldi, OpenFst and OpenGrm.
set -euo pipefail

suffix=${1:-}
dir=exp/chain
lang=data/lang$suffix
lm=data/lm$suffix.arpa.gz
const=$dir/const$suffix
ngram=$dir/ngram$suffix

utils/mkgraph_lookahead.sh --self-loop-scale 1.0 "$lang" $dir "$const"
utils/mkgraph.sh --self-loop-scale 1.0 "$lang" $dir "$dir/static$suffix"
kaldi-lmadapt convert "$lang" "$lm"
utils/build_const_arpa_lm.sh "$lm" "$lang" "data/lang_rescore$suffix"

# The steps of mkgraph_lookahead.sh for an ARPA file. Its symbol table gives <s> and </s> one id,
# which OpenFst 1.8 cannot read back from an FST.
mkdir -p "$ngram"
utils/apply_map.pl --permissive -f 2 "$const/relabel" <"$lang/words.txt" |
  awk 'seen[$2]++ { $2++ } 1' >"$ngram/words.txt"
gunzip -c "$lm" |
  ngramread --OOV_symbol="$(<"$lang/oov.txt")" --symbols="$ngram/words.txt" --ARPA |
  fstarcsort --sort_type=ilabel | fstconvert --fst_type=ngram >"$ngram/Gr.fst"

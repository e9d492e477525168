#!/usr/bin/env bash
# Prints a CTM of LibriSpeech utterances, aligned to their references by the GMM of egs/kaldi.
set -euo pipefail

system=$1
speech=$2
text=$3
model=$system/exp/tri2
lang=$system/data/lang
dir=$(mktemp -d)
trap 'rm -r "$dir"' EXIT

while IFS='- ' read -r speaker chapter number _; do
  key=$speaker-$chapter-$number
  printf '%s opusdec --quiet --no-dither --rate 16000 --force-wav %q - |\n' \
    "$key" "$speech/$speaker/$chapter/$key.opus"
done <"$text" >"$dir/wav.scp"
compute-mfcc-feats --config="$system/conf/mfcc.conf" "scp:$dir/wav.scp" "ark:$dir/mfcc"
compute-cmvn-stats "ark:$dir/mfcc" "ark:$dir/cmvn"
apply-cmvn "ark:$dir/cmvn" "ark:$dir/mfcc" ark:- |
  splice-feats --config=<(tr ' ' '\n' <"$model/splice_opts") ark:- ark:- |
  transform-feats "$model/final.mat" ark:- "ark:$dir/feats"

"$system/utils/sym2int.pl" --map-oov "$(<"$lang/oov.int")" -f 2- "$lang/words.txt" "$text" >"$dir/words"
compile-train-graphs "$model/tree" "$model/final.mdl" "$lang/L.fst" "ark:$dir/words" ark:- |
  gmm-align-compiled --acoustic-scale=0.1 --self-loop-scale=0.1 --beam=20 --retry-beam=80 \
    "$model/final.mdl" ark:- "ark:$dir/feats" ark:- |
  linear-to-nbest ark:- "ark:$dir/words" '' '' ark:- |
  lattice-align-words "$lang/phones/word_boundary.int" "$model/final.mdl" ark:- ark:- |
  nbest-to-ctm ark:- - | "$system/utils/int2sym.pl" -f 5 "$lang/words.txt"

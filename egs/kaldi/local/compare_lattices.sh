#!/usr/bin/env bash
# Compares the best paths of two decode directories, words and costs, using Kaldi's programs alone.
set -euo pipefail

best_paths() {
  lattice-1best --acoustic-scale=0.083333 "ark:gunzip -c $1/lat.*.gz |" ark:- |
    nbest-to-linear ark:- ark:/dev/null "ark,t:$1/best.words" "ark,t:$1/best.graph" "ark,t:$1/best.acoustic"
  paste "$1"/best.{words,graph,acoustic} | sort
}

paste <(best_paths "$1" 2>"$1/log/best.log") <(best_paths "$2" 2>"$2/log/best.log") | awk -F'\t' '
  function cost(field) { split(field, parts, " "); return parts[2] }
  $1 != $4 { other_words++; next }
  { gap = cost($2) - cost($5); if (gap < 0) gap = -gap; if (gap > worst) worst = gap }
  END { printf "%d of %d best paths differ; graph costs agree within %.4f\n", other_words, NR, worst }'

#!/usr/bin/env bash
# Prints the word error rates and the CPU seconds of the decodes that run.sh left.
set -euo pipefail

for dir in exp/chain/decode_*; do
  [ -f "exp/cpu/${dir##*/}" ] || continue
  echo "== ${dir##*/}: $(awk '{ printf "%.0f", $1 + $2 }' "exp/cpu/${dir##*/}") s"
  if [ -f "$dir/log/report.log" ]; then
    grep -e '^%WER' -e 'errors' "$dir/log/report.log"
  elif [[ $dir == *novels* ]]; then
    kaldi-lmadapt score --word-list=data/local/tests/keywords data/novels/text \
      "$dir/scoring_kaldi/penalty_0.0/10.txt"
  fi
done

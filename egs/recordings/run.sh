#!/usr/bin/env bash
# Whole recordings, word times, confidences and hotwords, on the sets of egs/mismatch.
set -euo pipefail

if [ $# -ne 6 ]; then
  echo "Usage: $0 <data-dir> <mismatch-work-dir> <egs/kaldi> <python> <work-dir> <dev|test>" >&2
  echo "<egs/kaldi> has its GMMs trained, and <python> has pyctcdecode and kenlm." >&2
  echo "Needs Kaldi's programs, opusdec and sctk on the PATH, and the package pysubs2." >&2
  exit 1
fi
data=$1 mismatch=$2 system=$3 peer=$4 work=$5 half=$6
here=$(dirname "$0")

if [ ! -f "$work/lm.bin" ]; then
  mkdir -p "$work"
  ln -sfn "$(realpath "$mismatch/sets")" "$work/sets"
  cp "$data/posteriors/tokens.txt" "$work"
  xz -dc "$data/text/articles.txt.xz" >"$work/articles.txt"
  awk '{ for (i = 1; i <= NF; i++) uses[$i]++ } END { for (w in uses) print w, uses[w] }' \
    "$work/articles.txt" | LC_ALL=C sort -k2,2nr -k1,1 | awk 'NR <= 50000' >"$work/vocab"
  kaldi-lmadapt train --vocab="$work/vocab" "$work/articles.txt" "$work/large.bin"
  kaldi-lmadapt prune --size=300000 "$work/large.bin" "$work/lm.arpa"
  kaldi-lmadapt convert "$work/lm.arpa" "$work/lm.bin"
  rm "$work"/{articles.txt,large.bin}
fi
if [ ! -f "$work/$half.ctm" ]; then
  "$here/align.sh" "$system" "$data/speech/$half" "$work/sets/libri_$half/text" \
    >"$work/ctm.tmp" 2>"$work/align.log"
  mv "$work/ctm.tmp" "$work/$half.ctm"
fi
python3 "$here/whole.py" "$work" "$half"
python3 "$here/times.py" "$work" "$half"
python3 "$here/hotwords.py" "$work" "$half" "$peer"

#!/usr/bin/env bash
# Runs two-pass, untuned, where it has little to gain and could do harm.
# docs/results.md describes DATA_DIR.
set -euo pipefail

if [ $# -ne 3 ]; then
  echo "Usage: $0 <data-dir> <collection> <work-dir>" >&2
  exit 1
fi
lattices=$1/lattices
domains=$1/text/domains
collection=$2
work=$3
lm='' groups=''

mkdir -p "$work"
kaldi-lmadapt convert --word-marginal "$lattices/lm.arpa.xz" "$work/lm.bin"

try() {
  echo "== $1"
  kaldi-lmadapt two-pass --quiet --lm="${lm:-$work/lm.bin}" --old-lm="$work/lm.bin" \
    --words="$lattices/words.txt" --utt2group="${groups:-$lattices/utt2chapter}" \
    --ref="$lattices/text" "${@:2}" "ark:$lattices/lat.1.gz" "$work/decode"
}

# Here alone the references reach a model: none could be better matched.
kaldi-lmadapt adapt --text="$lattices/text" --method=interpolate:weight=0.1 --new-words=false \
  "$work/lm.bin" "$work/matched.bin"
lm=$work/matched.bin try "a matched model"
lm=$work/matched.bin try "a matched model, and a collection" --collection="$collection"

xz -dc "$domains"/{medical,techdocs}.large.txt.xz >"$work/unrelated.txt"
try "an unrelated collection" --collection="$work/unrelated.txt"

try "a poor first pass, from ten times the acoustic scale" --acoustic-scale=1 --collection="$collection"

awk '{ print $1, $1 }' "$lattices/utt2chapter" >"$work/utt2utt"
groups=$work/utt2utt try "each utterance alone" --collection="$collection"

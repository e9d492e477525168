#!/usr/bin/env bash
# Learns a Vosk model from some untranscribed speech, and decodes other speech once with it.
set -euo pipefail

if [ $# -ne 6 ]; then
  echo "Usage: $0 <vosk-model> <dev-audio> <dev-text> <test-audio> <test-text> <work-dir>" >&2
  echo "The dev transcripts are only for the supervised model that it is compared with." >&2
  exit 1
fi
model=$1 dev=$2 dev_text=$3 test=$4 test_text=$5 work=$6

first_pass() {
  kaldi-lmadapt two-pass --acoustic-model="$1" --mode=rescore --beta=0 --group-by=set \
    --keep-models=false --ref="$test_text" "$test" "$work/test_$2" | grep "WER.*first pass$" | sed "s/$/: $2/"
}

mkdir -p "$work"
kaldi-lmadapt two-pass --acoustic-model="$model" --neural-lm=HuggingFaceTB/SmolLM2-135M \
  --group-by=set --keep-models=false --write-lm="$work/kept" "$dev" "$work/dev"
first_pass "$work/kept" kept
cut -d' ' -f2- "$dev_text" >"$work/dev.txt"
kaldi-lmadapt adapt --method=best --text="$work/dev.txt" "$model" "$work/supervised"
first_pass "$work/supervised" supervised
first_pass "$model" original

#!/usr/bin/env bash
# Two-pass adaptation with the embedded recogniser, on speech laid out as LibriSpeech is
# (https://www.openslr.org/12). For the text, take books with the speech's own left out, such as
# https://www.openslr.org/11, in upper case, a sentence a line, a blank line after each document.
# Needs the `asr` extra. Finished stages are kept, so it can be stopped and run again.
set -euo pipefail

if [ $# -lt 3 ]; then
  echo "Usage: $0 <speech-dir> <work-dir> <text>..." >&2
  exit 1
fi
speech=$1
work=$2
shift 2

mkdir -p "$work"
find "$speech" -name '*.trans.txt' -exec cat {} + | sort >"$work/references.txt"
if [ ! -f "$work/lm.bin" ]; then
  for text in "$@"; do xz -cdf "$text" && echo; done | kaldi-lmadapt train --order=3 - "$work/lm.bin"
fi

# A chapter is a folder, and so a recording. The runs share one directory, and so one graph.
for run in rescore:recording lookahead:recording reweight:recording rebuild:set; do
  mode=${run%:*}
  echo "== $mode, for each ${run#*:}"
  kaldi-lmadapt two-pass --lm="$work/lm.bin" --mode="$mode" --group-by="${run#*:}" \
    --ref="$work/references.txt" --posterior-cache="$work/posteriors" "$speech" "$work/decode"
  cp "$work/decode/summary.json" "$work/$mode.json"
  cp "$work/decode/report.html" "$work/$mode.html"
done

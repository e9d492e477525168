#!/usr/bin/env bash
# Prints recall and false alarms of keywords. A use is a hit if the utterance's reference has a use
# of that word left to match it.
set -euo pipefail

if [ $# -ne 3 ]; then
  echo "Usage: $0 <keywords> <reference-text> <hypothesis-text>" >&2
  exit 1
fi

awk 'FILENAME == ARGV[1] { keyword[$1]; next }
  FILENAME == ARGV[2] { for (i = 2; i <= NF; i++) if ($i in keyword) { left[$1, $i]++; spoken++ }; next }
  { for (i = 2; i <= NF; i++) if ($i in keyword) { if (left[$1, $i]-- > 0) hits++; else alarms++ } }
  END { printf "recall %.1f%% (%d / %d), %d false alarms\n", 100 * hits / spoken, hits, spoken, alarms }' "$@"

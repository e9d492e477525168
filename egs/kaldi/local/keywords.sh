#!/usr/bin/env bash
# Prints keywords for a Kaldi text file: those of some uncommon words that are spoken in it, and
# evenly spaced others that are not.
set -euo pipefail

text=$1
uncommon=$2
distractors=500

spoken() { cut -d' ' -f2- "$text" | tr ' ' '\n' | sort -u; }

utils/filter_scp.pl <(spoken) "$uncommon"
utils/filter_scp.pl --exclude <(spoken) "$uncommon" |
  awk -v wanted=$distractors '{ word[NR] = $1 }
    END { for (i = 1; i <= wanted; i++) print word[int(i * NR / wanted)] }'

#!/usr/bin/env bash
# Makes a lang directory with a pruned trigram of a text, over the words of data/lang_chain.
set -euo pipefail

text=$1
lang=$2
ngrams=250000

rm -rf "$lang"
cp -R data/lang_chain "$lang"
cut -d' ' -f1 data/local/dict/lexicon.txt | uniq >"$lang/vocabulary"
# Other words are left out. Counted as <unk>, they would make it swallow speech in the first pass.
awk 'NR == FNR { known[$1]; next }
  { for (i = 1; i <= NF; i++) if ($i in known) printf "%s ", $i; print "" }' "$lang/vocabulary" "$text" |
  kaldi-lmadapt train --order=3 --vocab="$lang/vocabulary" - "$lang/whole.bin"
kaldi-lmadapt prune --size=$ngrams "$lang/whole.bin" "$lang/pruned.bin"
kaldi-lmadapt compile --words="$lang/words.txt" "$lang/pruned.bin" "$lang/G.fst"
rm "$lang"/{vocabulary,whole.bin,pruned.bin}

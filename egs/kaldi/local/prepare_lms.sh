#!/usr/bin/env bash
# Makes lang directories over the commonest words of a text: data/lang_small for the graph, and
# data/lang_large, with G.fst and G.carpa, for rescoring.
set -euo pipefail

text=$1
words=15000
dict=data/local/dict_small
lms=data/local/lm

mkdir -p $dict $lms
cp data/local/dict/{*_phones,optional_silence,extra_questions}.txt $dict
awk 'NR == FNR { known[$1]; next } { for (i = 1; i <= NF; i++) if ($i in known) count[$i]++ }
  END { for (word in count) print word, count[word] }' data/local/dict/lexicon.txt "$text" |
  sort -k2,2nr -k1,1 >$lms/word_counts
head -n $words $lms/word_counts | cut -d' ' -f1 >$lms/vocabulary
rm -f $dict/lexiconp.txt
{
  echo "<unk> SPN"
  utils/filter_scp.pl $lms/vocabulary data/local/dict/lexicon.txt
} >$dict/lexicon.txt
utils/prepare_lang.sh --phone-symbol-table data/lang/phones.txt $dict "<unk>" data/local/lang_small \
  data/lang_small
rm -rf data/lang_large
cp -R data/lang_small data/lang_large

kaldi-lmadapt train --order=3 --vocab=$lms/vocabulary "$text" $lms/full.bin
kaldi-lmadapt prune --size=1e6 $lms/full.bin $lms/large.bin
kaldi-lmadapt prune --size=1e5 $lms/large.bin $lms/small.bin
kaldi-lmadapt compile --words=data/lang_small/words.txt $lms/small.bin data/lang_small/G.fst
for name in G.fst G.carpa; do
  kaldi-lmadapt compile --words=data/lang_large/words.txt $lms/large.bin data/lang_large/$name
done

#!/usr/bin/env bash
# Takes 200 uncommon words that the novels say, and the prompts do not, out of the lexicon and the
# model. Makes models/{ngram_less,rescore_less} without them, and models/whole with the whole lexicon.
set -euo pipefail

system=$(readlink -f "$1")
dir=exp/chain
words=data/taken_out
count=200

spoken() { cut -d' ' -f2- "$1" | tr ' ' '\n' | sort -u; }
utils/filter_scp.pl <(spoken "$system/data/novels/text") "$system/data/local/tests/uncommon" |
  utils/filter_scp.pl --exclude <(spoken data/test/text) |
  awk -v wanted=$count '{ word[NR] = $1 }
    END { for (i = 1; i <= wanted; i++) print word[int(i * NR / wanted)] }' >$words

# Only the utterances that have one of the words are decoded.
mkdir -p data/novels exp/wav
awk 'NR == FNR { out[$1]; next } { for (i = 2; i <= NF; i++) if ($i in out) { print; next } }' \
  $words "$system/data/novels/text" >data/novels/text
awk '{ print $1, "exp/wav/" $1 ".wav" }' data/novels/text >data/novels/wav.scp
utils/filter_scp.pl data/novels/text "$system/data/novels/wav.scp" |
  (cd "$system" && wav-copy scp:- ark:-) | wav-copy ark:- scp:data/novels/wav.scp

rm -rf data/{dict_less,lang_less,lang_rescore_less} $dir/*_less
mkdir data/dict_less
cp "$system"/data/local/dict/{*_phones,optional_silence,extra_questions}.txt data/dict_less
cp "$system/data/local/dict/lexicon.txt" data/lexicon.txt
utils/filter_scp.pl --exclude $words data/lexicon.txt >data/dict_less/lexicon.txt
utils/prepare_lang.sh --phone-symbol-table data/lang/phones.txt data/dict_less "<unk>" data/tmp data/lang_less
cp data/lang/topo data/lang_less
kaldi-lmadapt compile --words=data/lang_less/words.txt data/lm.arpa.gz data/lang_less/G.fst
local/make_graphs.sh _less
local/lay_out.sh _less

rm -rf models/whole
cp -R models/ngram models/whole
(cd "$system" && matrix-sum scp:data/novels/cmvn.scp -) >exp/novels_cmvn.stats
for name in whole ngram_less rescore_less; do cp exp/novels_cmvn.stats models/$name/am/global_cmvn.stats; done
